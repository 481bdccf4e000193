"""Where searches from dispersed points end, compared with one from the chains' own bulk."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import numpy as np

from vicompare.engine.density import Density
from vicompare.engine.starts import given_start
from vicompare.fit import Array, Fit, FitFailed, Problem
from vicompare.numerics.lbfgs import Iterate, climb
from vicompare.pipeline.chains.learning import MOST_DIRECTIONS, fitted_metric, typical
from vicompare.pipeline.chains.leg import Track
from vicompare.pipeline.chains.starts import unconstrained

_DISPERSED, _MOST_STRAYS = 8, 4  # twice the four of cold chains, and as many as those
_HOME_STEPS, _STEPS, _LEAP_STEPS = 40, 200, 8  # from the bulk, from afar, and before giving up
_TOLERANCE = 1e-4  # of a climb's gain, and the step of a Hessian's differences
_FLAT = 0.3  # the gradient, in the bulk's sds, of a search that has found a mode
_LARGEST_HESSIAN = 200
_BULK_POINTS = 40
_LEAPS = (4, 6, 8, 11, 15)  # sds. Stan's first, untuned steps jump valleys as wide.
# The log of a mode's weight times its squared distance in sds: the variance that it would add.
_NEGLIGIBLE, _WEIGHTY = -6, -2

# A weighty mode is sure to matter. Any other may. A lost search passed by, and proved nothing.
Finding = Literal["weighty", "mode", "lost"]


@dataclass(frozen=True)
class Stray:
    point: Array  # unconstrained
    finding: Finding


def is_sunk(drop: Any, size: int) -> Any:
    """Whether a place so far below the bulk has no mass, were it 150 times as wide every way."""
    return drop > 20 + 5 * size


def survey(problem: Problem, keys: dict[str, Any], seed: int) -> Fit:
    """A task. The state is the strays, with rival modes first, and the draws are their values."""
    density, rng = Density(problem, seed), np.random.default_rng([seed, 1])
    started, starts = time.process_time(), []
    for source in problem.given.fits.values():
        with suppress(FitFailed):
            starts += list(unconstrained(density, source, source.flat))
    inits = keys.get("inits", 2.0)
    for index in range(_DISPERSED):
        with suppress(FitFailed):
            chosen = inits[index % len(inits)] if isinstance(inits, list) else inits
            starts.append(given_start(density, rng, chosen))
    strays = _find_strays(_Frame(density, problem.given.state), starts, rng)[:_MOST_STRAYS]
    values = np.array([density.constrain_parameters(stray.point) for stray in strays])
    names = density.parameter_names
    draws = values.reshape(len(strays), 1, len(names))
    return Fit(names, draws, time.process_time() - started, state=strays)


def _find_strays(frame: "_Frame", starts: Sequence[Array], rng: np.random.Generator) -> list[Stray]:
    home = frame.home()
    known = [] if home is None else [home]
    leaps = np.array(_LEAPS)[:, None] * rng.standard_normal((len(_LEAPS), frame.bulk.shape[1]))
    found: dict[Finding, list[Array]] = {"weighty": [], "mode": [], "lost": []}
    whitened = [frame.whitened(start) for start in starts]
    for index, start in enumerate([*whitened, *([*leaps, *-leaps] if known else ())]):
        is_leap = index >= len(starts)  # it counts only if it soon finds a mode
        arrival, end = frame.search(start, known, is_leap)
        if arrival is not None and not is_leap:
            found["lost"].append(arrival)
        elif end is not None:
            known.append(end)
            if finding := frame.weigh(end, known[0]):
                found[finding].append(end)
    found["lost"].sort(key=lambda point: -np.abs(point).max())
    return [
        Stray(frame.metric.place(point), finding)
        for finding, points in found.items()
        for point in points
    ]


class _Frame:
    """The log density where the bulk is a unit ball. A learned map would mislead so far out."""

    def __init__(self, density: Density, track: Track) -> None:
        self._density = density
        self.metric = fitted_metric(*typical(track.points, track.gradients), MOST_DIRECTIONS)
        bulk = track.points[:: len(track.points) // _BULK_POINTS or 1]
        self.bulk, self._levels = self.whitened(bulk), density.log_p(bulk)
        self._radius, self._reach = np.linalg.norm(self.bulk, axis=1).max(), 2 * bulk.std(axis=0)

    def __call__(self, w: Array) -> tuple[float, Array] | None:
        if (found := self._density.gradients(self.metric.place(w)[None])) is None:
            return None
        return found[0][0], self.metric.stretched(found[1][0] * self.metric.scale, 1)

    def whitened(self, points: Array) -> Array:
        return self.metric.whitened(points, points)[0]

    def home(self) -> Array | None:
        """The bulk's own mode, unless it has none or that is hard to reach."""
        for here in islice(climb(self, self.bulk[self._levels.argmax()], _TOLERANCE), _HOME_STEPS):
            if np.linalg.norm(here.gradient) < _FLAT / 10:
                return here.point
        return None

    def search(
        self, start: Array, known: list[Array], brief: bool
    ) -> tuple[Array | None, Array | None]:
        """Where it first rose to the bulk's level if it found no mode, and any new mode."""
        arrival, here, last, level = None, None, _STEPS, np.median(self._levels)
        patience = _LEAP_STEPS + len(start) // 5
        for step, here in enumerate(climb(self, start, _TOLERANCE)):
            if self._is_in_bulk(here) or any(np.linalg.norm(here.point - m) < 1 for m in known):
                return None, None
            if arrival is None and here.value >= level:
                # With no mode to compare its end with, going on would tell nothing.
                arrival, last = here.point, step + _HOME_STEPS * bool(known)
            if step >= last or (brief and step >= patience and np.linalg.norm(here.gradient) > 1):
                break
        if here is None:
            return None, None
        if known and np.linalg.norm(here.gradient) < _FLAT:
            return None, here.point
        return here.point if arrival is None else arrival, None

    def _is_in_bulk(self, here: Iterate) -> bool:
        if here.value < self._levels.min() or np.linalg.norm(here.point) > self._radius:
            return False
        return bool((np.abs(self.metric.place(here.point) - self.metric.shift) < self._reach).all())

    def weigh(self, mode: Array, home: Array) -> Finding | None:
        """By Laplace's estimate of its mass, or where that is dear by its height alone."""
        here, there = self(mode), self(home)
        if here is None or there is None:
            return "mode"
        weight = here[0] - there[0] + 2 * np.log(max(np.abs(mode - home).max(), 1))
        if is_sunk(-weight, len(mode)):
            return None
        if len(mode) > _LARGEST_HESSIAN:
            return "mode"
        (volume, is_peak), (home_volume, _) = self._log_volume(mode), self._log_volume(home)
        if (weight := weight + volume - home_volume) < _NEGLIGIBLE:
            return None
        # Where the bulk lies far from its mode, as in a hierarchy, the estimate is only a hint.
        is_sure = is_peak and self._is_in_bulk(Iterate(home, *there))
        return "weighty" if is_sure and weight > _WEIGHTY else "mode"

    def _log_volume(self, mode: Array) -> tuple[float, bool]:
        """And whether the density falls away on all sides."""
        slopes = [self(point) for point in (mode, *(mode + _TOLERANCE * np.eye(len(mode))))]
        rows = np.array([slope[1] for slope in slopes if slope])
        if len(rows) <= len(mode):
            return np.nan, False
        precision = (rows[0] - rows[1:]) / _TOLERANCE
        eigenvalues = np.linalg.eigvalsh((precision + precision.T) / 2)
        is_peak = eigenvalues[0] > 0 and rows[0] @ rows[0] < 0.01 * eigenvalues[0]
        return float(-np.log(np.abs(eigenvalues)).sum() / 2), bool(is_peak)
