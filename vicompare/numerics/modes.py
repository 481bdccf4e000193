"""The modes of a density, each with the Gaussian that its curvature gives."""

from collections import deque
from itertools import islice

import numpy as np

from vicompare.fit import Array
from vicompare.numerics.gaussian import Gaussian
from vicompare.numerics.lbfgs import Iterate, climb
from vicompare.numerics.target import Target

_MODE_ITERATIONS = 500


def laplace_starts(density: Target, points: list[Array]) -> list[Gaussian]:
    """A Gaussian at each distinct mode that is reached from the points."""
    found: list[Gaussian] = []

    def is_known(point: Array) -> bool:
        return any(np.abs(np.linalg.solve(q.scale, point - q.mean)).max() < 1 for q in found)

    for point in points:
        q: Gaussian | None = Gaussian(point, np.ones(density.size))
        # The second search runs in whitened coordinates, which is what bad conditioning needs.
        for _ in range(2):
            mode = _find_mode(density, q) if q else None
            if q is None or mode is None or is_known(mode):
                q = None
                break
            q = _curvature_at(density, mode, q.sd)
        if q:
            found.append(q)
    return found


def _find_mode(density: Target, q: Gaussian) -> Array | None:
    def objective(whitened: Array) -> tuple[float, Array] | None:
        if (found := density.gradients(q.place(whitened[None]))) is None:
            return None
        return found[0][0], found[1][0] * q.scale if q.scale.ndim == 1 else found[1][0] @ q.scale

    path = islice(climb(objective, np.zeros(density.size), 1e-6), _MODE_ITERATIONS)
    last: deque[Iterate] = deque(path, maxlen=1)
    return q.place(last[0].point[None])[0] if last else None


def _curvature_at(density: Target, mode: Array, sd: Array) -> Gaussian | None:
    steps = np.maximum(1e-4 * np.minimum(sd, 1), 1e-9 * np.abs(mode))
    found = density.gradients(mode + np.concatenate([np.diag(steps), -np.diag(steps)]))
    if found is None:
        return None
    above, below = np.split(found[1], 2)
    precision = (below - above) / (2 * steps[:, None])
    root = np.sqrt(np.abs(np.diag(precision)))
    scaled = (precision + precision.T) / 2 / root / root[:, None]
    if not np.isfinite(scaled).all():
        return None
    eigenvalues, vectors = np.linalg.eigh(scaled)
    covariance = vectors / np.maximum(np.abs(eigenvalues), 1e-10) @ vectors.T
    try:
        return Gaussian(mode, np.linalg.cholesky(covariance) / root[:, None])
    except np.linalg.LinAlgError:
        return None
