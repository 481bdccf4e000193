"""From a split to a route that is ready to sample: its peak found and its accuracy tuned."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from vicompare.common.errors import counted
from vicompare.engine.budget import Budget
from vicompare.engine.density import Density
from vicompare.fit import Array, FitFailed, Indices, Mask
from vicompare.methods.nested.blocks.route import BlockRoute
from vicompare.methods.nested.blocks.tuning import WIDEST_GRID, is_concave, is_gaussian, refine
from vicompare.methods.nested.checks import LIKE_MASS, Checker, has_rival_modes
from vicompare.methods.nested.conditional import Conditional
from vicompare.methods.nested.marginal.peak import NOISY, SMOOTH, Care, Peak, find_peak, search_cost
from vicompare.methods.nested.options import Options
from vicompare.methods.nested.route import AllGlobal, Route
from vicompare.methods.nested.sparse.curvature import SparseCurvature
from vicompare.methods.nested.sparse.route import SparseRoute
from vicompare.methods.nested.sparse.scales import scale_effects
from vicompare.methods.nested.structure.graph import blocks_of, colour
from vicompare.methods.nested.structure.layout import Layout
from vicompare.methods.nested.structure.splits import (
    FEW_GLOBALS,
    MOST_COLOURS,
    SMALL_VARIABLE,
    Split,
)
from vicompare.numerics.modes import laplace_starts

_SCALE_EFFECT = 0.7  # see `scale_effects`: effects give about 0.1, and scales 1 or more
_RIVAL_STARTS = 3  # for other modes of the locals
_SEVERAL_MODES = "The posterior has several modes of like mass. The fit may cover only one."


@dataclass(frozen=True, kw_only=True)
class Prepared:
    route: Route
    peak: Peak
    finding: str
    draws: int = 0  # of the locals for each value, at least
    doubts: tuple[str, ...] = ()  # about this route, which another may not have
    warnings: tuple[str, ...] = ()  # about the posterior


@dataclass(frozen=True, kw_only=True)
class Preparer:
    density: Density
    options: Options
    budget: Budget
    checker: Checker
    layout: Layout
    starts: list[Array]
    rng: np.random.Generator

    def prepare(self, split: Split) -> Prepared:
        ways = {"globals": self._all_global, "blocks": self._in_blocks, "sparse": self._sparse}
        return ways[split.kind](split)

    def _all_global(self, split: Split) -> Prepared:
        order, none = self.layout.scales_first(split.is_global), np.empty(0)
        route = AllGlobal(Conditional(self.density, order, np.empty(0, np.intp)), self.rng)
        peaks = []
        for q in laplace_starts(self.density, self.starts):
            value, frame = float(self.density.log_p(q.mean[None])[0]), q.scale[order]
            peaks.append(Peak(theta=q.mean[order], frame=frame, value=value, centre=none))
        peak, warnings = _best(peaks)
        finding = f"{self.layout.describe(order, 'global')}, and no groups."
        return Prepared(route=route, peak=peak, finding=finding, warnings=warnings)

    def _in_blocks(self, split: Split) -> Prepared:
        blocks = blocks_of(self.checker.pattern, split.is_global)
        route = BlockRoute(
            self.density, self.layout.scales_first(split.is_global), blocks, self.rng
        )
        route.concave = is_concave(route, np.array(self.starts))
        peak, warnings = self._search(route)
        how, doubts = "exactly, as they are Gaussian", []
        if not is_gaussian(route, peak.around(2), peak.centre):
            if route.width > WIDEST_GRID:
                raise FitFailed(f"Its blocks of {route.width} are too wide for quadrature.")
            while True:  # the peak moves with the grid, and may then need a finer one
                order, accurate = route.order, refine(route, peak.around(2), peak.centre)
                if route.order == order:
                    break
                peak = self._polish(route, peak)
            how = f"by quadrature, with {route.order} nodes a side"
            if not accurate:
                doubts.append("Some blocks are too far from Gaussian for the finest quadrature.")
        if self._locals_have_rivals(route, peak):
            warnings = (_SEVERAL_MODES,)
        widths = Counter({len(group): group.shape[1] for group in blocks})
        sizes = " and ".join(f"{counted(n, 'block')} of {w}" for w, n in widths.most_common())
        named = self.layout.describe(route.conditional.globals, "global")
        return Prepared(
            route=route,
            peak=peak,
            finding=f"{named}, and {sizes}, integrated out {how}.",
            doubts=tuple(doubts),
            warnings=warnings,
        )

    def _sparse(self, split: Split) -> Prepared:
        is_global, point = split.is_global, self.starts[0]
        route = self._sparse_route(is_global)
        if not split.final:
            is_global = is_global | self._hidden_scales(route, point)
            route = self._sparse_route(is_global)
        peak, warnings = self._search(route)
        point = route.conditional.join(peak.theta[None], peak.centre[None])[0]
        if not split.final and (more := self._hidden_scales(route, point)).any():
            route = self._sparse_route(is_global | more)
            peak = replace(self, starts=[point])._search(route)[0]
        if self._locals_have_rivals(route, peak):
            warnings = (_SEVERAL_MODES,)
        named = self.layout.describe(route.conditional.globals, "global")
        rest = self.layout.describe(route.conditional.locals, "local")
        draws, doubts = route.tune(peak.around(1), peak.centre), []
        if corrected := route.bent and route.weighted:  # Laplace's formula is off, and its peak too
            before, peak = peak, self._polish(route, peak, NOISY)
            if before.distance(peak.theta) > 1:
                draws = route.tune(peak.around(1), peak.centre)
        if not route.weighted:
            if corrected or route.misshapen:
                raise FitFailed(
                    f"Given {named}, its {rest} are too far from Gaussian: a Laplace step is "
                    "biased, and importance weights cannot correct it. "
                    "Try other `globals`, or MCMC."
                )
            doubts.append(
                "The locals are too many, or too far from Gaussian, for importance weights to "
                "correct the Laplace step. It is unchecked, and the scales may be biased."
            )
        return Prepared(
            route=route,
            peak=peak,
            finding=f"{named}, and {rest} that get a sparse Laplace step.",
            draws=draws,
            doubts=tuple(doubts),
            warnings=warnings,
        )

    def _sparse_route(self, is_global: Mask) -> SparseRoute:
        rest = np.flatnonzero(~is_global)
        own = self.checker.pattern[rest][:, rest]
        if not len(rest) or (colours := colour(own, 2 * MOST_COLOURS)) is None:
            raise FitFailed("It has no locals that a sparse Laplace step would suit.")
        curvature = SparseCurvature(own, rest, *colours)
        return SparseRoute(self.density, self.layout.scales_first(is_global), curvature, self.rng)

    def _hidden_scales(self, route: SparseRoute, point: Array) -> Mask:
        """The locals in small variables that act as scales, though not declared with a bound."""
        own, found = route.conditional, np.zeros(len(point), bool)
        small = self.layout.sizes[own.locals] <= min(SMALL_VARIABLE, len(point) / 3)
        candidates: Indices = np.flatnonzero(small)[: 4 * FEW_GLOBALS]
        effects = scale_effects(route, point[own.globals], point[own.locals], candidates)
        strongest = np.argsort(-effects)[: max(FEW_GLOBALS - len(own.globals), 0)]
        found[own.locals[candidates[strongest[effects[strongest] > _SCALE_EFFECT]]]] = True
        return found

    def _search(self, route: Route) -> tuple[Peak, tuple[str, ...]]:
        own, searched = route.conditional, 0
        usual = 2 if len(own.globals) <= FEW_GLOBALS else 1  # a search costs their number squared
        peaks: list[Peak] = []
        self.budget.expect(search_cost(route))
        for start in self.starts:
            theta, bounded = start[own.globals], self.layout.bounded[own.globals]
            peak = find_peak(route, theta, start[own.locals], bounded, known=peaks)
            if peak and all(peak is not other for other in peaks):
                peaks.append(peak)
            if (searched := searched + (peak is not None)) >= (self.options.starts or usual):
                break
        peak, warnings = _best(peaks)
        self.checker.at_peak(route, peak)
        return peak, warnings

    def _polish(self, route: Route, peak: Peak, care: Care = SMOOTH) -> Peak:
        bounded = self.layout.bounded[route.conditional.globals]
        return (
            find_peak(route, peak.theta, peak.centre, bounded, frame=peak.frame, care=care) or peak
        )

    def _locals_have_rivals(self, route: BlockRoute | SparseRoute, peak: Peak) -> bool:
        starts = np.array(
            [start[route.conditional.locals] for start in self.starts[:_RIVAL_STARTS]]
        )
        return has_rival_modes(route.conditional, route.curvature, peak.theta, peak.centre, starts)


def _best(peaks: list[Peak]) -> tuple[Peak, tuple[str, ...]]:
    if not peaks:
        raise FitFailed("No search for a mode found one. Try other `inits`, or more `starts`.")
    best, *others = sorted(peaks, key=lambda peak: (not peak.arrived, -peak.log_mass))
    rivals = [p for p in others if p.log_mass > best.log_mass - LIKE_MASS and p.arrived]
    return best, () if all(best.covers(p.theta) for p in rivals) else (_SEVERAL_MODES,)
