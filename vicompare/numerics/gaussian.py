"""A Gaussian on the unconstrained scale, and standard normals with little noise."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from vicompare.fit import Array
from vicompare.numerics.target import Target


@dataclass(frozen=True)
class Gaussian:
    mean: Array
    scale: Array  # standard deviations, or the lower Cholesky factor of the covariance

    @property
    def sd(self) -> Array:
        return self.scale if self.scale.ndim == 1 else np.linalg.norm(self.scale, axis=1)

    def place(self, normals: Array) -> Array:
        return self.mean + (
            normals * self.scale if self.scale.ndim == 1 else normals @ self.scale.T
        )

    def log_q(self, normals: Array) -> Array:
        diagonal = self.scale if self.scale.ndim == 1 else np.diag(self.scale)
        constant = np.log(diagonal).sum() + len(diagonal) * math.log(2 * math.pi) / 2
        return np.asarray(-(normals**2).sum(axis=1) / 2 - constant)

    def log_ratios(self, density: Target, normals: Array) -> Array:
        return density.log_p(self.place(normals)) - self.log_q(normals)


def balanced_normals(count: int, size: int, rng: np.random.Generator) -> Array:
    """Standard normals with far less noise than independent ones.

    Each coordinate takes evenly spaced quantiles and every row has its mirror image. Where there
    are enough rows, the covariance is made exactly the identity.
    """
    half = (count + 1) // 2
    quantiles = np.array([NormalDist().inv_cdf(0.5 + (i + 0.5) / (2 * half)) for i in range(half)])
    rows = rng.permuted(np.tile(quantiles, (size, 1)), axis=1).T
    rows = rows * rng.choice([-1.0, 1.0], rows.shape) / np.sqrt(np.mean(quantiles**2))
    if size + 2 <= half and size <= 1000:
        eigenvalues, vectors = np.linalg.eigh(rows.T @ rows / half)
        rows = rows @ (vectors / np.sqrt(eigenvalues)) @ vectors.T
    return np.concatenate([rows, -rows])[:count]


def stratified_normals(count: int, size: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube: each row is standard normal, and each column has no gaps or clumps."""
    shares = np.clip((np.arange(count) + rng.random(count)) / count, 1e-16, 1 - 1e-16)
    column = np.array(list(map(NormalDist().inv_cdf, shares.tolist())))
    return rng.permuted(np.tile(column, (size, 1)), axis=1).T * rng.choice([-1.0, 1.0], size)
