"""The `inits` option as a point on the unconstrained scale."""

import numpy as np

from vicompare.common.names import base_of, split_index
from vicompare.engine.density import Density, Unavailable
from vicompare.fit import Array, BadInits, NoStart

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
    if not isinstance(inits, dict):
        return random_start(density, rng, inits)
    names = density.parameter_names
    values = density.constrain_parameters(rng.uniform(-2, 2, density.size))
    for variable, given in inits.items():
        places = [i for i, name in enumerate(names) if base_of(name) == variable]
        if not places:
            continue
        shape = split_index(names[places[-1]])[1]
        try:
            if np.shape(given) != shape:
                raise ValueError
            values[places] = np.array(given, float).ravel(order="F")
        except (TypeError, ValueError):
            raise BadInits.sized(variable, shape) from None
    try:
        return np.asarray(density.point_for(names, values[None])[0])
    except Unavailable:
        raise BadInits.out_of_bounds() from None
