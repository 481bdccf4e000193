"""Stan's ADVI with independent Gaussians."""

from vicompare.fit import Fit, Problem, Traits
from vicompare.methods.advi.fitting import AdviOptions, fit_advi

Options = AdviOptions
TRAITS = Traits(factorised=lambda options: True)


def fit(problem: Problem, options: AdviOptions, seed: int) -> Fit:
    return fit_advi(problem, options, seed, "meanfield")
