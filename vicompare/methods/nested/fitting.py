"""`nested` from start to finish.

1. Find the *pattern*: which parameters depend on which (`structure.pattern`).
2. List the ways to *split* them into a few *globals* and many *locals* (`structure.splits`).
3. Give a split its *route*, which integrates the locals out for any value of the globals: by small
   `blocks`, or by one `sparse` Gaussian. Find the *peak* of what is left, the globals' *marginal*,
   and tune the route there (`preparing`).
4. Importance-sample the marginal (`marginal.sampling`), and test at the draws what the route took
   for granted (`checks`). Steps 3 and 4 are an *attempt*. If one leaves *doubts*, the next split
   gets its turn (`attempts`).
5. Resample the best attempt into draws, and warn of whatever is still in doubt.
"""

import time
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from vicompare.common.errors import listed
from vicompare.engine.budget import Budget
from vicompare.engine.density import Density
from vicompare.engine.starts import given_start
from vicompare.fit import Array, Fit, FitFailed, Indices, Problem, Weights
from vicompare.methods.nested.attempts import Attempt, best_attempt
from vicompare.methods.nested.checks import Checker, PatternBroken
from vicompare.methods.nested.marginal.sampling import Sample
from vicompare.methods.nested.marginal.tails import sd_errors
from vicompare.methods.nested.options import Options
from vicompare.methods.nested.preparing import Preparer
from vicompare.methods.nested.structure.layout import Layout
from vicompare.methods.nested.structure.pattern import Pattern, Probe, find_pattern
from vicompare.methods.nested.structure.splits import (
    MOST_GLOBALS,
    no_groups,
    splits_for,
    splits_given,
)

_STARTS = 8  # random points; with locals, a search begins at only the first two that serve
_MOST_SUSPECTS = 200  # coordinates of small variables, which are probed one by one
_OTHER_SCALES = (2, -3)  # logs, at which to look for dependence beside a random point
_LOOKS = 4  # at the pattern; each mends what the checks found wrong with the last
_SHAKY_SD = 0.1  # its relative standard error


def fit_nested(problem: Problem, options: Options, seed: int) -> Fit:
    return fit_density(Density(problem, seed), options)


@np.errstate(all="ignore")
def fit_density(density: Density, options: Options) -> Fit:
    started, rng = time.process_time(), np.random.default_rng(density.seed)
    attempt = _best_attempt(density, options, rng)
    sample, wanted = attempt.sample, density.problem.draws
    warnings = [*attempt.prepared.warnings, *attempt.doubts]
    if not attempt.enough:
        warnings.append(
            f"Its importance weights are worth only {attempt.worth}, so it may have missed part "
            "of the posterior. Try more `effective_draws`, other `globals`, or MCMC."
        )
    counts = {name: count for name, count in density.evaluations.items() if count}

    rows, draws = (part[::-1] for part in sample.resample(wanted, rng))
    charged = time.process_time() - started

    def batches() -> Iterator[Array]:
        """Making the points is charged, and computing the variables from them is not."""
        nonlocal charged
        before = time.process_time()
        for points in sample.drain(rows, draws):
            charged += time.process_time() - before
            yield points
            before = time.process_time()

    names, values, rejected = density.constrain_batches(batches(), wanted)
    if len(rejected) > wanted / 2:
        raise FitFailed("The program rejects most of the draws. Declare every constraint.")
    if rejected:
        warnings.append(f"The program rejected {len(rejected):,} of the draws.")
    if attempt.enough:
        warnings += _shaky_sds(names, values, np.delete(rows, rejected))
    rng.shuffle(values)
    return Fit(
        names,
        values[None],
        charged,
        output_seconds=time.process_time() - started - charged,
        warnings=tuple(warnings),
        findings=(attempt.prepared.finding, f"Its importance weights are worth {attempt.worth}."),
        effective_draws=min(sample.effective, len(values)),
        corrected=True,
        counts=counts | {"values of the globals": len(sample.thetas)},
        weigh=partial(_weigh, sample, wanted),
    )


def _best_attempt(density: Density, options: Options, rng: np.random.Generator) -> Attempt:
    layout = Layout(density.coordinate_names(), density.problem.program)
    chosen = None if options.globals is None else layout.chosen(options.globals)
    starts = [given_start(density, rng, options.inits) for _ in range(options.starts or _STARTS)]
    suspects = layout.smallest(
        np.full(density.size, True), each=MOST_GLOBALS, in_all=_MOST_SUSPECTS
    )

    def look(point: Array, other: Array) -> Pattern:
        if (found := find_pattern(Probe(density, point, other), suspects, rng)) is None:
            raise no_groups(density.size)
        return found

    # Zeros hide products, a short length scale hides a correlation and a long one a basis function.
    moves = rng.uniform(-1, 1, (3, density.size))
    pattern = look(starts[0], starts[0] + moves[0])
    for scale in _OTHER_SCALES:
        there = np.where(layout.bounded & suspects, scale, starts[-1] / 4) + moves[1] / 2
        if density.gradients(there[None]) is not None:
            pattern = Pattern(pattern + look(there, there + 2 * moves[2]))
    budget = Budget(density, "nested", "MCMC with `reparameterise: true`")
    for left in reversed(range(_LOOKS)):
        preparer = Preparer(
            density=density,
            options=options,
            budget=budget,
            checker=Checker(pattern=pattern, rng=rng, may_look_again=left > 0),
            layout=layout,
            starts=starts,
            rng=rng,
        )
        splits = splits_for(pattern, layout) if chosen is None else splits_given(pattern, chosen)
        try:
            return best_attempt(preparer, splits)
        except PatternBroken as broken:
            there, back = look(broken.point, broken.other), look(broken.other, broken.point)
            pattern = Pattern(pattern + there + back)
    raise AssertionError("the last look does not raise")


def _shaky_sds(names: Sequence[str], values: Array, rows: Indices) -> list[str]:
    errors = np.nan_to_num(sd_errors(values, rows))
    shaky = [names[i] for i in np.argsort(-errors) if errors[i] > _SHAKY_SD]
    if not shaky:
        return []
    return [
        f"The sd of {listed(shaky, 3)} rests on a few points far out in a heavy tail. "
        "Go by quantiles, or try more `effective_draws`."
    ]


def _weigh(sample: Sample, count: int) -> Weights:
    """Ratios are those of other methods only where one proposal covers every parameter."""
    own = sample.route.conditional
    if len(own.locals):
        return Weights(None, note="No k-hat or ELBO: no one density gives its draws.")
    thetas = sample.proposal.draw(count, sample.route.rng)
    ratios = own.log_p(thetas, np.empty((count, 0))) - sample.proposal.log_q(thetas)
    return Weights(ratios, note="No ELBO: its draws are resampled from a heavy-tailed proposal.")
