"""Trying the splits in turn, until one gives a sample that passes its own checks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vicompare.fit import Array, FitFailed
from vicompare.methods.nested.marginal.sampling import Sample, View, sample_globals
from vicompare.methods.nested.preparing import Prepared, Preparer
from vicompare.methods.nested.structure.splits import MOST_GLOBALS, Split

# Effective points, by the evaluations that each costs. The fewest leave errors of 0.05 sds.
_WANTED = ((10, 1000), (100, 500), (math.inf, 400))
_MOST_POINTS = 6  # for each effective one that is wanted
_MOST_STORED = 100_000_000  # values of the locals
_VALUES_AT_ONCE = 200_000
_UNSETTLED, _LOST = 0.02, 0.25


@dataclass(frozen=True, kw_only=True)
class Attempt:
    prepared: Prepared
    sample: Sample
    wanted: int
    doubts: tuple[str, ...]

    @property
    def enough(self) -> bool:
        return self.sample.effective >= self.wanted / 2


@dataclass(frozen=True, kw_only=True)
class Attempts:
    preparer: Preparer
    constrain: Callable[[Array], Array]  # whole points to the parameters, and what they give
    draws: int
    effective_draws: int | None

    def best(self, splits: list[Split]) -> Attempt:
        made: list[Attempt] = []
        doubted: list[Prepared] = []
        failures: list[FitFailed] = []
        for split in splits:
            try:
                prepared = self.preparer.prepare(split)
            except FitFailed as failure:
                failures.append(failure)
                continue
            if prepared.doubts:
                doubted.append(prepared)
                continue
            made.append(attempt := self._sample(prepared))
            if attempt.enough and not attempt.doubts:
                return attempt
        if doubted and not any(attempt.sample.effective > 100 for attempt in made):
            made.append(self._sample(doubted[0]))
        if not made:
            raise failures[0]
        return max(made, key=lambda a: a.sample.effective / (10 if a.doubts else 1))

    def _sample(self, prepared: Prepared) -> Attempt:
        route = prepared.route
        if not (size := len(route.conditional.locals)):
            wanted = self.effective_draws or max(self.draws, 4000)
        else:
            cost = route.cost(prepared.draws)
            wanted = self.effective_draws or next(n for most, n in _WANTED if cost <= most)
        draws = max(math.ceil(self.draws / wanted), prepared.draws) if size else 1
        most = min(_MOST_POINTS * wanted, max(_MOST_STORED // max(draws * size, 1), 2 * wanted))
        view = self._view(prepared)
        sample = sample_globals(route, prepared.peak, view, wanted=wanted, most=most, draws=draws)
        doubts = list(prepared.doubts)
        if sample.unsettled > _UNSETTLED:
            doubts.append(f"In {sample.unsettled:.0%} of the posterior, {route.UNSETTLED}.")
        if size and sample.lost > _LOST:
            doubts.append(
                f"The locals could not be integrated out at {sample.lost:.0%} of the points tried."
            )
        if size and sample.effective:
            doubts += self.preparer.checker.doubts(sample)
        return Attempt(prepared=prepared, sample=sample, wanted=wanted, doubts=tuple(doubts))

    def _view(self, prepared: Prepared) -> View:
        """The first variables that move with the globals. Parameters come before the others."""
        own, peak = prepared.route.conditional, prepared.peak

        def constrained(thetas: Array) -> Array:
            return self.constrain(own.join(thetas, np.tile(peak.centre, (len(thetas), 1))))

        here, there = constrained(peak.theta + np.outer([0, 1], peak.frame.sum(axis=1)))
        moved = np.flatnonzero(here != there)[:MOST_GLOBALS]
        step = max(_VALUES_AT_ONCE // len(here), 1)
        return lambda thetas: np.concatenate(
            [constrained(thetas[i : i + step])[:, moved] for i in range(0, len(thetas), step)]
        )
