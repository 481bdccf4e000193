"""Integrate the groups out, and importance-sample the few global parameters that are left.

The idea is that of INLA, TMB and lme4. Here the structure is found from the program's gradients.
Start reading in `fitting`. All modules but this and `suiting` are slow to import, for SciPy.
"""

from typing import Annotated

from pydantic import Field

from vicompare.common.sections import Count, Names
from vicompare.config.method_options import DrawingOptions, Inits
from vicompare.fit import Fit, Problem, Traits


class Options(DrawingOptions):
    globals: Names | None = None
    effective_draws: Annotated[Count, Field(ge=100)] | None = None
    starts: Count | None = None
    inits: Inits = 2.0


TRAITS = Traits(advice="more `effective_draws`, other `globals`, or MCMC", effort=2)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    from vicompare.methods.nested.fitting import fit_nested  # SciPy would slow reading a config

    return fit_nested(problem, options, seed)
