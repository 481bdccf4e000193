"""What `cavi` and `svi` need of a model."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from vicompare.fit import Array, FitFailed


class Family(Protocol):
    """A state holds q's natural parameters, up to fixed linear maps, so states can be averaged."""

    y: Array
    names: tuple[str, ...]
    blocks: tuple[slice, ...]  # rows of a state that are optimal together, given the others

    def start(self, rng: np.random.Generator) -> Array: ...

    def step(self, state: Array, y: Array) -> tuple[Array, float]:
        """Every row's optimum given `state`, and the ELBO at `state`. `y` stands for all data."""

    def arranged(self, state: Array) -> Array:
        """The same fit, with any exchangeable parts in a fixed order."""

    def draw(self, state: Array, count: int, rng: np.random.Generator) -> Array: ...

    def log_q(self, state: Array, draws: Array) -> Array: ...

    def log_joint(self, draw: Array, y: Array) -> float:
        """log p(y, parameters) on the constrained scale, with every constant."""

    def free_coordinates(self, draw: Array) -> Array:
        """Those that the density is taken over: a simplex loses its last."""

    def tables(self, state: Array) -> dict[str, Array]: ...


def require(data: Mapping[str, Any], family: str, dimensions: Mapping[str, int]) -> list[Array]:
    """The named data, as arrays with the given numbers of dimensions."""
    values = []
    for name, wanted in dimensions.items():
        try:
            value = np.array(data[name], float)
        except (KeyError, TypeError, ValueError):
            value = np.empty(0)
        if value.ndim != wanted or not value.size or not np.isfinite(value).all():
            raise FitFailed(
                f"This program is not the {family} model, whose data are "
                f"{', '.join(dimensions)}: '{name}' is missing or has another shape."
            )
        values.append(value)
    return values
