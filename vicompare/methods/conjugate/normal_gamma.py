"""An unknown mean and precision, with independent normal and gamma priors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import digamma

from vicompare.fit import Array
from vicompare.methods.conjugate.family import require

_LOG_2PI = math.log(2 * math.pi)


class NormalGamma:
    """A state holds tau_n, tau_n * mu_n, a_n and b_n."""

    names: tuple[str, ...] = ("mu", "tau")
    blocks: tuple[slice, ...] = (slice(0, 2), slice(2, 4))

    def __init__(self, data: Mapping[str, Any]) -> None:
        shapes = {"y": 1, "mu0": 0, "tau0": 0, "a0": 0, "b0": 0}
        self.y, *priors = require(data, "normal_gamma", shapes)
        self.mu0, self.tau0, self.a0, self.b0 = map(float, priors)

    def start(self, rng: np.random.Generator) -> Array:
        sample = rng.choice(self.y, 5)
        shape = self.a0 + len(self.y) / 2
        rate = self.b0 + len(self.y) * sample.var() / 2
        precision = self.tau0 + len(self.y) * shape / rate
        return np.array([precision, precision * sample.mean(), shape, rate])

    def step(self, state: Array, y: Array) -> tuple[Array, float]:
        precision, shift, shape, rate = state
        n, mean, tau = len(self.y), shift / precision, shape / rate
        squares = n * (np.mean((y - mean) ** 2) + 1 / precision)
        target = [
            self.tau0 + n * tau,
            self.tau0 * self.mu0 + tau * n * y.mean(),
            self.a0 + n / 2,
            self.b0 + squares / 2,
        ]
        log_tau, ratio = digamma(shape) - math.log(rate), self.tau0 / precision
        elbo = n * (log_tau - _LOG_2PI) / 2 - tau * squares / 2
        elbo -= (ratio + self.tau0 * (mean - self.mu0) ** 2 - 1 - math.log(ratio)) / 2
        elbo += _gamma(tau, log_tau, self.a0, self.b0) - _gamma(tau, log_tau, shape, rate)
        return np.array(target), float(elbo)

    def arranged(self, state: Array) -> Array:
        return state

    def draw(self, state: Array, count: int, rng: np.random.Generator) -> Array:
        mu = rng.normal(state[1] / state[0], state[0] ** -0.5, count)
        return np.column_stack([mu, rng.gamma(state[2], 1 / state[3], count)])

    def log_q(self, state: Array, draws: Array) -> Array:
        mu, tau = draws.T
        log_q = _normal(mu, state[1] / state[0], state[0]) + _gamma(tau, np.log(tau), *state[2:])
        return np.asarray(log_q)

    def log_joint(self, draw: Array, y: Array) -> float:
        mu, tau = draw
        prior = _normal(mu, self.mu0, self.tau0) + _gamma(tau, np.log(tau), self.a0, self.b0)
        return float(prior + _normal(y, mu, tau).sum())

    def free_coordinates(self, draw: Array) -> Array:
        return draw

    def tables(self, state: Array) -> dict[str, Array]:
        return {}


def _normal(x: Any, mean: float, precision: float) -> Any:
    return (math.log(precision) - _LOG_2PI - precision * (x - mean) ** 2) / 2


def _gamma(x: Any, log_x: Any, shape: float, rate: float) -> Any:
    """Linear in x and log x, so their expectations give the expected log density."""
    return shape * math.log(rate) - math.lgamma(shape) + (shape - 1) * log_x - rate * x
