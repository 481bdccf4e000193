"""Gauss-Hermite quadrature of blocks whose log density is known only through its gradient.

Stan gives the sum over all blocks. But a block's own change, from its mode to a node, is the line
integral of its own gradient entries, and one gradient serves every block at once.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from vicompare.fit import Array, Indices

_LEGENDRE = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_WALL = 1e30  # the slope that stands for a gradient that is not finite


@dataclass(frozen=True, kw_only=True)
class Grid:
    """In units of the block's Gaussian, with paths along the axes from its centre to each node."""

    weights: Array  # of the nodes, with the Gaussian divided out
    points: Array  # point, axis: where the gradient is needed
    axes: Indices  # the axis along which the path runs at each point
    outward: Array  # and its direction
    paths: Array  # node, point: the line integrals' weights

    def integrate(self, slopes: Array) -> tuple[Array, Array]:
        """Each block's log mass over its Gaussian's, and its log density at the nodes.

        `slopes` is row, point, axis, block. The densities are row, node, block, and at most 0.
        """
        along = slopes[:, np.arange(len(self.axes)), self.axes] * self.outward[:, None]
        along[~np.isfinite(along)] = -_WALL
        logs = self.paths @ along
        largest = logs.max(axis=1)
        logs -= largest[:, None]
        return largest + np.log(self.weights @ np.exp(logs)), logs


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
    return Grid(
        weights=(weights[np.array(places)] * np.exp(nodes**2 / 2)).prod(axis=1),
        points=np.array(points),
        axes=np.array(axes),
        outward=np.array(outward, float),
        paths=paths,
    )
