"""Where searches from dispersed points end, compared with one from a posterior's known bulk."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np

from vicompare.fit import Array
from vicompare.numerics.gaussian import Gaussian
from vicompare.numerics.lbfgs import Iterate, climb
from vicompare.numerics.target import Target

_HOME_STEPS, _STEPS, _LEAP_STEPS = 40, 200, 8
_FLAT = 0.3  # the gradient, in the bulk's sds, of a search that has found a mode
_LARGEST_HESSIAN = 200
_LEAPS = (4, 6, 8, 11, 15)  # sds
_NEGLIGIBLE = -6  # the log of a mode's weight times its squared distance in sds
_WEIGHTY = -2


# A weighty mode is sure to matter. Any other may. A lost search passed by, and proved nothing.
Finding = Literal["weighty", "mode", "lost"]


@dataclass(frozen=True)
class Stray:
    point: Array
    finding: Finding


def find_strays(
    target: Target, bulk: Array, scale: Array, starts: Sequence[Array], rng: np.random.Generator
) -> list[Stray]:
    """Rival modes first, and then the furthest of the rest. `scale` is the bulk's, as a factor."""
    frame = _Frame(target, bulk, scale)
    home = frame.mode_from(bulk[int(frame.levels.argmax())])
    known = [] if home is None else [home]
    found: dict[Finding, list[Array]] = {"weighty": [], "mode": [], "lost": []}
    for index, start in enumerate([*starts, *(frame.leaps(rng) if known else ())]):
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
        Stray(frame.q.place(point[None])[0], finding)
        for finding, points in found.items()
        for point in points
    ]


class _Frame:
    """The target in coordinates in which its bulk is a unit ball."""

    def __init__(self, target: Target, bulk: Array, scale: Array) -> None:
        self.target, self.q = target, Gaussian(bulk.mean(axis=0), scale)
        self.levels = target.log_p(bulk)
        self._radius = max(np.linalg.norm(self.whitened(point)) for point in bulk)
        self._reach = 2 * bulk.std(axis=0)

    def __call__(self, point: Array) -> tuple[float, Array] | None:
        if (found := self.target.gradients(self.q.place(point[None]))) is None:
            return None
        slope, scale = found[1][0], self.q.scale
        return found[0][0], slope * scale if scale.ndim == 1 else slope @ scale

    def whitened(self, point: Array) -> Array:
        offset, scale = point - self.q.mean, self.q.scale
        return np.asarray(offset / scale if scale.ndim == 1 else np.linalg.solve(scale, offset))

    def leaps(self, rng: np.random.Generator) -> Array:
        """Mirrored pairs of points far out. Stan's first, untuned steps jump valleys as wide."""
        offsets = np.array(_LEAPS)[:, None] * rng.standard_normal((len(_LEAPS), len(self.q.mean)))
        return self.q.place(np.concatenate([offsets, -offsets]))

    def mode_from(self, start: Array) -> Array | None:
        """None in a hierarchy whose density has no top, or one that is hard to reach."""
        for here in islice(climb(self, self.whitened(start), 1e-4), _HOME_STEPS):
            if np.linalg.norm(here.gradient) < _FLAT / 10:
                return here.point
        return None

    def search(
        self, start: Array, known: list[Array], brief: bool
    ) -> tuple[Array | None, Array | None]:
        """Where it first rose to the bulk's level if it found no mode, and any new mode."""
        arrival, here, last, typical = None, None, _STEPS, np.median(self.levels)
        patience = _LEAP_STEPS + len(start) // 5
        for step, here in enumerate(climb(self, self.whitened(start), 1e-4)):
            if self._is_in_bulk(here) or any(np.linalg.norm(here.point - m) < 1 for m in known):
                return None, None
            if arrival is None and here.value >= typical:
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
        if here.value < self.levels.min() or np.linalg.norm(here.point) > self._radius:
            return False
        return bool((np.abs(self.q.place(here.point[None]) - self.q.mean) < self._reach).all())

    def weigh(self, mode: Array, home: Array) -> Finding | None:
        """By Laplace's estimate of its mass, or where that is dear by its height alone."""
        here, there = self(mode), self(home)
        if here is None or there is None:
            return "mode"
        weight = here[0] - there[0] + 2 * np.log(max(np.abs(mode - home).max(), 1))
        if weight < -20 - 5 * len(mode):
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
        slopes = [self(point) for point in (mode, *(mode + 1e-4 * np.eye(len(mode))))]
        rows = np.array([slope[1] for slope in slopes if slope])
        if len(rows) <= len(mode):
            return np.nan, False
        precision = (rows[0] - rows[1:]) / 1e-4
        eigenvalues = np.linalg.eigvalsh((precision + precision.T) / 2)
        is_peak = eigenvalues[0] > 0 and rows[0] @ rows[0] < 0.01 * eigenvalues[0]
        return float(-np.log(np.abs(eigenvalues)).sum() / 2), bool(is_peak)
