"""Locals in small independent blocks: exact where they are Gaussian, else by quadrature."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import ndtr

from vicompare.fit import Array
from vicompare.numerics.nested import Indices, Mask
from vicompare.numerics.nested.block_curvature import BlockCurvature, BlockFactor
from vicompare.numerics.nested.conditional import Conditional, Modes, find_modes
from vicompare.numerics.nested.grid_draws import draw_on_grid
from vicompare.numerics.nested.quadrature import gradients_for, grid
from vicompare.numerics.nested.route import (
    SAMPLING_ERROR,
    Integrals,
    Route,
    equal_shares,
    finite_or_lost,
    mirrored_normals,
)
from vicompare.numerics.target import RowTarget

# Nodes along each axis, by the widest block's width. The last only checks the one before it.
_ORDERS = {1: (5, 9, 15, 27, 45, 75), 2: (3, 5, 7, 11, 17), 3: (3, 5, 7)}
WIDEST_GRID = max(_ORDERS)
_MARGINAL_ERROR = 0.1  # nats, between points two sds either side of the mode
_QUANTILE_ERROR = 0.05  # of the distance from the 2% quantile to the 98%
_JUMP = 0.1  # nats


class BlockRoute(Route):
    UNSETTLED = "some block had no clear mode, or the program rejected values near it"

    def __init__(
        self,
        target: RowTarget,
        globals_: Indices,
        blocks: Sequence[Indices],
        rng: np.random.Generator,
    ) -> None:
        self.curvature = BlockCurvature(blocks)
        super().__init__(Conditional(target, globals_, self.curvature.locals), rng)
        self.width = len(blocks[-1])
        self.order = 1  # nodes along each axis; one is Laplace's formula

    def points_per_row(self, draws: int) -> int:
        return max(self.width, gradients_for(self.order, self.width), draws)

    def cost(self, draws: int) -> int:
        return 2 + self.width + gradients_for(self.order, self.width)

    def integrate(self, thetas: Array, starts: Array, draws: int) -> Integrals:
        # A grid makes up for a centre and a scale that are a little off.
        error = SAMPLING_ERROR if draws or self.order > 3 else self.search_error
        modes = find_modes(self.conditional, self.curvature, thetas, starts, error)
        values, centres, settled = modes.values - modes.factor.log_det / 2, modes.xs, modes.settled
        count, size = centres.shape
        normals = self.curvature.split(mirrored_normals(self.rng, count, draws, size))
        if self.order == 1:
            values, centres = modes.laplace()
        else:
            masses, logs, whole = self._on_grid(thetas, modes, self.order)
            values, settled = values + masses, settled & whole
            if draws:
                pairs = zip(logs, normals, strict=True)
                normals = [draw_on_grid(own, self.order, ndtr(z)) for own, z in pairs]
        offsets = modes.factor.spread(normals) if draws else np.empty((count, 0, size))
        return Integrals(
            values=finite_or_lost(values),
            centres=centres,
            settled=settled,
            offsets=offsets.astype(np.float32),
            shares=equal_shares(count, draws),
        )

    def is_gaussian(self, thetas: Array, start: Array) -> bool:
        """Whether the gradient is linear, out to a few sds, at each of these values."""
        for theta in thetas:
            modes = self._modes_at(theta, start)
            normals = self.curvature.split(2 * mirrored_normals(self.rng, 1, 2, len(start)))
            xs = modes.xs[:, None] + modes.factor.spread(normals)
            change = self.conditional.gradients(theta[None], xs)[1] - modes.slopes[:, None]
            pairs = zip(modes.factor.whiten(change), normals, strict=True)
            if np.isfinite(modes.values[0]) and not all(
                np.abs(slope + z).max() < 1e-3 for slope, z in pairs
            ):
                return False
        return True

    def refine(self, thetas: Array, start: Array) -> bool:
        """Take the smallest grid that the next one agrees with at these values, if any does."""
        orders = [order for order in _ORDERS[self.width] if order >= self.order]
        found = [(theta, self._modes_at(theta, start)) for theta in thetas]
        found = [(theta, modes) for theta, modes in found if np.isfinite(modes.values[0])]
        masses, quantiles = self._figures(found, orders[0])
        for order, finer in pairwise(orders):
            self.order, coarse = order, (masses, quantiles)
            masses, quantiles = self._figures(found, finer)
            gaps = np.abs(quantiles - coarse[1]) / np.ptp(quantiles, axis=1, keepdims=True)
            if np.ptp(masses - coarse[0]) < _MARGINAL_ERROR and gaps.max() < _QUANTILE_ERROR:
                return True
        return False

    def jumps(self, theta: Array, one: Array, other: Array) -> bool:
        """Whether log p changes between two values of the locals by more than its gradient says."""
        change = np.diff(self.conditional.log_p(theta[None], np.array([[one, other]]))).item()
        estimates = []
        for order in (6, 12):
            nodes, weights = leggauss(order)
            path = one + (nodes[:, None] + 1) / 2 * (other - one)
            slopes = self.conditional.gradients(theta[None], path[None])[1][0]
            estimates.append(weights @ slopes @ (other - one) / 2)
        return bool(abs(change - estimates[1]) > _JUMP + 4 * abs(estimates[1] - estimates[0]))

    def _modes_at(self, theta: Array, start: Array) -> Modes[BlockFactor]:
        return find_modes(
            self.conditional, self.curvature, theta[None], start[None], self.search_error
        )

    def _figures(
        self, found: Sequence[tuple[Array, Modes[BlockFactor]]], order: int
    ) -> tuple[Array, Array]:
        """At each value: the log mass, and three quantiles of every local."""
        masses, quantiles = [], []
        for theta, modes in found:
            mass, logs, _ = self._on_grid(theta[None], modes, order)
            shares = np.repeat([[[0.02], [0.5], [0.98]]], modes.xs.shape[1], axis=2)
            pairs = zip(logs, self.curvature.split(shares), strict=True)
            masses.append(mass)
            quantiles.append(self.curvature.merge([draw_on_grid(a, order, b) for a, b in pairs]))
        return np.concatenate(masses), np.concatenate(quantiles)

    def _on_grid(
        self, thetas: Array, modes: Modes[BlockFactor], order: int
    ) -> tuple[Array, list[Array], Mask]:
        """What to add to Laplace's formula, the log densities, and if the grid was allowed."""
        grids = [grid(order, width) for width, _ in self.curvature.shapes]
        count, most = len(thetas), len(grids[-1].points)
        offsets = []
        for rule, root in zip(grids, modes.factor.roots, strict=True):
            points = np.zeros((most, root.shape[1]))  # narrower blocks wait at their modes
            points[: len(rule.points)] = rule.points
            offsets.append((points @ root).swapaxes(1, 2))
        xs = modes.xs[:, None] + self.curvature.merge(offsets)
        values, slopes = self.conditional.gradients(thetas, xs)
        masses, logs = np.zeros(count), []
        for rule, slope in zip(grids, modes.factor.whiten(slopes), strict=True):
            mass, own = rule.integrate(slope)
            masses += mass.sum(axis=1)
            logs.append(own)
        # One block's rejection cuts every block off there, which matters unless it is far out.
        near = (grids[-1].points ** 2).sum(axis=1) < 3.5**2
        return masses, logs, np.isnan(values[:, near]).sum(axis=1) == 0
