"""Adaptive importance sampling of the globals, and equally weighted draws from it.

Every point is weighed against the mixture of all rounds' proposals, so an early round guards the
tails of a later one: adaptive multiple importance sampling.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from vicompare.engine.budget import MCMC_GRADIENTS, Budget
from vicompare.fit import Array, Indices
from vicompare.methods.nested.marginal.mcmc_cost import mcmc_gradients
from vicompare.methods.nested.marginal.peak import Peak
from vicompare.methods.nested.marginal.proposal import Proposal
from vicompare.methods.nested.marginal.tails import weighted_sd_error
from vicompare.methods.nested.route import Integrals, Route
from vicompare.numerics.weights import effective_draws

View = Callable[[Array], Array]  # values of the globals, on the scales that the user sees

_SD_ERROR = 0.06  # relative; four of these reach the edge of a good fit
_MOST_ANCHORS = 200  # solved points, from the nearest of which a new point's search starts
_FEWEST_ROUNDS = 3  # so that a fitted proposal has had two looks at the tails
_FEWEST_POINTS = 300  # whatever they cost: worth about 150, which is the least for a good fit
_DRAWS_FOR_COST = 100  # they give sds to within a tenth
_WASTE = 0.2  # of a Gaussian, half this share of the points is spent on the wider proposal
_FIRST_ROUND, _SMALLEST_ROUND = 5, 10  # they divide the effective points that are wanted
_POINTS_PER_GLOBAL = 10  # in the first round, at least, so that a covariance can be fitted
_IMPROVING = 1.5  # a round's efficiency over that of the last, while the proposal still learns
_FUTILE = 1 / 3  # of what is wanted: a route that will not reach this makes way for the next
_VALUES_AT_ONCE = 1_000_000  # in a batch of finished points


@dataclass(frozen=True, kw_only=True)
class Goal:
    effective: int  # what the points should be worth
    most_points: int
    most_cost: float  # the whole fit's evaluations, over MCMC's
    draws: int  # of the locals, for each point


@dataclass(frozen=True, kw_only=True)
class Sample:
    route: Route
    thetas: Array
    weights: Array  # they sum to 1, or are all 0
    parts: list[Integrals]  # in batches, since joining them would double the memory
    proposal: Proposal  # the last

    @property
    def effective(self) -> float:
        return float(1 / (self.weights @ self.weights)) if self.weights.any() else 0.0

    @property
    def unsettled(self) -> float:
        """The weight of the points whose integral cannot be trusted."""
        return float(self.weights @ ~np.concatenate([part.settled for part in self.parts]))

    @property
    def lost(self) -> float:
        """The share of the points that had no finite marginal."""
        return float(np.isinf(np.concatenate([part.values for part in self.parts])).mean())

    def resample(self, count: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """Systematically, and so in order: each draw's point, and which of that point's draws."""
        shares = np.concatenate([part.shares for part in self.parts])
        edges = np.cumsum(self.weights[:, None] * shares)
        chosen = np.searchsorted(edges, (np.arange(count) + rng.random()) / count * edges[-1])
        return np.divmod(chosen, shares.shape[1])

    def points(self, rows: Indices, draws: Indices | None) -> Array:
        """Whole points on the unconstrained scale. Without `draws`, the locals' centres."""
        firsts = np.cumsum([0, *(len(part.values) for part in self.parts)])
        batches = np.searchsorted(firsts, rows, side="right") - 1
        xs = np.empty((len(rows), len(self.route.conditional.locals)))
        for batch in np.unique(batches):
            part, own = self.parts[batch], batches == batch
            within = rows[own] - firsts[batch]
            xs[own] = part.centres[within]
            if draws is not None:
                xs[own] += part.offsets[within, draws[own]]
        return self.route.conditional.join(self.thetas[rows], xs)

    def drain(self, rows: Indices, draws: Indices) -> Iterator[Array]:
        """The same in batches, for falling rows. Spent parts are dropped to save memory."""
        step = max(_VALUES_AT_ONCE // self.route.conditional.target.size, 1)
        for first in range(0, len(rows), step):
            while sum(len(part.values) for part in self.parts[:-1]) > rows[first]:
                self.parts.pop()
            yield self.points(rows[first : first + step], draws[first : first + step])


def sample_globals(route: Route, peak: Peak, view: View, goal: Goal, budget: Budget) -> Sample:
    """It goes on for longer while a heavy tail leaves the sd of anything in the `view` unsure."""
    size, wanted = len(peak.theta), goal.effective
    proposal = Proposal.around(peak.theta, peak.frame)
    anchors = _Anchors(proposal, peak)
    mixture = _Mixture(size)
    # Proposals are fitted to a power of the marginal, so as to follow a ridge out into its tail.
    power = 1 - np.sqrt(_WASTE / max(size, 3))
    parts: list[Integrals] = []
    count, rate = min(max(wanted // _FIRST_ROUND, _POINTS_PER_GLOBAL * size), goal.most_points), 0.0
    budget.expect(count * route.cost(goal.draws))
    while True:
        fresh, spent = mixture.draw(proposal, count, route.rng), budget.spent
        parts += anchors.integrate(route, fresh, goal.draws)
        each = (budget.spent - spent) / count
        values = np.concatenate([part.values for part in parts])
        logs, left = values - mixture.log_q, goal.most_points - len(values)
        worth, rounds = effective_draws(logs), len(mixture.rounds)
        weights = _normalised(logs) if worth else np.zeros(len(logs))
        sample = Sample(
            route=route, thetas=mixture.thetas, weights=weights, parts=parts, proposal=proposal
        )
        before, rate = rate, effective_draws(values[-count:] - proposal.log_q(fresh)) / count
        stalled = rounds > _FEWEST_ROUNDS and rate < _IMPROVING * before
        if not worth or (stalled and worth + rate * left < _FUTILE * wanted):
            return sample
        needed = (wanted - worth) / max(rate, worth / len(values))
        if worth >= wanted and rounds >= _FEWEST_ROUNDS:
            if not weighted_sd_error(view(mixture.thetas), weights) > _SD_ERROR:
                return sample
            needed = len(values) / 2
        needed = min(max(needed, wanted // _SMALLEST_ROUND), left)
        if (needed := _affordable(sample, int(needed), each, goal, budget)) < 1:
            return sample
        weights = _tempered(power * values - mixture.log_q, 20 + 3 * size)
        proposal = proposal.fitted(mixture.thetas, weights)
        count = min(needed, len(values))


def _affordable(sample: Sample, needed: int, each: float, goal: Goal, budget: Budget) -> int:
    """How many of the points that are still `needed`, at `each` evaluations. It warns of them."""
    if budget.spent + each * needed > budget.mcmc:
        rng = sample.route.rng
        draws = sample.points(*sample.resample(_DRAWS_FOR_COST, rng))
        budget.mcmc = max(MCMC_GRADIENTS, mcmc_gradients(budget.density, draws, rng))
        within = (goal.most_cost * budget.mcmc - budget.spent) / each
        needed = int(min(needed, max(within, _FEWEST_POINTS - len(sample.thetas), 0)))
    budget.expect(each * needed)
    return needed


class _Mixture:
    """Every point so far, and the sum over the rounds of count times density at each."""

    def __init__(self, size: int) -> None:
        self.rounds: list[tuple[Proposal, int]] = []
        self.thetas, self.log_q = np.empty((0, size)), np.empty(0)

    def draw(self, proposal: Proposal, count: int, rng: np.random.Generator) -> Array:
        fresh = proposal.draw(count, rng)
        self.rounds.append((proposal, count))
        earlier = np.logaddexp(self.log_q, proposal.log_q(self.thetas) + np.log(count))
        own = logsumexp([q.log_q(fresh) + np.log(n) for q, n in self.rounds], axis=0)
        self.thetas, self.log_q = np.concatenate([self.thetas, fresh]), np.append(earlier, own)
        return fresh


class _Anchors:
    def __init__(self, proposal: Proposal, peak: Peak) -> None:
        self._whiten = proposal.whiten
        self._places, self._centres = proposal.whiten(peak.theta[None]), [peak.centre]

    def integrate(self, route: Route, thetas: Array, draws: int) -> Iterator[Integrals]:
        for batch in route.batches(len(thetas), draws):
            places = self._whiten(thetas[batch])
            distances = (self._places**2).sum(axis=1) - 2 * places @ self._places.T
            starts = np.array([self._centres[i] for i in distances.argmin(axis=1)])
            found = route.integrate(thetas[batch], starts, draws)
            new = np.flatnonzero(found.settled)[: _MOST_ANCHORS - len(self._centres)]
            self._places = np.concatenate([self._places, places[new]])
            self._centres += [found.centres[row] for row in new]
            yield found


def _normalised(logs: Array) -> Array:
    return np.asarray(np.exp(logs - logsumexp(logs)))


def _tempered(logs: Array, fewest: int) -> Array:
    """Weights that are flattened until enough of them count to fit a proposal to."""
    while effective_draws(logs) < min(fewest, np.isfinite(logs).sum() / 2):
        logs = 0.7 * logs
    return _normalised(logs)
