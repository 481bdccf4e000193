"""Gauss-Hermite quadrature of blocks whose log density is known only through its gradient.

Stan gives the sum over all blocks. But a block's own change, from its mode to a node, is the line
integral of its own gradient entries, and one gradient serves every block at once.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from vicompare.fit import Array
from vicompare.numerics.nested import Indices

_LEGENDRE = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_WALL = 1e30  # the slope that stands for a gradient that is not finite
_STEEPEST_TAIL = 3


@dataclass(frozen=True, kw_only=True)
class Grid:
    """In units of the block's Gaussian, with paths along the axes from its centre to each node."""

    order: int  # nodes along each axis
    nodes: Array  # node, axis
    log_weights: Array  # with the Gaussian divided out
    points: Array  # point, axis: where the gradient is needed
    axes: Indices  # the axis along which the path runs at each point
    outward: Array  # and its direction
    paths: Array  # node, point: the line integrals' weights
    edges: Array  # Gaussian quantiles of the cumulative weights, between one node and the next

    def integrate(self, slopes: Array) -> tuple[Array, Array]:
        """Each block's log mass over its Gaussian's, and the share of it at each node.

        `slopes` is row, point, axis, block. The shares are row, node, block.
        """
        along = slopes[:, np.arange(len(self.axes)), self.axes] * self.outward[:, None]
        along[~np.isfinite(along)] = -_WALL
        logs = self.paths @ along + self.log_weights[:, None]
        largest = logs.max(axis=1)
        shares = np.exp(logs - largest[:, None])
        totals = shares.sum(axis=1)
        return largest + np.log(totals), shares / totals[:, None]

    def moments(self, shares: Array) -> tuple[Array, Array]:
        """Means and sds: row, axis, block."""
        means = self.nodes.T @ shares
        return means, np.sqrt(np.maximum(self.nodes.T**2 @ shares - means**2, 1e-12))

    def transport(self, shares: Array, normals: Array) -> Array:
        """Standard normals (row, draw, axis, block) as draws from the blocks' own shapes.

        Each axis in turn, given the cell of those before it, goes through the piecewise linear map
        that carries the Gaussian's cumulative weights to the block's.
        """
        count, draws, width, blocks = normals.shape
        order, moved = self.order, np.empty(normals.shape)
        cell = np.zeros((count, draws, blocks), np.intp)
        for axis in range(width):
            sums = shares.reshape(count, order**axis, order, -1, blocks).sum(axis=3).cumsum(axis=2)
            below = sums[:, :, :-1] / np.maximum(sums[:, :, -1:], 1e-300)
            knots = ndtri(np.clip(below, 1e-14, 1 - 1e-14))
            if axis:
                knots = np.take_along_axis(knots, cell[:, :, None], axis=1)
            z = normals[:, :, axis]
            own = (z[:, :, None] > knots).sum(axis=2)
            piece = np.clip(own - 1, 0, order - 3)
            low, high = (
                np.take_along_axis(knots, piece[:, :, None] + k, axis=2)[:, :, 0] for k in (0, 1)
            )
            slope = np.diff(self.edges)[piece] / np.maximum(high - low, 1e-12)
            inside = np.clip(z, low, high)
            beyond = np.minimum(slope, _STEEPEST_TAIL) * (z - inside)
            moved[:, :, axis] = self.edges[piece] + slope * (inside - low) + beyond
            cell = cell * order + own
        return moved


def gradients_for(order: int, width: int) -> int:
    return len(_LEGENDRE) * (order**width - 1)


@cache
def grid(order: int, width: int) -> Grid:
    """`order` is odd, so that the centre is a node."""
    line, weights = hermegauss(order)
    weights, middle = weights / weights.sum(), order // 2
    places = list(product(range(order), repeat=width))
    nodes, number = line[np.array(places)], {place: i for i, place in enumerate(places)}
    paths = np.zeros((len(places), gradients_for(order, width)))
    points: list[Array] = []
    axes, outward = [], []
    for place in sorted(places, key=lambda place: sum(abs(i - middle) for i in place))[1:]:
        # Each node is reached from its neighbour, along the last axis on which it is off centre.
        axis = max(a for a in range(width) if place[a] != middle)
        sign = 1 if place[axis] > middle else -1
        here = number[place]
        before = number[(*place[:axis], place[axis] - sign, *place[axis + 1 :])]
        step = nodes[here] - nodes[before]
        paths[here] = paths[before]
        for share in _LEGENDRE:
            paths[here, len(points)] = abs(step[axis]) / len(_LEGENDRE)
            points.append(nodes[before] + share * step)
            axes.append(axis)
            outward.append(sign)
    lower = ndtri(weights.cumsum()[:middle])
    return Grid(
        order=order,
        nodes=nodes,
        log_weights=(np.log(weights)[np.array(places)] + nodes**2 / 2).sum(axis=1),
        points=np.array(points),
        axes=np.array(axes),
        outward=np.array(outward, float),
        paths=paths,
        edges=np.concatenate([lower, -lower[::-1]]),
    )
