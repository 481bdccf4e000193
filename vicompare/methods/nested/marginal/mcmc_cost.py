"""What default MCMC would cost, from a few draws: the price that `nested` has to beat."""

import numpy as np

from vicompare.fit import Array
from vicompare.numerics.target import RowTarget

_ITERATIONS = 4 * 2000
_POWER_STEPS = 8
_PLACES = 5  # draws at which the curvature is measured


def mcmc_gradients(target: RowTarget, draws: Array, rng: np.random.Generator) -> float:
    """NUTS scales each coordinate by its sd. Its step is then held to the narrowest direction's
    width, and its path is half a turn of the widest, which is 1 or more. So this errs low.
    """
    sds, points = draws.std(axis=0), rng.permutation(draws)[:_PLACES]
    slopes, moves = target.gradient_rows(points)[1], rng.standard_normal(points.shape)
    for _ in range(_POWER_STEPS):
        moves *= 1e-4 / np.linalg.norm(moves, axis=1, keepdims=True)
        moves = (slopes - target.gradient_rows(points + sds * moves)[1]) * sds / 1e-4
    curvature = np.median(np.nan_to_num(np.linalg.norm(moves, axis=1)))
    return float(_ITERATIONS * np.pi * np.sqrt(curvature))
