"""Draws from a block's own shape, given its log density at the nodes of a grid."""

from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.interpolate import CubicSpline

from vicompare.fit import Array, Indices

_CELL = 0.35  # sds
_BEYOND = 1.4  # sds past the last node
# What is interpolated is the log of this plus the fall from the top, less the same for a Gaussian.
# That is zero for a Gaussian, and nearly straight where a likelihood falls as exp(-exp(z)).
_CUSHION = 4.0
_DEEPEST = 300.0


def draw_on_grid(logs: Array, order: int, uniforms: Array) -> Array:
    """`logs` is row, node, block. The uniforms and the draws are row, draw, axis, block.

    Each axis in turn, given those before it, is drawn through the inverse of its distribution
    function, on cells much finer than the grid.
    """
    count, _, width, blocks = uniforms.shape
    nodes, weights = hermegauss(order)
    line = np.log(weights) + nodes**2 / 2
    drawn, logs = np.empty(uniforms.shape), np.maximum(logs, -_DEEPEST)[:, None]
    for axis in range(width - 1):
        logs = logs.reshape(count, -1, order, order ** (width - 1 - axis), blocks)
        later = line if axis == width - 2 else np.add.outer(line, line).ravel()
        marginal = np.log(np.exp(logs + later[:, None]).sum(axis=3))
        drawn[:, :, axis] = _inverse_cdf(marginal, uniforms[:, :, axis])
        place = np.interp(drawn[:, :, axis], nodes, np.arange(order))
        below = np.minimum(place.astype(np.intp), order - 2)
        given, share = logs - marginal[:, :, :, None], (place - below)[:, :, None]
        logs = (1 - share) * _pick(given, below) + share * _pick(given, below + 1)
    drawn[:, :, -1] = _inverse_cdf(logs, uniforms[:, :, -1])
    return drawn


def _pick(values: Array, index: Indices) -> Array:
    """Along the third axis, at an index for each row, draw and block."""
    shape = (*index.shape[:2], *[1] * (values.ndim - 3), -1)
    return np.take_along_axis(values, index.reshape(shape), axis=2)[:, :, 0]


def _inverse_cdf(logs: Array, uniforms: Array) -> Array:
    """`logs` is row, draw (or one for all), node, block. Single precision halves the time."""
    cells, spline, at_nodes, at_cells = _refinement(logs.shape[2])
    falls = np.log(_CUSHION + logs.max(axis=2, keepdims=True) - logs) - at_nodes
    masses = np.exp(_CUSHION - np.exp(np.minimum(spline @ falls.astype(np.float32) + at_cells, 4)))
    sums = masses.copy()
    for cell in range(1, len(cells)):  # cumsum is slow along this axis
        sums[:, :, cell] += sums[:, :, cell - 1]
    wanted = uniforms.astype(np.float32) * sums[:, :, -1]
    own = (sums[:, :, :-1] < wanted[:, :, None]).sum(axis=2, dtype=np.uint8).astype(np.intp)
    left = np.clip((_pick(sums, own) - wanted) / _pick(masses, own), 0, 1)
    return np.asarray(cells[own] + _CELL * (0.5 - left))


@cache
def _refinement(order: int) -> tuple[Array, Array, Array, Array]:
    """The cells' centres, the matrix that interpolates to them, and a Gaussian's own falls."""
    nodes = hermegauss(order)[0]
    reach = round((nodes[-1] + _BEYOND) / _CELL)
    cells = _CELL * np.arange(-reach, reach + 1)
    spline, within = CubicSpline(nodes, np.eye(order)), np.clip(cells, nodes[0], nodes[-1])
    matrix = spline(within) + (cells - within)[:, None] * spline(within, 1)
    at_nodes, at_cells = (np.log(_CUSHION + z[:, None] ** 2 / 2) for z in (nodes, cells))
    return cells, matrix.astype(np.float32), at_nodes, at_cells.astype(np.float32)
