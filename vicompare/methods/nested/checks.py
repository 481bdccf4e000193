"""Checks of what a route takes for granted: the pattern, a smooth density, and one mode."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.legendre import leggauss

from vicompare.fit import Array
from vicompare.methods.nested.blocks.route import BlockRoute
from vicompare.methods.nested.conditional import Conditional, Curvature, F, find_modes
from vicompare.methods.nested.marginal.peak import Peak
from vicompare.methods.nested.marginal.sampling import Sample
from vicompare.methods.nested.route import Route
from vicompare.methods.nested.structure.pattern import Pattern, Probe, breaks

_AT_THE_PEAK, _AT_DRAWS, _FOR_JUMPS = 4, 24, 6  # pairs of points, few beside the fit's own
_JUMP = 0.1  # nats, which move a tenth of the mass beyond it
LIKE_MASS = 3  # nats: a mode with a twentieth of the mass would show in the sds


class PatternBroken(Exception):
    """Between these two points there is a dependence that the pattern lacks."""

    def __init__(self, point: Array, other: Array) -> None:
        self.point, self.other = point, other


@dataclass(frozen=True, kw_only=True)
class Checker:
    pattern: Pattern
    rng: np.random.Generator
    may_look_again: bool  # then a broken pattern is raised; otherwise it is a doubt

    def at_peak(self, route: Route, peak: Peak) -> None:
        """Early, since all that follows is slow with a wrong Hessian."""
        centres = np.tile(peak.centre, (_AT_THE_PEAK, 1))
        thetas = np.tile(peak.theta, (_AT_THE_PEAK, 1))
        points, others = (
            route.conditional.join(thetas, centres + self.rng.uniform(-0.1, 0.1, centres.shape))
            for _ in range(2)
        )
        self._holds(route, points, others)

    def doubts(self, sample: Sample) -> list[str]:
        """At draws, since a branch can hide from the starts what happens in the posterior."""
        route, doubts = sample.route, []
        points = self.rng.permutation(sample.points(*sample.resample(2 * _AT_DRAWS, self.rng)))
        holds = self._holds(route, points[:_AT_DRAWS], points[_AT_DRAWS:])
        if not isinstance(route, BlockRoute):  # its weights are exact, whatever the pattern
            return []
        if not holds:
            doubts.append("The blocks are not independent throughout the posterior.")
        rows, draws = sample.resample(_FOR_JUMPS, self.rng)
        centres, ends = (sample.points(rows, d)[:, route.conditional.locals] for d in (None, draws))
        if any(map(partial(_jumps, route), sample.thetas[rows], 3 * centres - 2 * ends, ends)):
            doubts.append("The log density has jumps, which quadrature of its gradient misses.")
        return doubts

    def _holds(self, route: Route, points: Array, others: Array) -> bool:
        own = route.conditional
        among = self.pattern[own.locals][:, own.locals]
        for point, other in zip(points, others, strict=True):
            if breaks(Probe(own.target, point, other), among, own.locals, self.rng):
                if self.may_look_again:
                    raise PatternBroken(point, other)
                return False
        return True


def has_rival_modes(
    conditional: Conditional, curvature: Curvature[F], theta: Array, mode: Array, starts: Array
) -> bool:
    """Whether a search from any of `starts` ends at another mode, of like height in some block."""
    own = find_modes(conditional, curvature, theta[None], mode[None], 0.01)
    for start in starts:
        other = find_modes(conditional, curvature, theta[None], start[None], 0.01)
        gap = other.xs - own.xs
        if not other.settled[0] or not (moved := own.factor.squared_lengths(gap) > 1).any():
            continue
        if other.values[0] > own.values[0] - LIKE_MASS * moved.sum():
            return True
    return False


def _jumps(route: BlockRoute, theta: Array, one: Array, other: Array) -> bool:
    """Whether log p changes between two values of the locals by more than its gradient says."""
    change = np.diff(route.conditional.log_p(theta[None], np.array([[one, other]]))).item()
    estimates = []
    for order in (6, 12):
        nodes, weights = leggauss(order)
        path = one + (nodes[:, None] + 1) / 2 * (other - one)
        slopes = route.conditional.gradients(theta[None], path[None])[1][0]
        estimates.append(weights @ slopes @ (other - one) / 2)
    return bool(abs(change - estimates[1]) > _JUMP + 4 * abs(estimates[1] - estimates[0]))
