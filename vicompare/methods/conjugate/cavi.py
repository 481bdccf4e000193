"""Coordinate-ascent VI (Blei, Kucukelbir and McAuliffe, 2017), for two conjugate models."""

from vicompare.common.sections import Count, Positive
from vicompare.fit import Array, Fit, Line, Problem, Traits
from vicompare.methods.conjugate.family import Family
from vicompare.methods.conjugate.fitting import ConjugateFitting, ConjugateOptions


class Options(ConjugateOptions):
    iter: Count = 1000
    tol: Positive = 1e-6
    starts: Count = 5


TRAITS = Traits(
    effort=0.5,
    factorised=lambda options: True,
    differentiates=False,
)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    fitting = ConjugateFitting(problem, options, seed)
    family = fitting.family
    runs = [
        ascend(family, family.start(fitting.rng), options.iter, options.tol)
        for _ in range(options.starts)
    ]
    state, elbos = max(runs, key=lambda run: run[1][-1])
    warnings = []
    if len(elbos) > options.iter:
        warnings.append(f"The ELBO was still rising after {options.iter:,} iterations.")
    trace = Line.thinned("", range(len(elbos)), elbos)
    return fitting.finish(state, trace, warnings, sum(len(run[1]) - 1 for run in runs))


def ascend(family: Family, state: Array, most: int, tolerance: float) -> tuple[Array, list[float]]:
    """The final state, and the ELBO at the start and after each sweep."""
    state = state.copy()
    target, elbo = family.step(state, family.y)
    elbos = [elbo]
    for _ in range(most):
        for block in family.blocks:
            state[block] = target[block]
            target, elbo = family.step(state, family.y)
        elbos.append(elbo)
        if elbo - elbos[-2] < tolerance:
            break
    return state, elbos
