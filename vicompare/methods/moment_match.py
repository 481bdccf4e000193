"""The forward-KL Gaussian: the mean and covariance of the unconstrained reference draws."""

import numpy as np

from vicompare.config.method_options import GaussianFamily, ResamplingOptions
from vicompare.engine.density import Density
from vicompare.engine.gaussian_fitting import GaussianFitting
from vicompare.fit import Fit, FitFailed, Problem, Traits
from vicompare.numerics.gaussian import Gaussian


class Options(ResamplingOptions):
    family: GaussianFamily = "fullrank"


TRAITS = Traits(
    quadratic=lambda options: options.family == "fullrank",
    factorised=lambda options: options.family == "meanfield",
    needs_reference=True,
)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    if (reference := next(iter(problem.given.fits.values()), None)) is None:
        raise FitFailed("It is computed from the reference's draws, and there are none.")
    fitting = GaussianFitting(density := Density(problem, seed, reference))
    points = density.unconstrain(reference.names, reference.flat)
    mean, sd = points.mean(axis=0), points.std(axis=0, ddof=1)
    if not (sd > 0).all():
        raise FitFailed("The reference's draws of a parameter do not vary.")
    if options.family == "meanfield":
        return fitting.finish(Gaussian(mean, sd))
    try:
        factor = np.linalg.cholesky(np.atleast_2d(np.corrcoef(points, rowvar=False)))
    except np.linalg.LinAlgError:
        raise FitFailed(
            "The reference draws' covariance is singular. Use more draws, or `family: meanfield`."
        ) from None
    return fitting.finish(Gaussian(mean, factor * sd[:, None]))
