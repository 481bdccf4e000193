"""Checks, within the posterior, of the structure that was found at the starts."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from vicompare.fit import Array
from vicompare.numerics.nested.block_checks import jumps
from vicompare.numerics.nested.block_route import BlockRoute
from vicompare.numerics.nested.peak import Peak
from vicompare.numerics.nested.route import Route
from vicompare.numerics.nested.sampling import Sample
from vicompare.numerics.nested.sparsity import Pattern, Probe, breaks

_AT_THE_PEAK, _AT_DRAWS, _FOR_JUMPS = 4, 24, 6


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
        if any(map(partial(jumps, route), sample.thetas[rows], 3 * centres - 2 * ends, ends)):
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
