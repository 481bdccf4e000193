"""A Gaussian on the unconstrained scale, and how one becomes a Fit."""

import math
import time
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from vicompare.methods.base import Array, Fit, FitFailed, Trace, Weights
from vicompare.methods.density import Density, NoConstant, Unchecked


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

    def log_ratios(self, density: Density, normals: Array) -> Array:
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


class GaussianFitting:
    """The steps around a method that fits a Gaussian in this process: check, time, draw."""

    def __init__(self, density: Density) -> None:
        self.density = density
        self.rng = np.random.default_rng(density.seed)
        self.warnings: list[str] = []
        self.note = ""
        self.constant: float | None = None
        try:
            self.constant = density.constant()
        except Unchecked as reason:
            self.note = f"No ELBO. {reason}"
            if not isinstance(reason, NoConstant):
                self.warnings.append("stanli could not be checked against the compiled program.")
        self._started = time.process_time()

    def finish(self, q: Gaussian, trace: Trace | None = None, **counts: int) -> Fit:
        density, wanted = self.density, self.density.problem.draws
        counts |= {name: count for name, count in density.evaluations.items() if count}
        normals = stratified_normals(wanted, density.size, self.rng)
        points, fitted = q.place(normals), time.process_time()
        names, draws = density.constrain(points)
        if len(draws) < wanted / 2:
            raise FitFailed("The program rejects most draws from the fitted Gaussian.")
        if len(draws) < wanted:
            self.warnings.append(f"The program rejected {wanted - len(draws):,} of the draws.")

        def weigh() -> Weights:
            independent = self.rng.standard_normal(normals.shape)
            return Weights(q.log_ratios(density, independent), self.constant, note=self.note)

        return Fit(
            names,
            draws[None],
            fitted - self._started,
            output_seconds=time.process_time() - fitted,
            trace=trace,
            warnings=tuple(self.warnings),
            counts=counts,
            weigh=weigh,
        )
