"""Carrying Gaussian draws towards a skewed density, by a map whose Jacobian is 1.

Let log p be a Gaussian's plus U, and give each draw z a Gaussian speed v. Along the orbit
z cos t + v sin t, a quartic U is a sum of waves of frequencies up to 4. A kick to the speed of
a ∇U at phase t changes the Gaussian energy by a dU/dt, to first order. Four kicks can therefore add
up to U itself, less its average over the orbit, and that cancels it from the importance weight.
Each kick is a shear, so the weight stays exact however far U is from a quartic.
"""

from collections.abc import Callable

import numpy as np

from vicompare.fit import Array


def _kicks() -> list[tuple[float, float]]:
    """Phases ∓t and sizes ±a with Σ 2 a k sin(k t) = 1 for k = 1 to 4.

    In c = cos t, with weights 2 a sin t, that is a two-point Gauss rule with these moments.
    """
    moments = np.array([1, 1 / 4, 1 / 3, 5 / 32])
    constant, linear = np.linalg.solve([moments[:2], moments[1:3]], -moments[2:])
    cosines = np.roots([1, linear, constant])
    phases = np.arccos(cosines)
    sizes = np.linalg.solve([np.ones(2), cosines], moments[:2]) / (2 * np.sin(phases))
    pairs = sorted(zip(phases.tolist(), sizes.tolist(), strict=True), reverse=True)
    return [kick for phase, size in pairs for kick in ((-phase, size), (phase, -size))]


_KICKS = _kicks()


def bend(offsets: Array, speeds: Array, pull: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Both are draws from the centred Gaussian. `pull` is its covariance times ∇U."""
    for phase, size in _KICKS:
        kick = size * pull(offsets * np.cos(phase) + speeds * np.sin(phase))
        offsets, speeds = offsets - kick * np.sin(phase), speeds + kick * np.cos(phase)
    return offsets, speeds
