"""Locals that do not split: a sparse Gaussian, and importance weights that make up its error."""

import numpy as np
from scipy.special import logsumexp

from vicompare.fit import Array
from vicompare.numerics.nested import Indices
from vicompare.numerics.nested.conditional import Conditional, Modes, find_modes
from vicompare.numerics.nested.route import (
    SAMPLING_ERROR,
    SEARCH_ERROR,
    Integrals,
    Route,
    equal_shares,
    finite_or_lost,
    mirrored_normals,
)
from vicompare.numerics.nested.skew_flow import bend
from vicompare.numerics.nested.sparse_curvature import SparseCurvature, SparseFactor
from vicompare.numerics.target import RowTarget

_PILOT_DRAWS = 32
_NEAR_GAUSSIAN = 0.6  # the sd of the log weights
_HOPELESS = 2.0
_MOST_DRAWS = 48
_SCALE_PROBES = 6


class LaplaceRoute(Route):
    def __init__(
        self,
        target: RowTarget,
        globals_: Indices,
        curvature: SparseCurvature,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(Conditional(target, globals_, curvature.locals), rng)
        self.curvature = curvature
        self.bent = False  # the draws are corrected for skew
        self.weighted = True  # they give the marginal, in place of Laplace's formula

    def points_per_row(self, draws: int) -> int:
        return max(int(self.curvature.colours.max()) + 1, draws)

    def integrate(self, thetas: Array, starts: Array, draws: int) -> Integrals:
        error = SAMPLING_ERROR if draws and self.weighted else SEARCH_ERROR
        modes = find_modes(self.conditional, self.curvature, thetas, starts, error)
        count, size = modes.xs.shape
        values, settled = modes.values - modes.factor.log_det / 2, modes.settled
        values += (modes.factor.solve(modes.slopes) * modes.slopes).sum(axis=1) / 2
        offsets, shares = np.empty((count, 0, size)), equal_shares(count, draws)
        if draws:
            offsets, logs = self._draw(thetas, modes, draws)
            if self.weighted:  # then any centre and scale are valid, settled or not
                totals = logsumexp(logs, axis=1)
                values, settled = totals - np.log(draws), np.isfinite(modes.values)
                shares = np.nan_to_num(np.exp(logs - totals[:, None]))
        return Integrals(
            values=finite_or_lost(values),
            centres=modes.xs,
            settled=settled,
            offsets=offsets.astype(np.float32),
            shares=shares,
        )

    def tune(self, thetas: Array, start: Array) -> int:
        """Choose how to draw from a trial at these values. Returns the draws that each needs."""
        starts = np.tile(start, (len(thetas), 1))
        found = [
            (theta[None], find_modes(self.conditional, self.curvature, theta[None], x[None], 0.1))
            for theta, x in zip(thetas, starts, strict=True)
        ]

        def noise() -> float:
            logs = np.concatenate([self._draw(*each, _PILOT_DRAWS)[1] for each in found])
            # Only the upper half matters: a weight that is nearly zero does no harm.
            middle, high = np.quantile(np.maximum(logs, -1e300), [0.5, 0.9], axis=1)
            return float(np.mean(np.minimum(high - middle, 10)) / 1.28)

        self.bent = False
        if (spread := noise()) > _NEAR_GAUSSIAN:
            self.bent = True
            bent = noise()
            self.bent, spread = bent < spread, min(bent, spread)
        self.weighted, self.spread = spread < _HOPELESS, spread
        return min(2 * round(2 * np.expm1(spread**2)), _MOST_DRAWS) if self.weighted else 0

    def scale_effects(self, theta: Array, start: Array, candidates: Indices) -> Array:
        """How much the locals' whitened Hessian changes when each candidate moves by one sd.

        It is the Frobenius norm, by random probes. Near 1 or above marks a scale or a correlation,
        given which the rest would be far more Gaussian.
        """
        thetas, size = theta[None], len(start)
        modes = find_modes(self.conditional, self.curvature, thetas, start[None], 0.1)
        probes = 1e-3 * modes.factor.spread(self.rng.standard_normal((1, _SCALE_PROBES, size)))
        probes = np.concatenate([np.zeros((1, 1, size)), probes], axis=1)

        def bending(x: Array) -> Array:
            slopes = self.conditional.gradients(thetas, x[:, None] + probes)[1]
            return (slopes[:, 1:] - slopes[:, :1]) / 1e-3

        here, effects = bending(modes.xs), []
        for place in candidates:
            column = modes.factor.solve(np.eye(1, size, place))
            # A short move, since a long straight one leaves a ridge that is only slightly curved.
            change = bending(modes.xs + 0.1 * column / np.sqrt(column[0, place])) - here
            effects.append(np.sqrt((change * modes.factor.solve(change)).sum() / _SCALE_PROBES))
        return np.nan_to_num(np.array(effects) / 0.1, nan=np.inf)

    def _draw(self, thetas: Array, modes: Modes[SparseFactor], draws: int) -> tuple[Array, Array]:
        """Offsets from the modes, and log p - log q at each."""
        factor, (count, size) = modes.factor, modes.xs.shape
        normals = mirrored_normals(self.rng, count, draws, size)
        offsets = factor.spread(normals)
        logs = ((normals**2).sum(axis=2) - factor.log_det[:, None]) / 2
        if self.bent:

            def pull(offsets: Array) -> Array:
                slopes = self.conditional.gradients(thetas, modes.xs[:, None] + offsets)[1]
                sound = np.isfinite(slopes).all(axis=2, keepdims=True)
                return np.where(sound, factor.solve(np.where(sound, slopes, 0)) + offsets, 0)

            normals = mirrored_normals(self.rng, count, draws, size)
            offsets, speeds = bend(offsets, factor.spread(normals), pull)
            logs += (normals**2 - speeds * factor.times(speeds)).sum(axis=2) / 2
        logs += self.conditional.log_p(thetas, modes.xs[:, None] + offsets)
        return offsets, finite_or_lost(logs)
