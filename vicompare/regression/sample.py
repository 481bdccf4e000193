"""Figures of weighted draws, with errors that can be paired.

Each figure comes with its influence, averaged over batches of consecutive draws. The spread of
those gives its standard error. Two weightings of the same draws share most of their noise, which
cancels when one influence is taken from the other.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from vicompare.fit import Array

BATCHES = 50
_WINDOW = 0.03  # of the mass on each side of a quantile, which gives the density there
_CONSTANT = 1e-13  # a range this small beside the value is no variation


@dataclass(frozen=True)
class Figure:
    value: Array  # for each variable or pair
    influence: Array  # batch, variable or pair

    @property
    def error(self) -> Array:
        return np.asarray(self.influence.std(axis=0, ddof=1) / np.sqrt(BATCHES))

    def __sub__(self, other: "Figure") -> "Figure":
        return Figure(self.value - other.value, self.influence - other.influence)


class Sample:
    def __init__(self, names: Sequence[str], values: Array, weights: Array | None = None) -> None:
        """`values` is draw, variable, with at least `BATCHES` draws in the order of the chains."""
        self.names, self.values = list(names), values
        self.weights = np.ones(len(values)) if weights is None else weights / weights.mean()
        self._position = {name: column for column, name in enumerate(names)}

    def has(self, names: Iterable[str]) -> bool:
        return all(name in self._position for name in names)

    def columns(self, names: Iterable[str]) -> list[int]:
        return [self._position[name] for name in names]

    def only(self, names: Sequence[str]) -> "Sample":
        return Sample(names, self.values[:, self.columns(names)], self.weights)

    def figures(self) -> dict[str, Figure]:
        mean, sd, standard = self._moments
        low, high = (self._quantile(NormalDist().cdf(z)) for z in (-1, 1))
        return {
            "mean": Figure(mean, self._batched(standard) * sd),
            "sd": Figure(sd, self._batched(standard**2 - 1) * sd / 2),
            "q5": self._quantile(0.05),
            "q95": self._quantile(0.95),
            "centre": self._quantile(0.5),
            "width": Figure((high - low).value / 2, (high - low).influence / 2),
        }

    def correlation_matrix(self) -> Array:
        rooted = self._moments[2] * np.sqrt(self.weights / len(self.weights))[:, None]
        return rooted.T @ rooted

    def correlations(self, pairs: Sequence[tuple[str, str]]) -> Figure:
        x, y = (self._moments[2][:, self.columns(pair[i] for pair in pairs)] for i in (0, 1))
        value = self.weights @ (x * y) / len(x)
        return Figure(value, self._batched(x * y - value * (x**2 + y**2) / 2))

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """The means, the sds, and the draws in those units, in which a constant is 0."""
        first, reach = self.values[0], np.ptp(self.values, axis=0)
        unit = np.where(reach > _CONSTANT * np.abs(first), reach, 0)  # 1e200 cannot be squared
        scaled = (self.values - first) / np.where(unit, unit, np.inf)
        mean = self.weights @ scaled / len(scaled)
        sd = np.sqrt(self.weights @ (scaled - mean) ** 2 / len(scaled))
        return first + mean * unit, sd * unit, (scaled - mean) / np.where(sd, sd, 1)

    @cached_property
    def _distribution(self) -> tuple[Array, Array]:
        """Each variable's sorted draws, and the mass up to each."""
        order = np.argsort(self.values, axis=0)
        mass = self.weights[order].cumsum(axis=0) / len(order)
        return np.take_along_axis(self.values, order, axis=0), mass

    def _quantile(self, level: float) -> Figure:
        ordered, mass = self._distribution
        below, value, above = (
            np.take_along_axis(ordered, (mass < level + step).sum(axis=0)[None], axis=0)[0]
            for step in (-_WINDOW, 0, _WINDOW)
        )
        under = self.values <= value
        excess = self.weights @ under / len(under) - under
        return Figure(value, self._batched(excess) * (above - below) / (2 * _WINDOW))

    def _batched(self, influence: Array) -> Array:
        starts = np.arange(BATCHES) * len(influence) // BATCHES
        sums = np.add.reduceat(influence * self.weights[:, None], starts)
        return sums * (BATCHES / len(influence))
