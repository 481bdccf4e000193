"""Locals in small independent blocks: exact where they are Gaussian, else by quadrature."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss

from vicompare.fit import Array
from vicompare.numerics.nested import Indices, Mask
from vicompare.numerics.nested.block_curvature import BlockCurvature, BlockFactor
from vicompare.numerics.nested.conditional import Conditional, Modes, find_modes
from vicompare.numerics.nested.quadrature import gradients_for, grid
from vicompare.numerics.nested.route import (
    SAMPLING_ERROR,
    SEARCH_ERROR,
    Integrals,
    Route,
    equal_shares,
    finite_or_lost,
    mirrored_normals,
)
from vicompare.numerics.target import RowTarget

WIDEST_GRID = 3
_ORDERS = (5, 7, 11, 17, 27, 41)
_MOST_GRADIENTS = 250  # for one grid
_MARGINAL_ERROR = 0.1  # nats, between points two sds either side of the mode
_MOMENT_ERROR = 0.05  # sds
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
        error = SAMPLING_ERROR if draws or self.order > 3 else SEARCH_ERROR
        modes = find_modes(self.conditional, self.curvature, thetas, starts, error)
        values, centres, settled = modes.values - modes.factor.log_det / 2, modes.xs, modes.settled
        count, size = centres.shape
        normals = self.curvature.split(mirrored_normals(self.rng, count, draws, size))
        if self.order == 1:
            steps = modes.factor.solve(modes.slopes)
            values, centres = values + (steps * modes.slopes).sum(axis=1) / 2, centres + steps
        else:
            masses, shares, whole = self._on_grid(thetas, modes, self.order)
            values, settled = values + masses, settled & whole
            if draws:
                normals = [
                    grid(self.order, z.shape[2]).transport(share, z)
                    for share, z in zip(shares, normals, strict=True)
                ]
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
        orders = [order for order in _ORDERS if order >= self.order]
        found = [(theta, self._modes_at(theta, start)) for theta in thetas]
        found = [(theta, modes) for theta, modes in found if np.isfinite(modes.values[0])]
        coarse = self._figures(found, orders[0])
        for self.order, finer in zip(orders, [*orders[1:], 2 * orders[-1] - 1], strict=True):
            fine = self._figures(found, finer)
            masses, means, sds = (a - b for a, b in zip(coarse, fine, strict=True))
            moments = np.maximum(np.abs(means), np.abs(sds)) / fine[2]
            if np.ptp(masses) < _MARGINAL_ERROR and moments.max() < _MOMENT_ERROR:
                return True
            if gradients_for(finer, self.width) > _MOST_GRADIENTS:
                break
            coarse = fine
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
        return find_modes(self.conditional, self.curvature, theta[None], start[None], SEARCH_ERROR)

    def _figures(
        self, found: Sequence[tuple[Array, Modes[BlockFactor]]], order: int
    ) -> tuple[Array, Array, Array]:
        """At each value: the log mass, and every local's mean and sd."""
        masses, means, sds = [], [], []
        for theta, modes in found:
            mass, shares, _ = self._on_grid(theta[None], modes, order)
            pairs = zip(self.curvature.shapes, shares, strict=True)
            moments = [grid(order, width).moments(share) for (width, _), share in pairs]
            masses.append(mass)
            means.append(self.curvature.merge([mean for mean, _ in moments]))
            sds.append(self.curvature.merge([sd for _, sd in moments]))
        return np.array(masses), np.array(means), np.array(sds)

    def _on_grid(
        self, thetas: Array, modes: Modes[BlockFactor], order: int
    ) -> tuple[Array, list[Array], Mask]:
        """What to add to Laplace's formula, the nodes' shares, and whether the grid was allowed."""
        grids = [grid(order, width) for width, _ in self.curvature.shapes]
        count, most = len(thetas), len(grids[-1].points)
        offsets = []
        for rule, root in zip(grids, modes.factor.roots, strict=True):
            points = np.zeros((most, root.shape[1]))  # narrower blocks wait at their modes
            points[: len(rule.points)] = rule.points
            offsets.append((points @ root).swapaxes(1, 2))
        xs = modes.xs[:, None] + self.curvature.merge(offsets)
        values, slopes = self.conditional.gradients(thetas, xs)
        masses, shares = np.zeros(count), []
        for rule, slope in zip(grids, modes.factor.whiten(slopes), strict=True):
            mass, share = rule.integrate(slope)
            masses += mass.sum(axis=1)
            shares.append(share)
        # One block's rejection cuts every block off there, which matters unless it is far out.
        near = (grids[-1].points ** 2).sum(axis=1) < 3.5**2
        return masses, shares, np.isnan(values[:, near]).sum(axis=1) == 0
