"""The quick reference: adapted chains that run in rounds, until the verdicts are settled."""

import math
from dataclasses import replace
from typing import Any

from vicompare.common.errors import listed
from vicompare.common.progress import Progress
from vicompare.execution.graph import Steps
from vicompare.fit import Fit
from vicompare.judging.description import Describer
from vicompare.judging.settling import Settler, Standing
from vicompare.judging.verdicts import DIVERGENT_LIMIT
from vicompare.pipeline.chains import adaptation, second_modes
from vicompare.pipeline.chains.adaptation import PILOT, Chains, diverges
from vicompare.pipeline.chains.fixed_length import without_legs
from vicompare.pipeline.chains.ledger import Ledger
from vicompare.pipeline.chains.starts import ChainStart
from vicompare.pipeline.fits.outcomes import Finished, joined_chains
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.plan import PlannedFit, Request, order_of
from vicompare.pipeline.preflight.probe import choose_variables
from vicompare.results.records import FitName, Quick

_SMALLEST_ROUND = 75  # draws of each chain; starting one has a price of its own
_FEWEST = 25  # and a remainder of fewer is not drawn
_GROWTH = 2  # a round has at most so many times the draws so far, whose ESS is a rough guide
_REVIEWED_ROUNDS = 3  # after which the coordinates stay, and no draws are dropped
_WITH_TIMEOUT = 5  # times `draws`, which bounds the memory
_SUMMARY_ESS = 1000  # where the chains' own summaries are wanted, and not only verdicts
_SPARE_TIME = 0.8  # of what is left of `timeout`


def quick_reference(
    inputs: Inputs,
    planned: PlannedFit,
    needed: dict[FitName, Finished],
    request: Request,
    progress: Progress,
) -> Steps[Finished]:
    settings, parameters = inputs.experiment.settings, inputs.declarations.parameters
    ledger = Ledger(order_of(inputs, planned), needed, settings.relabel)
    fits = {name: done for name, done in needed.items() if not done.outcome.failure}
    sources = {name.method: done for name, done in needed.items() if name.repeat == 1}
    with progress.working("Quick reference, round 1"):
        chains = Chains(bounded=tuple(inputs.program.bounded_parameters))
        chains = yield from adaptation.started(ledger, chains, sources, parameters)
        chains = yield from adaptation.adapted(ledger, chains)
    if (draws := chains.last) is None:
        return (yield from without_legs(ledger, quick=Quick(rounds=1, ending="draws")))
    settler, settles = _settler(inputs, draws, fits), request.settle and bool(fits)
    most = settings.draws * (_WITH_TIMEOUT if settings.timeout else 1)
    left, pace = math.ceil(most / len(draws.draws)), ledger.last.wall_seconds / PILOT
    rounds, notes = 1, [f"It started cold: {chains.fault}"] if chains.fault else []
    # Cold chains are their own guard.
    doubts: list[second_modes.Doubt] | None = None if chains.source else []
    ending: Any = ""
    while True:
        standing = settler.look(inputs.relabelled(draws), 1 + left / draws.draws.shape[1])
        size, ending = _next_round(standing, draws, settles, left, ledger, pace)
        # The guard is cheapest last, against the most draws, unless time may be up by then.
        if doubts is None and (ending or (settings.timeout and rounds > 1)):
            with progress.working("Quick reference, looking for other modes"):
                doubts = yield from second_modes.doubts_about(
                    inputs, ledger, chains, draws, fits, standing.any_good
                )
        if ending:
            break
        still = listed(dict.fromkeys(name.method for name in standing.unsettled), 3)
        title, before = f"round {rounds + 1}", adaptation.careful(chains)
        with progress.working(f"Quick reference, {title}{still and f'; open: {still}'}"):
            after = yield from adaptation.advanced(ledger, before, title, size)
        if after.last is None:
            ending = "timeout" if ledger.last.timed_out else "failure"
            notes += [f"{title.capitalize()} failed: {ledger.last.failure}"] * (ending == "failure")
            break
        rounds, left, pace = rounds + 1, left - size, ledger.last.wall_seconds / size
        chains = adaptation.reviewed(ledger, after) if rounds <= _REVIEWED_ROUNDS else after
        # Early draws that diverged, where later ones do not, were still warming up.
        early = rounds <= _REVIEWED_ROUNDS and diverges(draws, DIVERGENT_LIMIT)
        mended = early and not diverges(after.last, DIVERGENT_LIMIT)
        draws = after.last if mended else joined_chains([draws, after.last], in_time=True)
    unguarded = [second_modes.Doubt(False, None)]
    apart, at_a_mode = second_modes.still_apart(
        inputs, unguarded if doubts is None else doubts, draws
    )
    quick = Quick(rounds=rounds, ending="modes" if at_a_mode else ending, apart=apart)
    start = ChainStart.at(draws.only(parameters), chains.track, None)
    fit = replace(draws, state=start, counts={})
    return ledger.finished(fit, start=chains.source, quick=quick, notes=notes, reparameterised=True)


def _next_round(
    standing: Standing, draws: Fit, settles: bool, left: int, ledger: Ledger, pace: float
) -> tuple[int, str]:
    """The draws of each chain that seem needed, or why there are no more. `pace` is in seconds."""
    if settles:
        factor = min(standing.unsettled.values(), default=0)
    else:  # chains with a fault get twice the ESS in which to lose it
        wanted = _SUMMARY_ESS * (2 if standing.health.findings else 1)
        shortfall = wanted / (standing.health.min_ess_bulk or 1)
        factor = 1.1 * shortfall if shortfall > 1 else 0
    if not factor:
        return 0, "settled" if settles else "precise"
    size = max(math.ceil(draws.draws.shape[1] * min(factor - 1, _GROWTH)), _SMALLEST_ROUND)
    if (size := min(size, left)) < _FEWEST:
        return 0, "draws"
    if ledger.seconds_left and size * pace > _SPARE_TIME * ledger.seconds_left:
        ledger.lasting = False  # a faster machine would draw more
        size = int(_SPARE_TIME * ledger.seconds_left / pace)
    return (size, "") if size >= _FEWEST else (0, "timeout")


def _settler(inputs: Inputs, draws: Fit, fits: dict[FitName, Finished]) -> Settler:
    describer = Describer(
        variables=choose_variables(inputs, draws.names), parameters=inputs.declarations.parameters
    )
    settler = Settler(describer, inputs.experiment.settings.thresholds)
    for name, done in fits.items():
        settler.add(name, inputs.relabelled(done.load()))
    return settler
