"""Stan's ADVI with a full covariance matrix."""

from vicompare.fit import Fit, Problem, Traits
from vicompare.methods.advi.fitting import AdviOptions, fit_advi

Options = AdviOptions
TRAITS = Traits(effort=2, quadratic=lambda options: True)


def fit(problem: Problem, options: AdviOptions, seed: int) -> Fit:
    return fit_advi(problem, options, seed, "fullrank")
