"""How far blocks are from Gaussian, and so how fine a grid they need."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from vicompare.fit import Array
from vicompare.methods.nested.blocks.curvature import BlockFactor
from vicompare.methods.nested.blocks.grid_draws import draw_on_grid
from vicompare.methods.nested.blocks.route import BlockRoute
from vicompare.methods.nested.conditional import Modes, measure
from vicompare.methods.nested.route import mirrored_normals

# Nodes along each axis, by the widest block's width. The last only checks the one before it.
_ORDERS = {1: (5, 9, 15, 27, 45, 75), 2: (3, 5, 7, 11, 17), 3: (3, 5, 7)}
WIDEST_GRID = max(_ORDERS)
_LINEAR = 1e-3  # in a whitened gradient: well above the error of a Hessian by differences
_MARGINAL_ERROR = 0.1  # nats, between points two sds either side of the mode
_QUANTILE_ERROR = 0.05  # of the distance from the 2% quantile to the 98%


def is_gaussian(route: BlockRoute, thetas: Array, start: Array) -> bool:
    """Whether the gradient is linear, out to a few sds, at each of these values."""
    for theta in thetas:
        modes = route.modes_at(theta, start)
        normals = route.curvature.split(2 * mirrored_normals(route.rng, 1, 2, len(start)))
        xs = modes.xs[:, None] + modes.factor.spread(normals)
        change = route.conditional.gradients(theta[None], xs)[1] - modes.slopes[:, None]
        pairs = zip(modes.factor.whiten(change), normals, strict=True)
        if np.isfinite(modes.values[0]) and not all(
            np.abs(slope + z).max() < _LINEAR for slope, z in pairs
        ):
            return False
    return True


def refine(route: BlockRoute, thetas: Array, start: Array) -> bool:
    """Take the smallest grid that the next one agrees with at these values, if any does."""
    orders = [order for order in _ORDERS[route.width] if order >= route.order]
    found = [(theta, route.modes_at(theta, start)) for theta in thetas]
    found = [(theta, modes) for theta, modes in found if np.isfinite(modes.values[0])]
    masses, quantiles = _figures(route, found, orders[0])
    for order, finer in pairwise(orders):
        route.order, coarse = order, (masses, quantiles)
        masses, quantiles = _figures(route, found, finer)
        gaps = np.abs(quantiles - coarse[1]) / np.ptp(quantiles, axis=1, keepdims=True)
        if np.ptp(masses - coarse[0]) < _MARGINAL_ERROR and gaps.max() < _QUANTILE_ERROR:
            return True
    return False


def is_concave(route: BlockRoute, points: Array) -> bool:
    """Whether every block is, at each of these whole points."""
    own = route.conditional
    for point in points:
        theta, x = point[None, own.globals], point[None, own.locals]
        entries = measure(own, route.curvature, theta, x, own.gradients(theta, x)[1])
        if np.isfinite(entries).all() and not route.curvature.factor(entries).definite[0]:
            return False
    return True


def _figures(
    route: BlockRoute, found: Sequence[tuple[Array, Modes[BlockFactor]]], order: int
) -> tuple[Array, Array]:
    """At each value: the log mass, and three quantiles of every local."""
    masses, quantiles = [], []
    for theta, modes in found:
        mass, logs, _ = route.on_grid(theta[None], modes, order)
        shares = np.repeat([[[0.02], [0.5], [0.98]]], modes.xs.shape[1], axis=2)
        pairs = zip(logs, route.curvature.split(shares), strict=True)
        masses.append(mass)
        quantiles.append(route.curvature.merge([draw_on_grid(a, order, b) for a, b in pairs]))
    return np.concatenate(masses), np.concatenate(quantiles)
