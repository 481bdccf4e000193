"""Stan's NUTS sampler. Beside `fit`, it has the steps that a warm start is made of."""

from vicompare.fit import Fit, Problem
from vicompare.methods.mcmc.sampling import TRAITS, Options, fit

__all__ = ["TRAITS", "Options", "fit", "prepare", "survey"]


def prepare(problem: Problem, options: Options, seed: int) -> Fit:
    from vicompare.methods.mcmc import starting  # most runs never need it

    return starting.prepare(problem, options, seed)


def survey(problem: Problem, options: Options, seed: int) -> Fit:
    from vicompare.methods.mcmc import starting

    return starting.survey(problem, options, seed)
