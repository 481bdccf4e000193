"""Everything that is asked of ArviZ."""

import math
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from vicompare.fit import Array
from vicompare.numerics.weights import effective_draws, log_total

_FEWEST_FOR_KHAT = 50
_LONGEST_TAIL = 200  # nats


@cache
def array_stats() -> Any:
    from arviz_stats.base import array_stats

    return array_stats


def quantile_error(chains: Array, probability: float) -> Array:
    return np.asarray(array_stats().mcse(chains, method="quantile", prob=probability))


def tail_index(centred: Array) -> float:
    """The Pareto shape of the draws that lie furthest from their centre, or NaN."""
    with np.errstate(all="ignore"):
        return pareto_khat(np.log(np.abs(centred)))


def pareto_khat(log_ratios: Array) -> float:
    """The Pareto shape of the largest importance ratios.

    Infinite where one or two ratios swamp the rest and no tail shows it, and NaN where there is
    no tail to fit.
    """
    if len(log_ratios) < _FEWEST_FOR_KHAT:
        return np.nan
    usable = np.sort(log_ratios[np.isfinite(log_ratios)])
    if len(usable) < _FEWEST_FOR_KHAT or np.isposinf(log_ratios).any():
        return np.inf
    # Ratios this large have too few digits left to vary in, and only seem alike.
    if np.spacing(abs(usable[-1])) > max(1e-3, (usable[-1] - usable[-_FEWEST_FOR_KHAT]) / 1000):
        return np.inf
    # When q is exact, the ratios differ only by rounding, whose tail means nothing.
    if usable[-1] - usable[0] < 1e-3:
        return np.nan
    # PSIS exponentiates, and a tail that underflows looks light. A power of the ratios has that
    # multiple of their shape, so a long tail is fitted as a root of itself.
    root = max(_tail_length(usable) / _LONGEST_TAIL, 1)
    try:
        with np.errstate(all="ignore"):
            _, khat = array_stats().psislw((usable[-1] - usable) / root)  # it takes them negated
    except ValueError:
        return np.nan
    swamped = khat * root < 1 and effective_draws(usable) < 2
    return float(khat * root) if np.isfinite(khat) and not swamped else np.inf


def _tail_length(log_ratios: Array) -> float:
    """In nats, of the largest ratios, which are those that PSIS fits."""
    count = len(log_ratios)
    before = -math.ceil(min(count / 5, 3 * math.sqrt(count))) - 1
    return float(log_ratios.max() - np.partition(log_ratios, before)[before])


def smoothed_log_weights(log_ratios: Array) -> tuple[Array, float]:
    """Normalised and Pareto-smoothed, with k-hat. Where no tail can be fitted they stay raw."""
    finite = np.isfinite(log_ratios)
    smoothed = np.full(len(log_ratios), -np.inf)
    if not finite.any():
        return smoothed, np.inf
    ratios = log_ratios[finite] - log_ratios[finite].max()
    khat = np.nan
    # PSIS underflows on a long tail, and an even one needs no smoothing.
    uneven = len(ratios) >= _FEWEST_FOR_KHAT and ratios.min() < -1e-3
    if uneven and _tail_length(ratios) < _LONGEST_TAIL:
        with np.errstate(all="ignore"), suppress(ValueError):
            weights, shape = array_stats().psislw(-ratios)
            if np.isfinite(shape) and not np.isnan(weights).any():
                ratios, khat = weights, float(shape)
    smoothed[finite] = ratios - log_total(ratios)
    return smoothed, pareto_khat(log_ratios) if np.isnan(khat) else khat
