"""Everything that is asked of ArviZ."""

import sys
import threading
import warnings
from functools import cache
from typing import Any

import numpy as np

from vicompare.methods.base import Array

_FEWEST_FOR_KHAT = 50
_IMPORTING = threading.Lock()


@cache
def array_stats() -> Any:
    """Imported late because it takes a second. Call it early to overlap that with other work."""
    with _IMPORTING:
        # Without these ArviZ loads only its array functions, in half the time.
        hidden = [name for name in ("xarray", "arviz_base") if name not in sys.modules]
        sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
        try:
            from arviz_stats.base import array_stats
        finally:
            for name in hidden:
                del sys.modules[name]
    # Its warnings are about NaNs and short chains, which are reported in our own words.
    warnings.filterwarnings("ignore", module="arviz_stats")
    return array_stats


def convergence(chains: Array) -> tuple[Array, Array, Array]:
    """Rank-normalised split R-hat, bulk ESS and tail ESS. `chains` is variable, chain, draw."""
    stats = array_stats()
    halves = chains
    if chains.shape[1] == 1:  # ArviZ wants two chains; the halves of one still show drift
        half = chains.shape[2] // 2
        halves = chains[:, 0, : 2 * half].reshape(len(chains), 2, half)
    return (
        stats.rhat(halves, method="rank"),
        stats.ess(chains, method="bulk"),
        stats.ess(chains, method="tail", prob=(0.05, 0.95)),
    )


def effective_size(chains: Array) -> Array:
    """The number of independent draws that would give each mean as precisely."""
    return np.asarray(array_stats().ess(chains, method="mean"))


def quantile_error(chains: Array, probability: float) -> Array:
    return np.asarray(array_stats().mcse(chains, method="quantile", prob=probability))


def pareto_khat(log_ratios: Array) -> float:
    """The Pareto shape of the largest importance ratios.

    Infinite where a few ratios swamp the rest, and NaN where there is no tail to fit.
    """
    usable = log_ratios[np.isfinite(log_ratios)]
    # When q is exact, the ratios differ only by rounding, whose tail means nothing.
    if len(usable) < _FEWEST_FOR_KHAT or np.ptp(usable) < 1e-3:
        return np.nan
    try:
        _, khat = array_stats().psislw(-usable)  # it takes the negated log weights
    except ValueError:
        return np.nan
    return float(khat) if np.isfinite(khat) else np.inf
