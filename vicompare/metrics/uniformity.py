"""Whether ranks are uniform: the simultaneous test and band for their distribution function.

It is that of Säilynoja, Bürkner and Vehtari (2022). ArviZ gives the band alone, and by simulation,
which cannot reach the small levels that thousands of variables need; here the level is exact.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from vicompare.fit import Array

GRID = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
Counts = NDArray[np.int_]
_LOST_IN_ROUNDING = 1e-11


def counts_below(ranks: Array) -> Counts:
    return np.searchsorted(np.sort(ranks), GRID)


def p_value(counts: Counts, total: int) -> float:
    """The chance that uniform ranks stray as far at some point of the grid."""
    least = float(_tails(total)[np.arange(len(GRID)), counts].min())
    return len(GRID) * least if least < _LOST_IN_ROUNDING else _chance_outside(total, least)


@lru_cache(64)
def band(total: int, level: float) -> tuple[Counts, Counts]:
    """The lowest and highest counts whose p value is above `level`."""
    tails = _tails(total)
    limits = np.unique(tails[(tails >= level / len(GRID) / 2) & (tails <= level)])
    low, high = -1, len(limits)
    while high - low > 1:
        middle = (low + high) // 2
        rare = _chance_outside(total, float(limits[middle])) <= level
        low, high = (middle, high) if rare else (low, middle)
    inside = tails > (limits[low] if low >= 0 else level / len(GRID) / 2)
    return inside.argmax(axis=1), total - inside[:, ::-1].argmax(axis=1)


@lru_cache(8)
def _tails(total: int) -> Array:
    """Twice the binomial tail, by grid point and count."""
    counts, shares = np.arange(total + 1), GRID[:, None]
    below, above = (
        special.bdtr(counts, total, shares),
        special.bdtr(total - counts, total, 1 - shares),
    )
    return np.asarray(np.minimum(2 * np.minimum(below, above), 1))


@lru_cache(4096)
def _chance_outside(total: int, limit: float) -> float:
    """Counts follow a Poisson process that is pinned at the end, so each step is a convolution."""
    inside = [*(_tails(total) > limit * (1 + 1e-9)), np.arange(total + 1) == total]
    chances, first = np.ones(1), 0
    for allowed, width in zip(inside, np.diff(GRID, prepend=0, append=1), strict=True):
        if not len(counts := np.flatnonzero(allowed[first:])):
            return 1.0
        steps = _poisson(np.arange(counts[-1] + 1), total * width)
        chances, first = np.convolve(chances, steps)[counts], first + int(counts[0])
    return float(np.clip(1 - chances[0] / _poisson(np.array(total), total), 0, 1))


def _poisson(counts: Counts, mean: float) -> Array:
    return np.asarray(np.exp(counts * np.log(mean) - mean - special.gammaln(counts + 1)))
