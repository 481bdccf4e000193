"""`predictive`: the pointwise log likelihood and the replicates, computed after each fit.

They are no part of the fit, so they cost its method nothing, and a cached fit serves as it is.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from vicompare.common.names import base_of, split_index
from vicompare.engine.at_points import AtPoints
from vicompare.execution.graph import Order, Steps
from vicompare.execution.task import Call, load
from vicompare.fit import Fit, FitFailed, Given, Problem
from vicompare.judging.predictions import Predictions
from vicompare.metrics.loo import leave_one_out
from vicompare.pipeline.fits.outcomes import Finished
from vicompare.pipeline.inputs.reading import Inputs

_LARGEST_DOUBLE = 10_000_000  # values of all draws; beyond it single precision halves the memory
_MOST_LOST = 0.01  # of the draws. Those that throw are extreme ones, so more would bias the rest.


def with_predictions(inputs: Inputs, finished: Finished, *, keep: bool) -> Steps[Finished]:
    """`keep` says whether the outputs themselves are wanted, beside LOO."""
    spec = inputs.experiment.settings.predictive
    if spec is None or finished.outcome.failure or not (keep or spec.log_lik):
        return finished
    fit, parameters = finished.load(), inputs.declarations.parameters
    own = fit.only(parameters)
    if len(fit.flat) == 1:
        return finished
    missing = sorted(set(parameters) - set(map(base_of, own.names)))
    if missing and fit.rounding is not None:  # files; in a fit it has size zero
        return _noting(finished, f"its draws lack {missing[0]}.")
    given = Given({"fit": own}, fit.weights.own if fit.weights else None)
    call = Call(
        method=f"{__name__}:{predict.__name__}",
        options={"log_lik": spec.log_lik, "replicates": keep and spec.replicates, "keep": keep},
        draws=len(fit.flat),
        seed=inputs.experiment.settings.seed,
    )
    del fit, own
    (done,) = yield [Order(call=call, timeout=None, given=given, given_key=finished.key)]
    outcome = replace(finished.outcome, lasting=finished.outcome.lasting and done.outcome.lasting)
    if done.outcome.failure:
        return _noting(replace(finished, outcome=outcome), done.outcome.failure)
    return replace(finished, outcome=outcome, predictions=lambda: load(done.file, "fit").state)


def _noting(finished: Finished, reason: str) -> Finished:
    notes = [*finished.facts.get("notes", ()), f"No predictions: {reason}"]
    return replace(finished, facts={**finished.facts, "notes": notes})


def predict(problem: Problem, options: dict[str, Any], seed: int) -> Fit:
    """In a process of its own. The state is the result."""
    fit, wanted = problem.given.fits["fit"], [options["log_lik"], options["replicates"]]
    at, ratios = AtPoints.of(problem, seed), problem.given.state
    outputs = at.outputs(fit.flat, fit.names, variables=list(filter(None, wanted)))
    names, draws = outputs.names, len(fit.flat)
    table = outputs.table("f8" if draws * len(names) < _LARGEST_DOUBLE else "f4")
    # An exception in any generated quantity costs that draw all of them.
    lost = [row for row in outputs.failures if np.isnan(table[row]).all()]
    cause = problem.program.with_user_paths(outputs.failures[lost[0]]).rstrip(".") if lost else ""
    loss = f"{len(lost):,} of {draws:,} draws, at which the program threw: {cause}."
    if len(lost) > _MOST_LOST * draws:
        raise FitFailed(f"they would lack {loss}")
    log_lik, replicates = (_shaped(names, table, variable, fit) for variable in wanted)
    pointwise = None
    if log_lik is not None:
        ratios = np.zeros(draws) if ratios is None else ratios.copy()
        ratios[lost] = -np.inf
        pointwise = leave_one_out(table[:, _span(names, options["log_lik"])], ratios)
    predictions = Predictions(
        pointwise=pointwise,
        note=f"Its LOO leaves out {loss}" if lost else "",
        weighted=problem.given.state is not None,
        log_lik=log_lik if options["keep"] else None,
        replicates=replicates,
    )
    return Fit((), np.empty((0, 0, 0)), 0, state=predictions)


def _span(names: tuple[str, ...], variable: str) -> slice:
    columns = [index for index, name in enumerate(names) if base_of(name) == variable]
    return slice(columns[0], columns[-1] + 1) if columns else slice(0)


def _shaped(names: tuple[str, ...], table: Any, variable: str | None, fit: Fit) -> Any:
    """As chain, draw and its own axes. Stan writes the first index fastest."""
    if not variable or not (elements := names[(span := _span(names, variable))]):
        return None
    shape = split_index(elements[-1])[1]
    values = table[:, span].reshape(*fit.draws.shape[:2], *reversed(shape))
    return values.transpose(0, 1, *reversed(range(2, values.ndim)))
