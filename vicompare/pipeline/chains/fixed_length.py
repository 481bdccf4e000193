"""MCMC with `start` or `reparameterise`: adapted in rounds, and then run for so many draws."""

from dataclasses import replace
from typing import Any

from vicompare.execution.graph import Steps
from vicompare.fit import Fit
from vicompare.judging.verdicts import DIVERGENT_LIMIT
from vicompare.pipeline.chains import adaptation
from vicompare.pipeline.chains.adaptation import Chains
from vicompare.pipeline.chains.ledger import Ledger
from vicompare.pipeline.chains.starts import ChainStart
from vicompare.pipeline.fits.outcomes import Finished, joined_chains
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.plan import PlannedFit, order_of
from vicompare.results.records import FitName

_TRIAL = 150  # draws of each chain: enough to show one divergence in 200
_MOST_ROUNDS = 3  # the trial, the rest, and one fresh start


def fixed_length(
    inputs: Inputs, planned: PlannedFit, needed: dict[FitName, Finished]
) -> Steps[Finished]:
    ledger, parameters = Ledger(order_of(inputs, planned), needed), inputs.declarations.parameters
    options, sources = ledger.options, {name.method: done for name, done in needed.items()}
    bounded = tuple(inputs.program.bounded_parameters) if options.reparameterise else None
    chains = Chains(bounded=bounded)
    if options.start:
        chains = yield from adaptation.started(ledger, chains, sources, parameters)
    used = [sources[chains.source]] if chains.source else sources.values()
    ledger.cpu_seconds += sum(done.outcome.cpu_seconds for done in used)
    if not (chains.source or options.reparameterise):
        return (yield from ordinary(ledger, chains.fault))
    chains = yield from adaptation.adapted(ledger, chains)
    if not (pilot := chains.last):
        return (yield from without_legs(ledger))
    start = ChainStart.at(pilot.only(parameters), chains.track, options.metric)
    chains, fit = yield from _sampled(ledger, chains)
    warnings = [f"It started cold: {chains.fault}"] if chains.fault else []
    if fit:
        findings = (adaptation.route(chains),) if options.reparameterise else ()
        fit = replace(fit, state=start if options.start else None, findings=findings)
    learned = bool(options.reparameterise)
    return ledger.finished(fit, start=chains.source, warnings=warnings, reparameterised=learned)


def ordinary(ledger: Ledger, why: str, **facts: Any) -> Steps[Finished]:
    parts = yield from ledger.run("sampling", None, None, ledger.options.chains)
    warnings = [f"It warmed up in the ordinary way: {why}"]
    return ledger.finished(joined_chains(parts) if parts else None, warnings=warnings, **facts)


def without_legs(ledger: Ledger, **facts: Any) -> Steps[Finished]:
    """After adaptation has failed. Plain MCMC is tried, unless time is up."""
    if ledger.last.timed_out:
        return ledger.finished(None)
    return (yield from ordinary(ledger, ledger.last.failure, **facts))


def _sampled(ledger: Ledger, chains: Chains) -> Steps[tuple[Chains, Fit | None]]:
    """After a trial, or at the end if it diverged, it may mend what it can and start over."""
    options = ledger.options
    thin, wanted = options.thin or 1, options.kept_draws(ledger.order.call.draws)
    own: dict[str, Any] = {"thin": thin}
    if options.adapt_engaged is False and options.step_size:
        own |= {"step_size": options.step_size, "adapt_engaged": False, "adapt_delta": None}
    tuning = own
    if options.iter_warmup and chains.source:  # when cold, it went to Stan's own first warm-up
        tuning = {"iter_warmup": options.iter_warmup, "adapt_engaged": options.adapt_engaged} | own
    size = min(_TRIAL, wanted)
    kept: list[Fit] = []
    for number in range(1, _MOST_ROUNDS + 1):
        more = own if number > 1 else tuning
        chains = yield from adaptation.advanced(
            ledger, chains, f"draws {number}", size * thin, **more
        )
        if chains.last is None:
            return chains, None
        draws = joined_chains([*kept, chains.last], in_time=True)
        size = wanted - draws.draws.shape[1]
        if number == _MOST_ROUNDS or not (size or adaptation.diverges(draws, DIVERGENT_LIMIT)):
            break
        before, chains = chains, adaptation.careful(adaptation.reviewed(ledger, chains))
        if chains.step_size != before.step_size:
            size, kept = wanted, []
        elif size:
            kept = [draws]
        else:
            break
    return chains, draws
