"""MCMC that takes its initial values and its metric from another fit."""

from dataclasses import replace

from vicompare.engine.chains import BRIEF_WARMUP, Leg
from vicompare.execution.graph import Steps
from vicompare.fit import Given
from vicompare.pipeline.chains.ledger import Ledger
from vicompare.pipeline.chains.legs import PILOT_DRAWS, Chains
from vicompare.pipeline.fits.outcomes import Finished, joined_chains
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.plan import PlannedFit, order_of
from vicompare.results.records import FitName

_STILL_MOVING = 3  # a change in the metric's scale after which another pilot pays


def warm_started(
    inputs: Inputs, planned: PlannedFit, needed: dict[FitName, Finished]
) -> Steps[Finished]:
    sources = {name.method: done for name, done in needed.items()}
    ledger = Ledger(order_of(inputs, planned), needed)
    chains = Chains(ledger, inputs.declarations.parameters)
    yield from chains.begin(sources)
    moving = chains.source and chains.last_change > _STILL_MOVING
    if moving and (yield from chains.leg("second pilot", 2 * PILOT_DRAWS, traced=True)):
        chains.forget_older_legs()
        chains.retune(always=True)
    if ledger.last.timed_out:
        return ledger.finished(None)

    options = ledger.order.call.options
    brief = chains.start and "iter_warmup" not in options
    given = Given(state=Leg(start=chains.start))
    parts = yield from ledger.run(
        "sampling", given, chains.count, {"iter_warmup": BRIEF_WARMUP} if brief else {}
    )
    used = [sources[chains.source]] if chains.source else sources.values()
    ledger.cpu_seconds += sum(done.outcome.cpu_seconds for done in used)
    if not parts:
        return ledger.finished(None)
    warnings = [] if chains.source else [f"It warmed up in the ordinary way: {chains.fault}"]
    fit = replace(joined_chains(parts), state=chains.start)
    return ledger.finished(fit, start=chains.source, warnings=warnings)
