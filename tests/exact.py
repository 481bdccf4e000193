"""Right answers for one-dimensional posteriors, by quadrature on the unconstrained scale."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, special, stats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(301)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@dataclass(frozen=True)
class Target:
    log_p: object  # with every constant, and the Jacobian
    constrain: object

    def elbo(self, mean, sd):
        return _WEIGHTS @ self.log_p(mean + sd * _NODES) + stats.norm.entropy(scale=sd)

    def moments(self, mean, sd):
        """Of the constrained draws of a Gaussian."""
        values = self.constrain(mean + sd * _NODES)
        centre = _WEIGHTS @ values
        return centre, np.sqrt(_WEIGHTS @ (values - centre) ** 2)

    def log_evidence(self):
        return np.log(self._integral(0))

    def laplace(self):
        mode, h = optimize.minimize_scalar(lambda x: -self.log_p(x), tol=1e-12).x, 1e-4
        curvature = (2 * self.log_p(mode) - self.log_p(mode + h) - self.log_p(mode - h)) / h**2
        return mode, curvature**-0.5

    def reverse_kl(self):
        best = optimize.minimize(lambda p: -self.elbo(p[0], np.exp(p[1])), [0, 0]).x
        return best[0], np.exp(best[1])

    def forward_kl(self):
        mean, square = (self._integral(power) / self._integral(0) for power in (1, 2))
        return mean, np.sqrt(square - mean**2)

    def _integral(self, power):
        return integrate.quad(lambda x: x**power * np.exp(self.log_p(x)), -20, 20, points=[0])[0]


TARGETS = {
    "bernoulli": Target(
        lambda x: 3 * special.log_expit(x) + 9 * special.log_expit(-x), special.expit
    ),
    "skew_normal": Target(
        lambda x: np.log(2) + stats.norm.logpdf(x) + special.log_ndtr(10 * x), lambda x: x
    ),
}
