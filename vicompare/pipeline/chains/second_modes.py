"""The quick reference's guard against a mode that chains from one fit would all miss.

Searches start from dispersed points and from every other fit. Wherever one does not end at the
chains' own mode, a short chain starts there, and must find its way to them. A mode that
is sure to matter needs no such scout, which might just hop out of it: the chains must visit it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vicompare.execution.graph import Steps
from vicompare.fit import Array, Fit, Given
from vicompare.pipeline.chains import adaptation, searches
from vicompare.pipeline.chains.adaptation import Chains
from vicompare.pipeline.chains.ledger import Ledger
from vicompare.pipeline.fits.outcomes import Finished
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.results.records import FitName

_LEGS = ((20, 6), (60, 7), (120, 8))  # draws and tree depth; most scouts are back after the first
_NEARING, _STUCK = 0.8, 0.2  # of its distance earlier in the leg, and of the chains' step size
_SEARCHES_PER_FIT = 2


@dataclass(frozen=True)
class Doubt:
    """A place that the chains have not been to."""

    at_a_mode: bool
    values: Array | None  # of the parameters, relabelled; None if the guard could not finish


def doubts_about(
    inputs: Inputs,
    ledger: Ledger,
    chains: Chains,
    bulk: Fit,
    fits: Mapping[FitName, Finished],
    any_good: bool,
) -> Steps[list[Doubt]]:
    """A search that found no mode can spoil only a good verdict, so it is followed only then."""
    parameters = inputs.declarations.parameters
    others = {
        str(name): adaptation.some_draws(done, parameters, _SEARCHES_PER_FIT)
        for name, done in fits.items()
    }
    given = Given(others, chains.track)
    if not (found := (yield from ledger.run("searches", searches.survey, given))):
        return [Doubt(False, None)]
    strays, spec = found[0].state, inputs.experiment.settings.relabel
    doubts = []
    # Only a scout's draws have the derived variables that `relabel` may need.
    if strays and (not spec or {spec.by, *spec.companions} <= set(parameters)):
        weighty = sum(stray.finding == "weighty" for stray in strays)  # they come first
        doubts = [Doubt(True, values) for values in _centres(inputs, found[0])[:weighty]]
    strays = [stray for stray in strays[len(doubts) :] if any_good or stray.finding != "lost"]
    return [*doubts, *(yield from _scouted(inputs, ledger, chains, bulk, strays))]


def still_apart(inputs: Inputs, doubts: Sequence[Doubt], bulk: Fit) -> tuple[str | None, bool]:
    """The variable in which these draws are furthest from a doubt, and whether one is a mode."""
    names, worst, at_a_mode = bulk.only(inputs.declarations.parameters).names, (0.0, ""), False
    for doubt in doubts:
        if doubt.values is None:
            gap = np.inf, "an unfinished search"
        else:
            outside = _outside(inputs, doubt.values, bulk)
            gap = outside.max(), names[outside.argmax()]
        worst, at_a_mode = max(worst, gap), at_a_mode or (doubt.at_a_mode and gap[0] > 0)
    return worst[1] if worst[0] > 0 else None, bool(at_a_mode)


def _scouted(
    inputs: Inputs, ledger: Ledger, chains: Chains, bulk: Fit, strays: Sequence[searches.Stray]
) -> Steps[list[Doubt]]:
    """Those that do not join the chains. If one proves nothing, cold chains are sent too."""
    at_mode, futile = np.array([stray.finding != "lost" for stray in strays]), 0
    points, floor = np.array([stray.point for stray in strays]), bulk.columns["lp__"].min()
    doubts: list[Doubt] = []
    for number, (draws, depth) in enumerate(_LEGS, 1):
        if not len(points):
            break
        scouts = replace(chains, points=points, step_size=None, halvings=0, tracks=())
        scouts = yield from adaptation.advanced(ledger, scouts, f"scouts {number}", draws, depth)
        if (fit := scouts.last) is None or scouts.points is None:
            return [Doubt(bool(mode), None) for mode in at_mode]
        late, third = slice(draws // 2, None), draws // 3
        centres = _centres(inputs, fit, late)
        out = _outside(inputs, centres, bulk).max(axis=1) > 0
        # A search can end far down a funnel, where a chain sticks, creeps back or wanders low.
        void = fit.columns["stepsize__"][:, -1] < _STUCK * np.median(bulk.columns["stepsize__"])
        if number == len(_LEGS):
            level = np.median(fit.columns["lp__"][:, late], axis=1)
            before, after = (
                _outside(inputs, _centres(inputs, fit, part), bulk).max(axis=1)
                for part in (slice(third), slice(-third, None))
            )
            void |= (after < _NEARING * before) | (level < floor)
            out &= ~searches.is_sunk(floor - level, points.shape[1])
        futile += (void := void & out & ~at_mode).sum()
        at_mode, points = at_mode[out := out & ~void], scouts.points[out]
        doubts = [Doubt(bool(mode), at) for mode, at in zip(at_mode, centres[out], strict=True)]
    return (
        [*doubts, *(yield from _cold_scouted(inputs, ledger, chains, bulk))] if futile else doubts
    )


def _cold_scouted(inputs: Inputs, ledger: Ledger, chains: Chains, bulk: Fit) -> Steps[list[Doubt]]:
    """Chains from Stan's own starts, which warm up until they have all joined."""

    def apart(draws: Fit) -> Array:
        centres = _centres(inputs, draws)
        return np.asarray(centres[_outside(inputs, centres, bulk).max(axis=1) > 0])

    ledger.note("Cold scouts:")
    cold = Chains(bounded=chains.bounded, coordinates=chains.coordinates)
    cold = yield from adaptation.adapted(ledger, cold, lambda draws: not len(apart(draws)))
    return [Doubt(False, values) for values in (apart(cold.last) if cold.last else [None])]


def _centres(inputs: Inputs, fit: Fit, draws: slice = slice(None)) -> Array:
    own = inputs.relabelled(fit).only(inputs.declarations.parameters)
    return np.asarray(np.median(own.draws[:, draws], axis=1))


def _outside(inputs: Inputs, centres: Array, bulk: Fit) -> Array:
    """How far each value lies beyond the chains' range, in ranges."""
    draws = inputs.relabelled(bulk).only(inputs.declarations.parameters).flat
    low, high = draws.min(axis=0), draws.max(axis=0)
    return np.asarray(np.maximum(low - centres, centres - high) / np.maximum(high - low, 1e-300))
