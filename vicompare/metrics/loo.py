"""Leave-one-out predictive densities by Pareto-smoothed importance sampling.

Vehtari, Gelman and Gabry (2017); for an approximation, Magnusson, Andersen, Jonasson and Vehtari
(2019), who multiply the ratios by p/q.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vicompare.fit import Array
from vicompare.metrics import arviz
from vicompare.numerics.weights import barely_vary, effective_draws, log_total

_BLOCK = 256
_SAFE_KHAT = 0.5  # the ratios have a variance below it


@dataclass(frozen=True)
class Pointwise:
    elpd: Array  # NaN for an observation whose log likelihood is ever NaN or infinite
    khat: Array


def leave_one_out(log_lik: Any, log_ratios: Array | None = None) -> Pointwise:
    """`log_lik` is draw, observation. `log_ratios` is log p - log q at each draw."""
    count = log_lik.shape[1]
    elpd, khat = np.full(count, np.nan), np.full(count, np.inf)
    ratios = np.zeros(len(log_lik)) if log_ratios is None else log_ratios
    possible = ratios > -np.inf  # a draw that the posterior rules out has no say
    harmless = log_ratios is not None and barely_vary(log_ratios)
    for first in range(0, count, _BLOCK):
        block = np.array(log_lik[possible, first : first + _BLOCK].T, float, order="C")
        for index, values in enumerate(block, first):
            if not (len(values) and np.isfinite(values).all()):
                continue
            weights, khat[index] = _smoothed(ratios[possible] - values)
            elpd[index] = log_total(weights + values)
            if np.ptp(values) == 0:  # then no weights can be wrong
                khat[index] = 0
            elif harmless and khat[index] > _SAFE_KHAT and _are_even(weights):
                # The tail of p/q shows in every observation's ratios, and is known to do no harm.
                khat[index] = min(khat[index], _smoothed(-values)[1])
    return Pointwise(elpd, khat)


def _smoothed(log_ratios: Array) -> tuple[Array, float]:
    weights, shape = arviz.smoothed_log_weights(log_ratios)
    if np.isnan(shape):  # no tail to fit: the weights are even, or on a few repeated draws
        shape = 0 if _are_even(weights) else np.inf
    return weights, shape


def _are_even(log_weights: Array) -> bool:
    return effective_draws(log_weights) > len(log_weights) / 2


def total(pointwise: Array) -> tuple[float, float]:
    """The sum, and its standard error over observations."""
    count = len(pointwise)
    error = np.sqrt(count * pointwise.var(ddof=1)) if count > 1 else np.nan
    return float(pointwise.sum()), float(error)
