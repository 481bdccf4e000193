"""Coordinates in which a posterior is close to a standard normal. Any values leave it exact.

From NUTS's point w to the program's unconstrained x:

    z = shift + scale (w + directions (stretch - 1) directions' w)        the metric
    z[j] = a[j] + b[j] z[j] + c[j] sqrt(1 + z[j]²)                        each scale's skew
    y[j] = B[j] f + exp(D[j] f) (z[j] + F[j] f)                           each stage in turn
    x[order] = centre + spread y

The log of a scale has a long left tail, which would be the slowest thing to mix but for its skew.
The features f are 1 and the coordinates that earlier stages have placed. B follows a centred
effect to its mean as its scale shrinks, and F undoes a non-centring that the data has overruled.
toolchain/launcher/coordinates.hpp is the same map, for NUTS.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from vicompare.fit import Array

# Features stop changing at so many spreads, so that no width overflows far from the draws.
REACH = 8.0


@dataclass(frozen=True, kw_only=True)
class Metric:
    shift: Array
    scale: Array
    directions: Array  # orthonormal columns
    stretch: Array

    def stretched(self, rows: Array, power: int) -> Array:
        return rows + rows @ self.directions * (self.stretch**power - 1) @ self.directions.T

    def place(self, w: Array) -> Array:
        return self.shift + self.scale * self.stretched(w, 1)

    def whitened(self, points: Array, gradients: Array) -> tuple[Array, Array]:
        return (
            self.stretched((points - self.shift) / self.scale, -1),
            self.stretched(gradients * self.scale, 1),
        )


@dataclass(frozen=True, kw_only=True)
class Stage:
    span: slice
    parents: int  # the first so many coordinates
    scales: int  # of those, the first so many also have a feature that bends
    weights: Array  # B, D and F, each by feature and coordinate

    def features(self, y: Array) -> Array:
        """A width follows its scale on one side, and levels off on the other: hence the bend."""
        parents = y[:, : self.parents].clip(-REACH, REACH)
        return np.hstack([np.ones((len(y), 1)), np.hypot(1, parents[:, : self.scales]), parents])

    def undo(self, y: Array, gradients: Array) -> None:
        """In place: this stage's z for its y, and the gradient with z held in place of y."""
        features, weights = self.features(y), self.weights
        centre, log_width, offset = features @ weights
        width, outer = np.exp(log_width), gradients[:, self.span].copy()
        inner = (y[:, self.span] - centre) / width
        y[:, self.span], gradients[:, self.span] = inner - offset, (own := outer * width)
        pulled = outer @ weights[0].T + (own * inner + 1) @ weights[1].T + own @ weights[2].T
        bends, plain = slice(1, 1 + self.scales), slice(1 + self.scales, None)
        through = pulled[:, plain]
        through[:, : self.scales] += pulled[:, bends] * y[:, : self.scales] / features[:, bends]
        gradients[:, : self.parents] += through * (np.abs(y[:, : self.parents]) < REACH)


def unskewed(y: Array, gradients: Array, skew: Array) -> tuple[Array, Array]:
    """The last axis of `skew` is a, b and c. It is Jones and Pewsey's (2009) sinh-arcsinh map."""
    a, b, c = np.moveaxis(skew, -1, 0)
    z = np.sinh(np.arcsinh((y - a) / np.sqrt(b**2 - c**2)) - np.arctanh(c / b))
    root = np.hypot(1, z)
    slope = b + c * z / root
    return z, gradients * slope + c / (root**3 * slope)


@dataclass(frozen=True, kw_only=True)
class Coordinates:
    order: NDArray[np.intp]
    centre: Array
    spread: Array
    metric: Metric
    stages: tuple[Stage, ...] = ()
    skew: Array = field(default_factory=lambda: np.empty((0, 3)))  # of the first coordinates

    def unstaged(self, points: Array, gradients: Array) -> tuple[Array, Array]:
        """z, and the gradient of its log density."""
        y = (points[:, self.order] - self.centre) / self.spread
        slopes = gradients[:, self.order] * self.spread
        for stage in reversed(self.stages):
            stage.undo(y, slopes)
        first = np.s_[:, : len(self.skew)]
        y[first], slopes[first] = unskewed(y[first], slopes[first], self.skew)
        return y, slopes

    def whitened(self, points: Array, gradients: Array) -> tuple[Array, Array]:
        """w, and the gradient of its log density."""
        return self.metric.whitened(*self.unstaged(points, gradients))

    def matrices(self, origin: Array) -> list[Array]:
        """What coordinates.hpp reads, shifted so that w = 0 is the program's point `origin`."""
        stages, metric = self.stages, self.metric
        sizes = (stages[-1].scales, stages[-1].parents) if stages else (0, 0)
        shift = self.unstaged(origin[None], np.zeros((1, len(origin))))[0][0]
        return [
            np.array([*sizes, REACH, *(stage.span.start for stage in stages)]),
            *(self.order.astype(float), self.centre, self.spread),
            *(shift, metric.scale, metric.stretch, metric.directions, self.skew),
            *(np.hstack(list(stage.weights)).T for stage in stages),
        ]
