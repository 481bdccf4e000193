"""Legs and learning in turn. Each function takes the chains as they are, and gives the next."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from vicompare.common.errors import listed
from vicompare.common.names import base_of
from vicompare.execution.graph import Steps
from vicompare.fit import Array, Fit, Given
from vicompare.judging.verdicts import DIVERGENT_LIMIT
from vicompare.methods.mcmc import DEFAULT_DELTA, DEFAULT_DEPTH
from vicompare.pipeline.chains import learning, starts
from vicompare.pipeline.chains.coordinates import Coordinates
from vicompare.pipeline.chains.ledger import Ledger
from vicompare.pipeline.chains.leg import Leg, Track, run_leg
from vicompare.pipeline.fits.outcomes import Finished, joined_chains

PILOT = 50  # draws of each chain, in the window that shows whether the coordinates have settled
_COLD_WINDOWS = (10, 15, 25)  # before it; early draws are soon out of date
_MOST_PILOTS = 5
_TUNING = 10  # iterations that find a step size for new coordinates
# From Stan's random points, its own warm-up finds the scales. These fit it into few iterations.
_COLD = {"iter_warmup": 60, "adapt_init_phase": 4, "adapt_metric_window": 7, "adapt_step_size": 5}
# The entry's own options that each leg decides for itself.
_UNSET: dict[str, Any] = dict.fromkeys(
    (*_COLD, "adapt_engaged", "draws", "thin", "step_size", "metric")
)
_EARLY_DEPTH = 6  # until they have settled, a draw could cost 1,000 gradients
_SETTLED, _OUTDATED = 1.6, 3  # a misfit that is not worth mending, and one that voids older draws
_MOST_ROWS = 600
_STALLED = 0.85  # of the misfit before; what is left is beyond this map
_AMPLE_ROWS = 400  # sound coordinates that were learned from so many are left alone
# NUTS doubles its path until it has turned half round a standard normal, which these just do in
# 7, 15, 31... steps. A little shorter costs twice as much. Longer than the first saves nothing.
_FITTING_STEPS = 3.4 / (2.0 ** np.arange(3, 11) - 1)
_ROUNDED_UP = 0.8  # of such a step size. The acceptance rate then falls to about `adapt_delta`.
_MOST_HALVINGS = 2  # each doubles the cost of a draw
_CAREFUL_DELTA = 0.95  # about half the step size of Stan's default
_CANDIDATES = 3  # fits that are tried as a start
_SOUND_WEIGHTS = 100  # effective draws


@dataclass(frozen=True, kw_only=True)
class Chains:
    bounded: tuple[str, ...] | None  # the parameters that may be scales; None for a metric alone
    source: str | None = None  # the fit that they began in
    fault: str = ""  # why there is none
    points: Array | None = None  # where each is now, unconstrained
    coordinates: Coordinates | None = None
    step_size: float | None = None  # None until it is tuned to these coordinates
    halvings: int = 0  # of the step size, against divergences
    taught_by: int = 0  # draws
    misfit: float = math.inf
    tracks: tuple[Track, ...] = ()  # what they can learn from, newest first
    last: Fit | None = None  # the newest leg's draws, or None if it failed

    @property
    def track(self) -> Track:
        points, gradients = zip(*((t.points, t.gradients) for t in self.tracks), strict=True)
        rows = (np.concatenate(part)[:_MOST_ROWS] for part in (points, gradients))
        return Track(self.tracks[0].names, *rows)


def started(
    ledger: Ledger, chains: Chains, fits: Mapping[str, Finished], parameters: tuple[str, ...]
) -> Steps[Chains]:
    """In the best of the fits that will do, or else still cold and with a `fault`."""
    if not (names := _best_first(fits)[:_CANDIDATES]):
        faults = ("no approximation was run.", f"{next(iter(fits), '')} failed.")
        return replace(chains, fault=faults[len(fits)] if len(fits) < 2 else "no fit succeeded.")
    given = {name: some_draws(fits[name], parameters, starts.SOURCE_DRAWS) for name in names}
    if not (prepared := (yield from ledger.run("start", starts.prepare, Given(given)))):
        return replace(chains, fault=ledger.last.failure)
    source, track = prepared[0].state
    points = np.resize(track.points, (ledger.options.chains, len(track.names)))
    return _learned(ledger, replace(chains, source=source, points=points, tracks=(track,)))


def adapted(
    ledger: Ledger, chains: Chains, until: Callable[[Fit], bool] = lambda draws: False
) -> Steps[Chains]:
    """Until a pilot finds the coordinates sound. Its draws are `last`, and are the posterior's."""
    if chains.points is None:
        for number, draws in enumerate(_COLD_WINDOWS, 1):
            chains = yield from advanced(ledger, chains, f"warm-up {number}", draws, _EARLY_DEPTH)
            if chains.last is None or until(chains.last):
                return chains
            chains = _learned(ledger, replace(chains, tracks=chains.tracks[:1]))
    for number in range(_MOST_PILOTS):
        depth = _EARLY_DEPTH + 1 + number // 2
        chains = yield from advanced(ledger, chains, f"pilot {number + 1}", PILOT, depth)
        if chains.last is None or until(chains.last):
            break
        if (chains := reviewed(ledger, chains)).step_size:
            break
    return chains


