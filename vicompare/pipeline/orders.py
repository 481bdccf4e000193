"""A planned fit as orders for the graph."""

from dataclasses import replace

from vicompare.execution.graph import Order
from vicompare.execution.task import Call
from vicompare.pipeline.inputs import Inputs
from vicompare.pipeline.plan import PlannedFit


def order_of(inputs: Inputs, fit: PlannedFit) -> Order:
    call = Call(
        method=fit.entry.method,
        options=fit.entry.options.model_dump(exclude_none=True, exclude={"resample"}),
        draws=inputs.draws_of(fit.entry),
        seed=fit.seed,
        weigh=fit.weigh or fit.resamples,
    )
    timeout = inputs.experiment.settings.timeout
    return Order(call=call, timeout=timeout, threads=fit.entry.options.threads)


def in_parts(order: Order, count: int) -> list[Order]:
    return [replace(order, call=replace(order.call, part=part)) for part in range(count)]
