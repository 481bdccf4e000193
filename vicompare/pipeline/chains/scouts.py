"""The quick reference's guard against a mode that chains from one fit would all miss.

Searches start from dispersed points and from every other fit. Wherever one does not end at the
chains' own mode, a short chain starts there, and must find its way to them. A mode that
is sure to matter needs no scout, which might just hop out of it: the chains must visit it.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vicompare.engine.chains import Track
from vicompare.fit import Array, Fit, Given
from vicompare.pipeline.chains.legs import Chains, Steps, some_draws
from vicompare.pipeline.fits.outcomes import Finished
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.results.records import FitName

_LEGS = ((20, 6), (60, 7), (120, 8))  # draws and tree depth
_NEARING, _STUCK = 0.8, 0.1  # of its distance earlier in the leg, and of the chains' step size
_COLD_WARMUP = 150
_SEARCHES_PER_FIT = 2
_BULK_POINTS = 40
_FIRST_ID = 1_000_000
_UNFINISHED = "an unfinished search"


class Scouts:
    def __init__(self, inputs: Inputs, chains: Chains) -> None:
        self._inputs, self._main = inputs, chains
        self._chains = Chains(chains.ledger, inputs.declarations.parameters, "scouts, ")
        self._chains.count, self._chains.first_id = 0, _FIRST_ID
        self._from_mode: list[bool] = []  # of each that is still out
        self._draws: Fit | None = None
        self._legs = 0
        self._apart: str | None = None
        self._unvisited: Fit | None = None  # weighty modes, each as a chain of one draw
        self._unvisited_at: str | None = None

    @property
    def apart(self) -> str | None:
        """Where a mode or a scout differs from the chains."""
        return self._unvisited_at or self._apart

    @property
    def are_out(self) -> bool:
        return bool(self._from_mode)

    @property
    def at_a_mode(self) -> bool:
        return self._unvisited is not None or any(self._from_mode)

    def survey(self, fits: Mapping[FitName, Finished]) -> Steps:
        start, parameters = self._main.start, self._inputs.declarations.parameters
        assert start is not None
        points, _ = self._main.traced()
        bulk = Track(inv_metric=start.inv_metric, points=points[:: len(points) // _BULK_POINTS])
        others = {
            str(name): some_draws(done.load(), parameters, _SEARCHES_PER_FIT)
            for name, done in fits.items()
        }
        found = yield from self._main.ledger.run("searches", Given(others, bulk), 1, {}, "survey")
        if not found:  # unseen, which is no better than apart
            self._from_mode, self._legs, self._apart = [False], len(_LEGS), _UNFINISHED
            return
        strays, findings = found[0], found[0].state
        spec = self._inputs.experiment.settings.relabel
        # Only a scout's draws have the derived variables that `relabel` may need.
        needs_scouts = spec and not {spec.by, *spec.companions} <= set(parameters)
        if weighty := 0 if needs_scouts else findings.count("weighty"):  # they come first
            self._unvisited = replace(strays, draws=strays.flat[:weighty, None])
            self._unvisited_at = _UNFINISHED
        if rest := findings[weighty:]:
            self._from_mode, self._apart = [finding != "lost" for finding in rest], _UNFINISHED
            self._chains.start = replace(start, names=strays.names, points=strays.flat[weighty:])

    def advance(self, bulk: Fit) -> Steps:
        """Run those that have not joined these draws, until they do or their legs are used."""
        self._note_visits(bulk)
        self._call_in(bulk)
        while self.are_out and self._legs < len(_LEGS):
            (draws, depth), chains = _LEGS[self._legs], self._chains
            self._legs += 1
            chains.count = len(self._from_mode)
            assert chains.start and self._main.start
            chains.start = replace(chains.start, inv_metric=self._main.start.inv_metric)
            chains.forget_step_size()
            if not (
                fit := (yield from chains.leg(f"leg {self._legs}", draws, max_treedepth=depth))
            ):
                self._legs = len(_LEGS)
                return
            self._draws = fit
            self._call_in(bulk)
            if self._legs == len(_LEGS) and self.are_out and self._prove_nothing(bulk):
                yield from self._send_cold_chains(bulk)

    def _note_visits(self, bulk: Fit) -> None:
        if (modes := self._unvisited) is None:
            return
        outside = self._outside(modes, bulk, slice(None))
        out = outside.max(axis=1) > 0
        self._unvisited = replace(modes, draws=modes.draws[out]) if out.any() else None
        self._unvisited_at = modes.names[int(outside.max(axis=0).argmax())] if out.any() else None

    def _prove_nothing(self, bulk: Fit) -> bool:
        """A search can end far down a funnel, where a chain sticks, creeps back or wanders low."""
        scouts = self._draws
        assert scouts is not None
        third = scouts.draws.shape[1] // 3
        parts = slice(third), slice(-third, None)
        early, late = (self._outside(scouts, bulk, part) for part in parts)
        nearing = late.max(axis=1) < _NEARING * early.max(axis=1)
        stuck = scouts.columns["stepsize__"][:, -1] < _STUCK * bulk.columns["stepsize__"].min()
        low = np.median(scouts.columns["lp__"], axis=1) < bulk.columns["lp__"].min()
        return not self.at_a_mode and bool((nearing | stuck | low).all())

    def _send_cold_chains(self, bulk: Fit) -> Steps:
        chains = self._chains
        chains.start, chains.count = None, len(self._from_mode)
        chains.forget_step_size()
        if fit := (yield from chains.leg("cold", _LEGS[0][0], iter_warmup=_COLD_WARMUP)):
            self._draws = fit
            self._call_in(bulk)

    def _outside(self, scouts: Fit, bulk: Fit, draws: slice) -> Array:
        """By scout and parameter: how far its median lies beyond the chains' range, in ranges."""
        parameters, relabelled = self._inputs.declarations.parameters, self._inputs.relabelled
        ours, theirs = (relabelled(fit).only(parameters) for fit in (bulk, scouts))
        centres = np.median(theirs.draws[:, draws], axis=1)
        low, high = ours.flat.min(axis=0), ours.flat.max(axis=0)
        return np.asarray(
            np.maximum(low - centres, centres - high) / np.maximum(high - low, 1e-300)
        )

    def _call_in(self, bulk: Fit) -> None:
        if self._draws is None or self._chains.start is None or not self.are_out:
            return
        scouts, names = self._draws, self._chains.start.names
        late = slice(scouts.draws.shape[1] // 2, None)
        outside = self._outside(scouts, bulk, late)
        # Far below the chains' log density there is no mass to speak of, joined or not.
        floor = bulk.columns["lp__"].min() - 20 - 5 * len(names)
        sunk = np.median(scouts.columns["lp__"][:, late], axis=1) < floor
        out = (outside.max(axis=1) > 0) & ~(sunk & (self._legs >= len(_LEGS)))
        self._from_mode = [mode for mode, still in zip(self._from_mode, out, strict=True) if still]
        self._apart = names[int(outside[out].max(axis=0).argmax())] if out.any() else None
        start = self._chains.start
        self._chains.start = replace(start, points=start.points[out])
        columns = {name: values[out] for name, values in scouts.columns.items()}
        self._draws = replace(scouts, draws=scouts.draws[out], columns=columns)
