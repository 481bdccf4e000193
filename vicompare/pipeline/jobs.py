"""Each planned fit as a job for the graph: the tasks that it orders, and what it makes of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from vicompare.execution.graph import Job, Order, Steps
from vicompare.execution.task import Call
from vicompare.fit import Fit, Given
from vicompare.pipeline.finished import Finished, from_parts
from vicompare.pipeline.inputs import Inputs
from vicompare.pipeline.plan import Plan, PlannedFit
from vicompare.results.records import FitName
from vicompare.storage import digest


def jobs_for(plan: Plan, inputs: Inputs, parameters: int) -> dict[FitName, Job[Finished]]:
    return {
        fit.name: Job(fit.needs, partial(_ordinary, inputs, fit))
        for fit in plan.longest_first(parameters)
    }


def order_of(inputs: Inputs, fit: PlannedFit) -> Order:
    call = Call(
        method=fit.entry.method,
        options=fit.entry.options.model_dump(exclude_none=True),
        draws=inputs.draws_of(fit.entry),
        seed=fit.seed,
        weigh=fit.weigh,
    )
    return Order(call=call, timeout=inputs.experiment.settings.timeout)


def in_parts(order: Order, count: int) -> list[Order]:
    return [replace(order, call=replace(order.call, part=part)) for part in range(count)]


def _ordinary(inputs: Inputs, fit: PlannedFit, needed: Sequence[Finished]) -> Steps[Finished]:
    order = order_of(inputs, fit)
    usable = {n: f for n, f in zip(fit.needs, needed, strict=True) if not f.outcome.failure}
    if usable:
        fits = {name.method: inputs.relabelled(done.load()) for name, done in usable.items()}
        given = Given({name: Fit(whole.names, whole.draws, 0) for name, whole in fits.items()})
        key = digest([done.key for done in usable.values()], inputs.experiment.settings.relabel)
        order = replace(order, given=given, given_key=key)
    return from_parts((yield in_parts(order, fit.traits.parts(fit.entry.options))))
