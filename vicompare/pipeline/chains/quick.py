"""The quick reference: short warm-started chains, in rounds, until the verdicts are settled."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from vicompare.common.errors import listed
from vicompare.common.progress import Progress
from vicompare.execution.graph import Steps
from vicompare.fit import Fit
from vicompare.judging.description import Describer
from vicompare.judging.settling import Settler, Standing
from vicompare.judging.verdicts import DIVERGENT_LIMIT
from vicompare.pipeline.chains.ledger import Ledger
from vicompare.pipeline.chains.legs import PILOT_DRAWS, Chains
from vicompare.pipeline.chains.scouts import Scouts
from vicompare.pipeline.fits.outcomes import Finished, joined_chains
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.plan import PlannedFit, Request, order_of
from vicompare.pipeline.preflight.probe import choose_variables
from vicompare.results.records import FitName, Quick

_SMALLEST_ROUND = 75  # draws of each chain
_TUNED_ROUNDS = 3
_WITH_TIMEOUT = 5  # times `draws`, which bounds the memory
_SUMMARY_ESS = 1000  # where the chains' own summaries are wanted, and not only verdicts
_SPARE_TIME = 0.8


class QuickReference:
    def __init__(
        self,
        inputs: Inputs,
        planned: PlannedFit,
        needed: dict[FitName, Finished],
        request: Request,
        progress: Progress,
    ) -> None:
        self._inputs, self._progress = inputs, progress
        self._fits = {name: done for name, done in needed.items() if not done.outcome.failure}
        self._sources = {name.method: done for name, done in needed.items() if name.repeat == 1}
        self._settles = request.settle and bool(self._fits)
        settings = inputs.experiment.settings
        self._ledger = Ledger(order_of(inputs, planned), needed, settings.relabel)
        self._chains = Chains(self._ledger, inputs.declarations.parameters)
        self._scouts = Scouts(inputs, self._chains)
        most = settings.draws * (_WITH_TIMEOUT if settings.timeout else 1)
        self._budget = math.ceil(most / self._chains.count) + PILOT_DRAWS
        self._kept: list[Fit] = []
        self._rounds = self._drawn = 0
        self._seconds_per_draw, self._failure = 0.0, ""

    def run(self) -> Steps[Finished]:
        with self._progress.working("Quick reference, round 1"):
            yield from self._first_round()
        if not self._kept:
            return self._ledger.finished(None)
        settler = self._settler()
        while True:
            draws = self._draws()
            reach = 1 + (self._budget - self._drawn) / draws.draws.shape[1]
            standing = settler.look(self._inputs.relabelled(draws), reach)
            wanted = self._draws_wanted(standing, draws)
            # Scouts are cheapest last, with the best metric, unless time may be up by then.
            due = not wanted or (self._ledger.seconds_left and self._rounds > 1)
            if self._scouts.at_a_mode or (due and standing.any_good):
                yield from self._scouts.advance(draws)
            if self._scouts.at_a_mode and self._rounds > 1:
                return self._finished("modes")
            if not wanted and not self._scouts.at_a_mode:
                return self._finished("settled" if self._settles else "precise")
            if ending := (yield from self._next_round(wanted or _SMALLEST_ROUND, standing)):
                if standing.any_good:
                    yield from self._scouts.advance(draws)
                return self._finished("modes" if self._scouts.at_a_mode else ending)

    def _first_round(self) -> Steps[None]:
        fit = yield from self._chains.begin(self._sources)
        if fit:
            self._seconds_per_draw = self._ledger.last.wall_seconds / PILOT_DRAWS
            yield from self._scouts.survey(self._fits)
        elif not self._ledger.last.timed_out:  # cold chains are their own guard against modes
            fit = yield from self._chains.leg("round 1", 2 * PILOT_DRAWS)
        if fit:
            self._keep(fit)

    def _next_round(self, wanted: int, standing: Standing) -> Steps[str]:
        """Returns why there can be no more, or nothing."""
        ledger, chains = self._ledger, self._chains
        if (size := min(wanted, self._budget - self._drawn)) < _SMALLEST_ROUND / 3:
            return "draws"
        if (
            ledger.seconds_left
            and size * self._seconds_per_draw > _SPARE_TIME * ledger.seconds_left
        ):
            ledger.lasting = False  # a faster machine would draw more
            size = int(_SPARE_TIME * ledger.seconds_left / self._seconds_per_draw)
            if size < _SMALLEST_ROUND / 3:
                return "timeout"
        if _diverges(self._kept[-1], DIVERGENT_LIMIT / 2) and chains.adapt_delta < 0.95:
            chains.step_more_carefully()
        title = f"round {self._rounds + 1}"
        still = listed(dict.fromkeys(name.method for name in standing.unsettled), 3)
        traced = bool(chains.source) and self._rounds < _TUNED_ROUNDS
        with self._progress.working(f"Quick reference, {title}{still and f'; open: {still}'}"):
            fit = yield from chains.leg(title, size, traced=traced)
        if fit is None:
            self._failure = ledger.last.failure
            return "timeout" if ledger.last.timed_out else "failure"
        self._seconds_per_draw = ledger.last.wall_seconds / size
        self._keep(fit)
        if traced:
            chains.retune()
        return ""

    def _keep(self, fit: Fit) -> None:
        """An early round is dropped as warm-up once a later one shows that it was still moving."""
        self._rounds += 1
        self._drawn += fit.draws.shape[1]
        parameters = self._inputs.declarations.parameters
        early = self._kept and self._rounds <= _TUNED_ROUNDS
        if early and _was_warming_up(self._draws(), fit, parameters):
            self._kept = []
            self._chains.forget_older_legs()
        self._kept.append(fit)

    def _draws(self) -> Fit:
        self._kept = [joined_chains(self._kept, in_time=True)] if self._kept else []
        return self._kept[0]

    def _draws_wanted(self, standing: Standing, draws: Fit) -> int:
        """Of each chain: what seems needed, but at most as many again."""
        if self._settles:
            factor = min(standing.unsettled.values(), default=0)
        else:
            shortfall = _SUMMARY_ESS / (standing.health.min_ess_bulk or 1)
            factor = 1.1 * shortfall if shortfall > 1 or standing.health.findings else 0
            factor = 0 if shortfall < 0.5 else factor
        have = draws.draws.shape[1]
        return max(math.ceil(have * min(factor - 1, 1)), _SMALLEST_ROUND) if factor else 0

    def _settler(self) -> Settler:
        inputs = self._inputs
        describer = Describer(
            variables=choose_variables(inputs, self._kept[0].names),
            parameters=inputs.declarations.parameters,
        )
        settler = Settler(describer, inputs.experiment.settings.thresholds)
        for name, done in self._fits.items():
            settler.add(name, inputs.relabelled(done.load()))
        return settler

    def _finished(self, ending: Any) -> Finished:
        chains, scouts = self._chains, self._scouts
        quick = Quick(rounds=self._rounds, ending=ending, apart=scouts.apart)
        notes = [f"It warmed up in the ordinary way: {chains.fault}"] if chains.fault else []
        if ending == "failure":
            notes.append(f"Round {self._rounds + 1} failed: {self._failure}")
        fit = replace(self._draws(), state=chains.start, counts={})
        return self._ledger.finished(fit, start=chains.source, quick=quick, notes=notes)


def _diverges(fit: Fit, share: float) -> bool:
    return bool(fit.columns["divergent__"].mean() > share)


def _was_warming_up(early: Fit, later: Fit, parameters: tuple[str, ...]) -> bool:
    if _diverges(early, DIVERGENT_LIMIT) and not _diverges(later, DIVERGENT_LIMIT):
        return True
    before, after = (fit.only(parameters).flat for fit in (early, later))
    sd = after.std(axis=0)
    moved = np.abs(before.mean(axis=0) - after.mean(axis=0)) > 0.6 * sd + 1e-9 * np.abs(after[0])
    return bool(moved.any() or (np.abs(before.std(axis=0) - sd) > 0.5 * sd + 1e-9).any())
