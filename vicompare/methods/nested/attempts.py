"""Trying the splits in turn, until one gives a sample that passes its own checks."""

import math
from dataclasses import dataclass

import numpy as np

from vicompare.engine.density import Density
from vicompare.fit import Array, FitFailed
from vicompare.methods.nested.marginal.sampling import Goal, Sample, View, sample_globals
from vicompare.methods.nested.preparing import Prepared, Preparer
from vicompare.methods.nested.route import VALUES_AT_ONCE
from vicompare.methods.nested.structure.splits import MOST_GLOBALS, Split

# Effective points, by the evaluations that each costs. The fewest leave errors of 0.05 sds.
_WANTED = ((10, 1000), (100, 500), (math.inf, 400))
_WANTED_WITHOUT_LOCALS = 4000  # a point is then one draw, and costs one evaluation
_POINTS_PER_EFFECTIVE = 6  # at most; a proposal that has learnt the marginal needs 2
_MOST_COST = 2  # times MCMC's, unless the user has said what the points must be worth
_MOST_STORED = 100_000_000  # values of the locals, which is 400 MB
_WORTHLESS = 10  # effective points: their mean is unsure by more than a good fit's error
_USABLE = 100  # effective points, which are better than a route that is in doubt from the start
_DOUBT_DIVIDES = 10  # the worth of an attempt, when the best is chosen
_UNSETTLED = 0.02  # of the weight, which could shift a 5% quantile
_LOST = 0.25  # of the points; fewer may be only the proposal's tails


@dataclass(frozen=True, kw_only=True)
class Attempt:
    prepared: Prepared
    sample: Sample
    wanted: int
    doubts: tuple[str, ...]

    @property
    def enough(self) -> bool:
        return self.sample.effective >= self.wanted / 2

    @property
    def worth(self) -> str:
        return f"{self.sample.effective:,.0f} of the {len(self.sample.thetas):,} points tried"


def best_attempt(preparer: Preparer, splits: list[Split]) -> Attempt:
    made: list[Attempt] = []
    doubted: list[Prepared] = []
    failure = None
    for split in splits:
        try:
            prepared = preparer.prepare(split)
        except FitFailed as error:
            failure = error
            continue
        if prepared.doubts:
            doubted.append(prepared)
            continue
        made.append(attempt := _attempt(preparer, prepared))
        if attempt.enough and not attempt.doubts:
            return attempt
    if doubted and not any(attempt.sample.effective > _USABLE for attempt in made):
        made.append(_attempt(preparer, doubted[0]))
    if usable := [attempt for attempt in made if attempt.sample.effective >= _WORTHLESS]:
        return max(usable, key=lambda a: a.sample.effective / (_DOUBT_DIVIDES if a.doubts else 1))
    raise failure or FitFailed(
        f"Its importance weights are worth only {made[0].worth}. "
        f"It found {made[0].prepared.finding} Try other `globals`, or MCMC."
    )


def _attempt(preparer: Preparer, prepared: Prepared) -> Attempt:
    route, goal = prepared.route, _goal(preparer, prepared)
    view = _view(preparer.density, prepared)
    sample = sample_globals(route, prepared.peak, view, goal, preparer.budget)
    doubts = list(prepared.doubts)
    if sample.unsettled > _UNSETTLED:
        doubts.append(f"In {sample.unsettled:.0%} of the posterior, {route.UNSETTLED}.")
    if len(route.conditional.locals):
        if sample.lost > _LOST:
            doubts.append(
                f"The locals could not be integrated out at {sample.lost:.0%} of the points tried."
            )
        if sample.effective:
            doubts += preparer.checker.doubts(sample)
    return Attempt(prepared=prepared, sample=sample, wanted=goal.effective, doubts=tuple(doubts))


def _goal(preparer: Preparer, prepared: Prepared) -> Goal:
    asked, total = preparer.options.effective_draws, preparer.density.problem.draws
    if not (size := len(prepared.route.conditional.locals)):
        wanted = asked or max(total, _WANTED_WITHOUT_LOCALS)
        most = _POINTS_PER_EFFECTIVE * wanted
        return Goal(effective=wanted, most_points=most, most_cost=math.inf, draws=1)
    cost = prepared.route.cost(prepared.draws)
    wanted = asked or next(count for dearest, count in _WANTED if cost <= dearest)
    draws = max(math.ceil(total / wanted), prepared.draws)
    storable = max(_MOST_STORED // (draws * size), 2 * wanted)
    return Goal(
        effective=wanted,
        most_points=min(_POINTS_PER_EFFECTIVE * wanted, storable),
        most_cost=math.inf if asked else _MOST_COST,
        draws=draws,
    )


def _view(density: Density, prepared: Prepared) -> View:
    """The first variables that move with the globals. Parameters come before the others."""
    own, peak = prepared.route.conditional, prepared.peak

    def constrained(thetas: Array) -> Array:
        return density.constrain_points(own.join(thetas, np.tile(peak.centre, (len(thetas), 1))))

    here, there = constrained(peak.theta + np.outer([0, 1], peak.frame.sum(axis=1)))
    moved = np.flatnonzero(here != there)[:MOST_GLOBALS]
    step = max(VALUES_AT_ONCE // len(here), 1)
    return lambda thetas: np.concatenate(
        [constrained(thetas[i : i + step])[:, moved] for i in range(0, len(thetas), step)]
    )
