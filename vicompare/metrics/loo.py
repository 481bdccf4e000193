"""Leave-one-out predictive densities by Pareto-smoothed importance sampling.

Vehtari, Gelman and Gabry (2017); for an approximation, Magnusson, Andersen, Jonasson and Vehtari
(2019), who multiply the ratios by p/q.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vicompare.fit import Array
from vicompare.metrics import arviz
from vicompare.numerics.weights import effective_draws, log_total

_BLOCK = 256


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
    for first in range(0, count, _BLOCK):
        block = np.array(log_lik[possible, first : first + _BLOCK].T, float, order="C")
        for index, values in enumerate(block, first):
            if not (len(values) and np.isfinite(values).all()):
                continue
            weights, shape = arviz.smoothed_log_weights(ratios[possible] - values)
            elpd[index] = log_total(weights + values)
            # With no tail to fit, the weights are either even or on a few repeated draws.
            even = np.isnan(shape) and effective_draws(weights) > len(weights) / 2
            khat[index] = 0 if even else np.nan_to_num(shape, nan=np.inf, posinf=np.inf)
    return Pointwise(elpd, khat)


def total(pointwise: Array) -> tuple[float, float]:
    """The sum, and its standard error over observations."""
    count = len(pointwise)
    return float(pointwise.sum()), float(
        np.sqrt(count * pointwise.var(ddof=1))
    ) if count > 1 else np.nan