def advanced(
    ledger: Ledger, chains: Chains, title: str, draws: int, depth: int | None = None, **more: Any
) -> Steps[Chains]:
    """One more leg of each chain. `more` are MCMC's options."""
    given = ledger.options
    options = _UNSET | {"iter_sampling": draws}
    if depth:
        options["max_treedepth"] = min(depth, given.max_treedepth or DEFAULT_DEPTH)
    if chains.points is None:
        options |= {"iter_warmup": given.iter_warmup} if given.iter_warmup else _COLD
    elif chains.step_size is None:
        options["iter_warmup"] = _TUNING
        if chains.halvings:
            options["adapt_delta"] = max(given.adapt_delta or 0, _CAREFUL_DELTA)
    else:
        options |= {"iter_warmup": 0, "adapt_engaged": False, "adapt_delta": None}
        options["step_size"] = chains.step_size
    leg = Leg(first_id=ledger.next_id, points=chains.points, coordinates=chains.coordinates)
    count = given.chains if chains.points is None else len(chains.points)
    parts = yield from ledger.run(title, run_leg, Given(state=leg), count, options | more)
    if not parts:
        return replace(chains, last=None)
    fit, tracks = replace(joined_chains(parts), state=None), [part.state for part in parts]
    points, gradients = zip(*((track.points, track.gradients) for track in tracks), strict=True)
    track = Track(tracks[0].names, np.concatenate(points), np.concatenate(gradients))
    return replace(
        chains,
        points=np.array([own[-1] for own in points]),
        step_size=_step_size(fit, given.adapt_delta or DEFAULT_DELTA) / 2**chains.halvings,
        tracks=(track, *chains.tracks[:2]),
        last=fit,
    )


def reviewed(ledger: Ledger, chains: Chains) -> Chains:
    """With what the last leg teaches. The step size is kept only if the coordinates were sound."""
    assert chains.coordinates and chains.last
    with ledger.charging():
        newest = chains.tracks[0]
        misfit = learning.misfit(chains.coordinates, newest.points, newest.gradients)
    ledger.note(f"The coordinates are off by a factor of up to {misfit:.2f}.")
    sound = misfit < _SETTLED or _STALLED * chains.misfit < misfit < _OUTDATED
    finished = sound and chains.taught_by >= _AMPLE_ROWS and not diverges(chains.last, 0)
    tracks = (newest,) if misfit > _OUTDATED else chains.tracks
    chains = replace(chains, misfit=misfit, tracks=tracks)
    if finished:
        return chains
    return replace(_learned(ledger, chains), step_size=chains.step_size if sound else None)


def careful(chains: Chains) -> Chains:
    """With half the step size, if the last leg came near to having too many divergences."""
    assert chains.last
    if not diverges(chains.last, DIVERGENT_LIMIT / 2) or chains.halvings == _MOST_HALVINGS:
        return chains
    step_size = chains.step_size and chains.step_size / 2
    return replace(chains, halvings=chains.halvings + 1, step_size=step_size)


def diverges(fit: Fit, share: float) -> bool:
    return bool(fit.columns["divergent__"].mean() > share)


def some_draws(finished: Finished, parameters: tuple[str, ...], count: int) -> Fit:
    own = finished.load().only(parameters)
    rows = np.unique(np.linspace(0, len(own.flat) - 1, count).astype(int))
    return replace(own, draws=own.flat[None, rows])


def _learned(ledger: Ledger, chains: Chains) -> Chains:
    with ledger.charging():
        track, bounded = chains.track, chains.bounded
        split = None if bounded is None else learning.Split.of(track.names, bounded)
        most = {"diag_e": 0, "dense_e": len(track.names)}.get(ledger.options.metric or "")
        most = learning.MOST_DIRECTIONS if most is None else most
        found = learning.learn(track.points, track.gradients, split, most, chains.coordinates)
    ledger.note(
        f"From {len(track.points)} draws: {len(found.stages)} stages, "
        f"{len(found.metric.stretch)} directions."
    )
    return replace(chains, coordinates=found, step_size=None, taught_by=len(track.points))


def _step_size(fit: Fit, adapt_delta: float) -> float:
    """From all the chains, since brief tuning leaves each one rough.

    On a normal the acceptance rate is 2 Phi(-c step^2). Stan's own averaged step size ends with
    about two thirds of the rejections that `adapt_delta` names, and this aims at the same.
    """

    def score(accepted: float) -> float:
        return NormalDist().inv_cdf(min(max(accepted, 0.1), 0.995) / 2)

    aim = score(1 - (1 - adapt_delta) * 2 / 3)
    steps, accepted = fit.columns["stepsize__"][:, -1], fit.columns["accept_stat__"].mean(axis=1)
    tuned = np.median(steps * np.sqrt([aim / score(rate) for rate in accepted]))
    fitting = min(_FITTING_STEPS[tuned <= _FITTING_STEPS], default=_FITTING_STEPS[0])
    return float(fitting if tuned > _ROUNDED_UP * fitting else tuned)


def _best_first(fits: Mapping[str, Finished]) -> list[str]:
    """By ELBO. A fit that importance weights have corrected has none, and is ahead of them all."""

    def score(name: str) -> float:
        weights = fits[name].outcome.weights
        if weights and weights.log_ratios is not None and weights.offset is not None:
            elbo = float(weights.log_ratios.mean()) + weights.offset
            return elbo if math.isfinite(elbo) else -math.inf
        fit = fits[name].load()
        sound = not fit.warnings and (fit.effective_draws or 0) >= _SOUND_WEIGHTS
        return math.inf if sound else -math.inf

    usable = (name for name in fits if not fits[name].outcome.failure)
    return sorted(usable, key=score, reverse=True)


def route(chains: Chains) -> str:
    """What the coordinates came to."""
    assert chains.coordinates
    if not (stages := chains.coordinates.stages):
        return "It ran with a learned metric alone, since a map of scales and groups did not help."
    parents = (chains.track.names[i] for i in chains.coordinates.order[: stages[-1].parents])
    return f"It ran in coordinates that follow {listed(dict.fromkeys(map(base_of, parents)), 6)}."
