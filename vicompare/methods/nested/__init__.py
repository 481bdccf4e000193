"""Integrate the groups out, and importance-sample the few global parameters that are left.

The idea is that of INLA, TMB and lme4. Here the structure is found from the program's gradients.
Start reading in `fitting`. All but `options` and `suiting` are slow to import, for SciPy.
"""

from vicompare.fit import Fit, Problem, Traits
from vicompare.methods.nested.options import Options

TRAITS = Traits(advice="more `effective_draws`, other `globals`, or MCMC", effort=2)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    from vicompare.methods.nested.fitting import fit_nested  # SciPy would slow reading a config

    return fit_nested(problem, options, seed)
