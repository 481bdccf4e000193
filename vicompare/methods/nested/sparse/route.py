"""Locals that do not split: a sparse Gaussian, and importance weights that make up its error."""

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, ndtri

from vicompare.fit import Array, Indices
from vicompare.methods.nested.conditional import Conditional, find_modes
from vicompare.methods.nested.route import (
    SAMPLING_ERROR,
    Integrals,
    Route,
    equal_shares,
    finite_or_lost,
    mirrored_normals,
)
from vicompare.methods.nested.sparse.centring import find_means
from vicompare.methods.nested.sparse.curvature import SparseCurvature
from vicompare.methods.nested.sparse.skew_flow import bend
from vicompare.numerics.target import RowTarget

_PILOT_DRAWS = 32  # at each trial value, which leaves three above the 90% quantile
_NEAR_GAUSSIAN = 0.8  # the sd of the log weights at which a draw is still worth half of one
_HOPELESS = 2.0  # and at which the most draws are together worth less than one
_MISSHAPEN = 0.25  # its variance for each local, were every one's sd 30% out
_FEWEST_DRAWS, _MOST_DRAWS = 8, 48  # for each point; all of them are kept in memory
_LONE_SHARE = 0.9  # of a point's weight


class SparseRoute(Route):
    UNSETTLED = "the locals were too far from Gaussian for the Laplace step"

    def __init__(
        self,
        target: RowTarget,
        globals_: Indices,
        curvature: SparseCurvature,
        rng: Generator,
    ) -> None:
        super().__init__(Conditional(target, globals_, curvature.locals), rng)
        self.curvature, self._colours = curvature, int(curvature.colours.max()) + 1
        self._seed = int(rng.integers(2**32))
        self.bent = False  # the draws are centred on the mean and corrected for skew
        self._noise = 0.0  # the sd of their log weights

    @property
    def weighted(self) -> bool:
        """Whether the draws' weights give the marginal, in place of Laplace's formula."""
        return self._noise < _HOPELESS

    @property
    def misshapen(self) -> bool:
        """Whether the noise comes of large errors, and not only of there being many locals."""
        return self._noise**2 > _MISSHAPEN * len(self.conditional.locals)

    def points_per_row(self, draws: int) -> int:
        return max((2 if self.bent else 1) * self._colours, draws)

    def cost(self, draws: int) -> int:
        return 3 * self._colours + 5 * draws + 20 if self.bent else 2 * self._colours + draws

    def integrate(self, thetas: Array, starts: Array, draws: int) -> Integrals:
        if self.bent and self.weighted and not draws:
            return Integrals.joined(list(map(self._steadied, thetas, starts)))
        return self._integrate(thetas, starts, draws, self.rng)

    def _steadied(self, theta: Array, start: Array) -> Integrals:
        """With the same random numbers at every value, so that differences are nearly smooth."""
        rng = np.random.default_rng(self._seed)
        return self._integrate(theta[None], start[None], _FEWEST_DRAWS, rng)

    def _integrate(self, thetas: Array, starts: Array, draws: int, rng: Generator) -> Integrals:
        if draws and self.weighted:
            centres, offsets, logs = self._draw(thetas, starts, draws, rng)
            totals = logsumexp(logs, axis=1)
            values, shares = totals - np.log(draws), np.nan_to_num(np.exp(logs - totals[:, None]))
            # Where one draw takes all the weight, the marginal is most likely underestimated.
            settled = np.isfinite(values) & (shares.max(axis=1) < _LONE_SHARE)
        else:
            modes = find_modes(self.conditional, self.curvature, thetas, starts, self.search_error)
            values, centres = modes.laplace()
            settled, shares = modes.settled, equal_shares(len(thetas), draws)
            offsets = np.empty((len(thetas), 0, centres.shape[1]))
            if draws:
                centres, offsets, logs = self._draw(thetas, centres, draws, rng)
                shares = shares * np.isfinite(logs)
        return Integrals(
            values=finite_or_lost(values),
            centres=centres,
            settled=settled,
            offsets=offsets.astype(np.float32),
            shares=shares,
        )

    def tune(self, thetas: Array, start: Array) -> int:
        """Choose how to draw from a trial at these values. Returns the draws that each needs."""

        def noise() -> float:
            logs = [self._draw(t[None], start[None], _PILOT_DRAWS, self.rng)[2][0] for t in thetas]
            # Only the upper half matters: a weight that is nearly zero does no harm.
            middle, high = np.quantile(np.maximum(logs, -1e300), [0.5, 0.9], axis=1)
            return float(np.mean(np.minimum(high - middle, 10)) / ndtri(0.9))

        self.bent = False
        plain = noise()
        if plain <= _NEAR_GAUSSIAN:
            self._noise = plain
            return _FEWEST_DRAWS
        self.bent = True
        bent = noise()
        self.bent, self._noise = bent < plain, min(bent, plain)
        if not self.weighted:
            return _FEWEST_DRAWS
        # Noise is worse in the tails than here, and as much again as the Gaussian costs is cheap.
        cheap = self.cost(0) / (self.cost(1) - self.cost(0))
        needed = _FEWEST_DRAWS * np.expm1(self._noise**2)
        return min(2 * round(max(needed, cheap, _FEWEST_DRAWS) / 2), _MOST_DRAWS)

    def _draw(
        self, thetas: Array, starts: Array, draws: int, rng: Generator
    ) -> tuple[Array, Array, Array]:
        """Centres, the draws' offsets from them, and log p - log q at each."""
        own, (count, size) = self.conditional, starts.shape
        if self.bent:
            centres, factor = find_means(own, self.curvature, thetas, starts, rng)
        else:
            modes = find_modes(own, self.curvature, thetas, starts, SAMPLING_ERROR)
            centres, factor = modes.xs, modes.factor
        normals = mirrored_normals(rng, count, draws, size)
        offsets = factor.spread(normals)
        logs = ((normals**2).sum(axis=2) - factor.log_det[:, None]) / 2

        def pull(offsets: Array) -> Array:
            excess = own.gradients(thetas, centres[:, None] + offsets)[1] + factor.times(offsets)
            excess[~np.isfinite(excess).all(axis=2)] = 0
            moves = factor.solve(excess)
            # Any function of the position keeps the weights exact, so a violent pull is tamed.
            squares = np.nan_to_num((moves * excess).sum(axis=2, keepdims=True), nan=np.inf)
            return moves / np.sqrt(np.maximum(squares / size, 1))

        if self.bent:
            normals = mirrored_normals(rng, count, draws, size)
            offsets, speeds = bend(offsets, factor.spread(normals), pull)
            logs += (normals**2 - speeds * factor.times(speeds)).sum(axis=2) / 2
        logs += own.log_p(thetas, centres[:, None] + offsets)
        return centres, offsets, finite_or_lost(logs)
