"""Telling a scale from an effect, where its declaration does not."""

import numpy as np

from vicompare.fit import Array, Indices
from vicompare.methods.nested.conditional import find_modes
from vicompare.methods.nested.sparse.route import SparseRoute

_PROBES = 6


def scale_effects(route: SparseRoute, theta: Array, start: Array, candidates: Indices) -> Array:
    """How much the locals' whitened Hessian changes when each candidate moves by one sd.

    It is the Frobenius norm, by random probes. Near 1 or above marks a scale or a correlation,
    given which the rest would be far more Gaussian.
    """
    thetas, size = theta[None], len(start)
    modes = find_modes(route.conditional, route.curvature, thetas, start[None], 0.1)
    probes = 1e-3 * modes.factor.spread(route.rng.standard_normal((1, _PROBES, size)))
    probes = np.concatenate([np.zeros((1, 1, size)), probes], axis=1)

    def bending(x: Array) -> Array:
        slopes = route.conditional.gradients(thetas, x[:, None] + probes)[1]
        return (slopes[:, 1:] - slopes[:, :1]) / 1e-3

    here, effects = bending(modes.xs), []
    for place in candidates:
        column = modes.factor.solve(np.eye(1, size, place))
        # A short move, since a long straight one leaves a ridge that is only slightly curved.
        change = bending(modes.xs + 0.1 * column / np.sqrt(column[0, place])) - here
        effects.append(np.sqrt((change * modes.factor.solve(change)).sum() / _PROBES))
    return np.nan_to_num(np.array(effects) / 0.1, nan=np.inf)
