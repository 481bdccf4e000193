"""A Gaussian at the locals' mean, for where their mode is far from it.

The best Gaussian has a zero expected gradient, and the expected Hessian for its precision. Both are
estimated from a few mirrored draws: their noise costs the importance weights little.
"""

import numpy as np

from vicompare.fit import Array, Indices, Mask
from vicompare.methods.nested.conditional import Climb, Conditional, measure
from vicompare.methods.nested.route import mirrored_normals
from vicompare.methods.nested.sparse.curvature import SparseCurvature, SparseFactor

_GRADIENT_DRAWS = 6
_MOST_PASSES = 6
_MOST_STEPS = 3
_CLOSE = 1.0  # squared sds
_STALE = 0.2  # a move of this many squared sds for each local calls for another pass


def find_means(
    conditional: Conditional,
    curvature: SparseCurvature,
    thetas: Array,
    starts: Array,
    rng: np.random.Generator,
) -> tuple[Array, SparseFactor]:
    xs, size = np.array(starts), starts.shape[1]
    entries = np.tile(curvature.identity, (len(xs), 1))

    def remeasure(rows: Indices, offsets: Array) -> SparseFactor:
        """The average Hessian at these offsets, or the earlier one where that is not finite."""
        own = np.repeat(thetas[rows], offsets.shape[1], axis=0)
        points = (xs[rows, None] + offsets).reshape(-1, size)
        each = measure(conditional, curvature, own, points, conditional.gradients(own, points)[1])
        average = each.reshape(len(rows), offsets.shape[1], -1).mean(axis=1)
        finite = np.isfinite(average).all(axis=1)
        entries[rows[finite]] = average[finite]
        return curvature.factor(entries[rows])

    rows = np.arange(len(xs))
    factor = remeasure(rows, np.zeros((len(rows), 1, size)))
    for _ in range(_MOST_PASSES):
        offsets = factor.spread(mirrored_normals(rng, len(rows), _GRADIENT_DRAWS, size))
        xs[rows], again = _climbed(conditional, factor, thetas[rows], xs[rows], offsets)
        factor = remeasure(rows, factor.spread(mirrored_normals(rng, len(rows), 2, size)))
        if not (again := again | ~factor.definite).any():
            break
        if not again.all():
            rows = rows[again]
            factor = curvature.factor(entries[rows])
    return xs, factor if len(rows) == len(xs) else curvature.factor(entries)


def _climbed(
    conditional: Conditional, factor: SparseFactor, thetas: Array, starts: Array, offsets: Array
) -> tuple[Array, Mask]:
    """Uphill on the average of log p over the offsets, and whether that went far."""

    def averages(rows: Indices, xs: Array) -> tuple[Array, Array]:
        values, slopes = conditional.gradients(thetas[rows], xs[:, None] + offsets[rows])
        return values.mean(axis=1), slopes.mean(axis=1)

    values, slopes = averages(np.arange(len(starts)), starts)
    slopes[~np.isfinite(slopes).all(axis=1) | ~np.isfinite(values)] = 0  # such a row stays put
    climb = Climb(averages, factor, starts.copy(), values, slopes)
    climb.run(_CLOSE, _MOST_STEPS)
    moved = factor.squared_lengths(climb.xs - starts)[:, 0]
    return climb.xs, moved > 5 * _CLOSE + _STALE * starts.shape[1]
