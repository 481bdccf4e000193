"""Stan's ADVI with a full covariance matrix."""

from vicompare.fit import Fit, Problem, Traits
from vicompare.methods.advi.fitting import AdviOptions, fit_advi

Options = AdviOptions
TRAITS = Traits(
    advice="a smaller `tol_rel_obj` with more `grad_samples`, or parameters scaled to be near 1",
    effort=2,
    quadratic=lambda options: True,
)


def fit(problem: Problem, options: AdviOptions, seed: int) -> Fit:
    return fit_advi(problem, options, seed, "fullrank")
