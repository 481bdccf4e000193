"""Locals in small independent blocks: exact where they are Gaussian, else by quadrature."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from vicompare.fit import Array, Indices, Mask
from vicompare.methods.nested.blocks.curvature import BlockCurvature, BlockFactor
from vicompare.methods.nested.blocks.grid_draws import draw_on_grid
from vicompare.methods.nested.blocks.quadrature import gradients_for, grid
from vicompare.methods.nested.conditional import Conditional, Modes, find_modes
from vicompare.methods.nested.route import (
    SAMPLING_ERROR,
    Integrals,
    Route,
    equal_shares,
    finite_or_lost,
    mirrored_normals,
)
from vicompare.numerics.target import RowTarget

_STEEP = 1.2  # a slope, over that of the Gaussian
_FAR_OUT = 3.5  # sds, beyond which a block has less than 1% of its mass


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
        self.concave = True  # otherwise the curvature at a mode may say little of the width

    def points_per_row(self, draws: int) -> int:
        return max(self.width, gradients_for(self.order, self.width), draws)

    def cost(self, draws: int) -> int:
        return 2 + self.width + gradients_for(self.order, self.width)

    def integrate(self, thetas: Array, starts: Array, draws: int) -> Integrals:
        # A grid makes up for a centre and a scale that are a little off.
        error = SAMPLING_ERROR if draws else self.search_error
        modes = self._modes(thetas, starts, error)
        values, centres, settled = modes.values - modes.factor.log_det / 2, modes.xs, modes.settled
        count, size = centres.shape
        normals = self.curvature.split(mirrored_normals(self.rng, count, draws, size))
        if self.order == 1:
            values, centres = modes.laplace()
        else:
            masses, logs, whole = self.on_grid(thetas, modes, self.order)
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

    def modes_at(self, theta: Array, start: Array) -> Modes[BlockFactor]:
        return self._modes(theta[None], start[None], self.search_error)

    def _modes(self, thetas: Array, starts: Array, error: float) -> Modes[BlockFactor]:
        modes = find_modes(self.conditional, self.curvature, thetas, starts, error)
        if self.concave:
            return modes
        # A mixture can be flat at its mode, which Laplace's formula takes for a vast mass. So a
        # block that is steeper than its Gaussian on both sides is narrowed to suit.
        sides = np.multiply.outer([1, -1], np.eye(self.width)).reshape(-1, self.width)
        slopes = self._slopes_at(
            thetas, modes, [2 * sides[:, :w] for w, _ in self.curvature.shapes]
        )[1]
        factors = []
        for slope in slopes:
            above, below = (
                np.einsum("miib->mib", s[:, : s.shape[2]]) for s in np.split(slope, 2, axis=1)
            )
            factors.append(np.sqrt(np.fmax(np.fmin(-above, below) / (2 * _STEEP), 1)))
        modes.factor.narrow(factors)
        return modes

    def on_grid(
        self, thetas: Array, modes: Modes[BlockFactor], order: int
    ) -> tuple[Array, list[Array], Mask]:
        """What to add to Laplace's formula, the log densities, and if the grid was allowed."""
        grids = [grid(order, width) for width, _ in self.curvature.shapes]
        values, slopes = self._slopes_at(thetas, modes, [rule.points for rule in grids])
        masses, logs = np.zeros(len(thetas)), []
        for rule, slope in zip(grids, slopes, strict=True):
            mass, own = rule.integrate(slope)
            masses += mass.sum(axis=1)
            logs.append(own)
        # One block's rejection cuts every block off there, which matters unless it is far out.
        near = (grids[-1].points ** 2).sum(axis=1) < _FAR_OUT**2
        return masses, logs, np.isnan(values[:, near]).sum(axis=1) == 0

    def _slopes_at(
        self, thetas: Array, modes: Modes[BlockFactor], points: Sequence[Array]
    ) -> tuple[Array, list[Array]]:
        """log p and the whitened gradients, at standard points (point, axis) for each width."""
        offsets = []
        for own, root in zip(points, modes.factor.roots, strict=True):
            padded = np.zeros(
                (len(points[-1]), own.shape[1])
            )  # narrower blocks wait at their modes
            padded[: len(own)] = own
            offsets.append((padded @ root).swapaxes(1, 2))
        xs = modes.xs[:, None] + self.curvature.merge(offsets)
        values, slopes = self.conditional.gradients(thetas, xs)
        return values, modes.factor.whiten(slopes)
