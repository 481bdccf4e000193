"""The ELBO on fixed draws, as a function of a step away from a given Gaussian."""

import numpy as np

from vicompare.fit import Array, FitFailed
from vicompare.numerics.gaussian import Gaussian
from vicompare.numerics.target import Target


class FixedElbo:
    """A step is measured in the start's own scale, so the problem is close to a round bowl.

    It holds the mean's shift, the logs of the factors on the scale's diagonal, and for a
    full-rank start the entries below that diagonal.
    """

    def __init__(
        self, density: Target, start: Gaussian, normals: Array, steering: Array | None
    ) -> None:
        self.density, self.start, self.normals = density, start, normals
        self._steering = start.scale if steering is None else steering
        size = density.size
        self._full = start.scale.ndim == 2
        self._below = np.tril_indices(size if self._full else 0, -1)
        self.origin = np.zeros(2 * size + len(self._below[0]))

    def gaussian(self, step: Array) -> Gaussian:
        size = self.density.size
        shift, diagonal = step[:size], np.exp(step[size : 2 * size] / np.sqrt(2))
        steering = self._steering
        mean = self.start.mean + (steering @ shift if steering.ndim == 2 else steering * shift)
        if not self._full:
            return Gaussian(mean, self.start.scale * diagonal)
        factor = np.diag(diagonal)
        factor[self._below] = step[2 * size :]
        return Gaussian(mean, self.start.scale @ factor)

    def __call__(self, step: Array) -> tuple[float, Array] | None:
        q, size = self.gaussian(step), self.density.size
        if (found := self.density.gradients(q.place(self.normals))) is None:
            return None
        log_p, slopes = found
        value = float(np.mean(log_p - q.log_q(self.normals)))
        slope, steering = slopes.mean(axis=0), self._steering
        by_shift = slope @ steering if steering.ndim == 2 else slope * steering
        if self._full:
            by_factor = self.start.scale.T @ (slopes.T @ self.normals) / len(slopes)
            diagonal, below = np.diag(by_factor), by_factor[self._below]
        else:
            diagonal, below = self.start.scale * (slopes * self.normals).mean(axis=0), np.empty(0)
        # The sqrt(2) gives these the same curvature as the rest; the 1 is the entropy's.
        by_diagonal = (diagonal * np.exp(step[size : 2 * size] / np.sqrt(2)) + 1) / np.sqrt(2)
        gradient = np.concatenate([by_shift, by_diagonal, below])
        return (value, gradient) if np.isfinite(value) and np.isfinite(gradient).all() else None


def mean_ratio(density: Target, q: Gaussian, normals: Array) -> float:
    """The ELBO on these draws, or minus infinity."""
    value = float(q.log_ratios(density, normals).mean())
    return value if np.isfinite(value) else -np.inf


def shrunk_to_fit(density: Target, q: Gaussian, normals: Array) -> Gaussian:
    """`q`, narrowed until the density is finite at every one of its fixed draws."""
    for _ in range(60):
        if density.gradients(q.place(normals)) is not None:
            return q
        q = Gaussian(q.mean, 0.7 * q.scale)
    raise FitFailed(
        "The log density is not finite close to the best point found. "
        "Declare the parameters' constraints, so that every unconstrained value is allowed."
    )
