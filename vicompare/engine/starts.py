"""The `inits` option as a point on the unconstrained scale."""

import numpy as np

from vicompare.engine.density import Density
from vicompare.fit import Array, NoStart

_BRINK = -1e15


def random_start(density: Density, rng: np.random.Generator, radius: float = 2.0) -> Array:
    """As in Stan: uniform on the unconstrained scale, until the density is finite."""
    for attempt in range(100):
        point = rng.uniform(-radius, radius, density.size)
        found = density.gradients(point[None])
        # Among points that overflow, one this low has only just not.
        if found is not None and (attempt == 0 or found[0][0] > _BRINK):
            return point
    raise NoStart("All 100 random points failed.")


def given_start(density: Density, rng: np.random.Generator, inits: float | dict) -> Array:
    """A start within a radius, or at given values with random ones for the other parameters."""
    if isinstance(inits, dict):
        return density.point_at(inits, rng)
    return random_start(density, rng, inits)
