"""A mixture of Gaussians with a known sd, and fixed or Dirichlet weights."""

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import digamma, gammaln

from vicompare.fit import Array, FitFailed
from vicompare.methods.conjugate.family import require

_LOG_2PI = math.log(2 * math.pi)
_CHUNK = 16384  # observations at a time, to stay in the processor's cache
_MOST_PERMUTED = 6  # components; beyond it, orderings other than the sorted one are left out


class GaussianMixture:
    """A state's rows are 1/s_k^2, m_k/s_k^2 and the Dirichlet's alpha_k."""

    blocks: tuple[slice, ...] = (slice(0, 3),)

    def __init__(self, data: Mapping[str, Any], dirichlet: bool, ordered: bool) -> None:
        shapes = {"y": 1, "K": 0, "sigma": 0, "m0": 0, "s0": 0}
        if dirichlet:
            shapes["alpha"] = int(isinstance(data.get("alpha"), list))
        self.y, count, sigma, m0, s0, *alpha = require(data, "gaussian_mixture", shapes)
        self.count, self.sigma, self.m0, self.s0 = int(count), float(sigma), float(m0), float(s0)
        if alpha and alpha[0].size not in (1, self.count):
            raise FitFailed("`alpha` should be one number, or one for each component.")
        self.alpha = np.ones(self.count) * (alpha[0] if alpha else 1)
        self.dirichlet, self.ordered = dirichlet, ordered
        self._centres: Array | None = None
        variables = ("theta", "mu") if dirichlet else ("mu",)
        self.names = tuple(f"{name}[{k + 1}]" for name in variables for k in range(self.count))

    def start_at(self, centres: Any) -> None:
        with suppress(TypeError, ValueError):
            self._centres = np.array(centres, float).reshape(self.count)
        if self._centres is None:
            raise FitFailed(f"`inits` needs {self.count} number(s) for mu.")

    def start(self, rng: np.random.Generator) -> Array:
        """Centres spread over the data, as in k-means++."""
        sample = rng.choice(self.y, min(len(self.y), 2000), replace=False)
        centres = [rng.choice(sample)]
        while len(centres) < self.count:
            gaps = np.min((sample[:, None] - centres) ** 2, axis=1) + 1e-9 * self.sigma**2
            centres.append(rng.choice(sample, p=gaps / gaps.sum()))
        means = np.sort(centres) if self._centres is None else self._centres
        share = np.full(self.count, len(self.y) / self.count)
        precision = 1 / self.s0**2 + share / self.sigma**2
        return np.stack([precision, precision * means, self.alpha + share])

    def step(self, state: Array, y: Array) -> tuple[Array, float]:
        counts, sums, local = np.zeros(self.count), np.zeros(self.count), 0.0
        for first in range(0, len(y), _CHUNK):
            chunk = y[first : first + _CHUNK]
            shares, evidence = self._assign(state, chunk)
            counts += shares.sum(axis=1)
            sums += shares @ chunk
            local += evidence
        scale = len(self.y) / len(y)
        target = [
            1 / self.s0**2 + scale * counts / self.sigma**2,
            self.m0 / self.s0**2 + scale * sums / self.sigma**2,
            self.alpha + scale * counts,
        ]
        return np.stack(target), scale * local - self._divergence_from_prior(state)

    def arranged(self, state: Array) -> Array:
        exchangeable = self.ordered or np.ptp(self.alpha) == 0
        return state[:, np.argsort(state[1] / state[0])] if exchangeable else state

    def draw(self, state: Array, count: int, rng: np.random.Generator) -> Array:
        parts = [rng.normal(state[1] / state[0], state[0] ** -0.5, (count, self.count))]
        if self.dirichlet:
            parts.insert(0, rng.dirichlet(state[2], count))
        if self.ordered:
            order = np.argsort(parts[-1], axis=1)
            parts = [np.take_along_axis(part, order, axis=1) for part in parts]
        return np.hstack(parts)

    def log_q(self, state: Array, draws: Array) -> Array:
        # Sorting folds every ordering of a draw onto one, so their densities add.
        orders = [tuple(range(self.count))]
        if self.ordered and self.count <= _MOST_PERMUTED:
            orders = list(itertools.permutations(range(self.count)))
        terms = []
        for order in orders:
            precision, shift, alpha = state[:, order]
            term = _normal(draws[:, -self.count :], shift / precision, precision**-0.5).sum(axis=1)
            terms.append(
                term + (_dirichlet(draws[:, : self.count], alpha) if self.dirichlet else 0)
            )
        return np.asarray(np.logaddexp.reduce(terms, axis=0))

    def log_joint(self, draw: Array, y: Array) -> float:
        mu = draw[-self.count :]
        theta = draw[: self.count] if self.dirichlet else np.full(self.count, 1 / self.count)
        total = _normal(mu, self.m0, self.s0).sum()
        total += _dirichlet(theta, self.alpha) if self.dirichlet else 0
        for first in range(0, len(y), _CHUNK):
            terms = _normal(y[first : first + _CHUNK], mu[:, None], self.sigma)
            total += _normalise(terms + np.log(theta)[:, None])[1]
        return float(total)

    def free_coordinates(self, draw: Array) -> Array:
        return np.delete(draw, self.count - 1) if self.dirichlet else draw

    def tables(self, state: Array) -> dict[str, Array]:
        return {"assignments": self._assign(state, self.y)[0].T}

    def _log_weights(self, state: Array) -> Array:
        if self.dirichlet:
            return np.asarray(digamma(state[2]) - digamma(state[2].sum()))
        return np.full(self.count, -math.log(self.count))

    def _assign(self, state: Array, y: Array) -> tuple[Array, float]:
        """The best assignment probabilities (component, observation), and their ELBO terms."""
        mean, variance = state[1] / state[0], 1 / state[0]
        base = self._log_weights(state) - variance / (2 * self.sigma**2)
        return _normalise(_normal(y, mean[:, None], self.sigma) + base[:, None])

    def _divergence_from_prior(self, state: Array) -> float:
        mean, ratio = state[1] / state[0], 1 / (state[0] * self.s0**2)
        total = (ratio + ((mean - self.m0) / self.s0) ** 2 - 1 - np.log(ratio)).sum() / 2
        if self.dirichlet:
            total += _log_beta(self.alpha) - _log_beta(state[2])
            total += (state[2] - self.alpha) @ self._log_weights(state)
        return float(total)


def _normal(x: Array, mean: Array | float, sd: Array | float) -> Array:
    return np.asarray(-0.5 * ((x - mean) / sd) ** 2 - (np.log(sd) + _LOG_2PI / 2))


def _log_beta(alpha: Array) -> float:
    return float(gammaln(alpha).sum() - gammaln(alpha.sum()))


def _dirichlet(theta: Array, alpha: Array) -> Array:
    return np.asarray(np.log(theta) @ (alpha - 1) - _log_beta(alpha))


def _normalise(logs: Array) -> tuple[Array, float]:
    """Each column as probabilities, and the sum of the columns' log totals."""
    largest = logs.max(axis=0)
    shares = np.exp(logs - largest)
    totals = shares.sum(axis=0)
    return shares / totals, float((largest + np.log(totals)).sum())
