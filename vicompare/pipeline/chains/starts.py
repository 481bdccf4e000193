"""Another fit's draws as a start for chains, and a chain's end as a start for CmdStan."""

import json
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from vicompare.engine.density import Density
from vicompare.engine.executable import stan_values
from vicompare.fit import Array, Fit, FitFailed, Problem
from vicompare.pipeline.chains.learning import fitted_metric, typical
from vicompare.pipeline.chains.leg import Track

SOURCE_DRAWS = 400  # more would teach little, since their gradients say so much
_FAR = 10  # sds, which a brief warm-up cannot be relied on to cover
_LARGEST_DENSE = 500  # parameters; beyond, a dense metric's price outweighs the steps it saves


@dataclass(frozen=True, kw_only=True)
class ChainStart:
    """In the program's own coordinates, for the files under starts/."""

    names: tuple[str, ...]  # of the parameters' elements
    points: Array  # chain, element; constrained
    inv_metric: Array  # unconstrained

    @classmethod
    def at(cls, parameters: Fit, track: Track, metric: str | None) -> "ChainStart":
        """`metric` is CmdStan's name for one, or None for whichever is faster."""
        points, gradients = typical(track.points, track.gradients)
        size = points.shape[1]
        dense = metric == "dense_e" or (not metric and size <= min(_LARGEST_DENSE, len(points) / 3))
        found = fitted_metric(points, gradients, size * dense, least_stretch=1)
        inverse = found.scale**2
        if dense:
            factor = found.scale * found.stretched(np.eye(size), 1)
            inverse = factor.T @ factor
        return cls(names=parameters.names, points=parameters.draws[:, -1], inv_metric=inverse)

    def inits_text(self, chain: int) -> str:
        return stan_values(self.names, self.points[chain])

    def metric_text(self) -> str:
        return json.dumps({"inv_metric": self.inv_metric.tolist()})


def prepare(problem: Problem, keys: dict[str, Any], seed: int) -> Fit:
    """A task. The state is the name and the track of the first given fit that will do."""
    density, rng = Density(problem, seed), np.random.default_rng(seed)
    started, faults = time.process_time(), []
    for name, source in problem.given.fits.items():
        try:
            track = _track_of(source, density, keys["chains"], rng)
        except FitFailed as fault:
            faults.append(f"{name} {fault}")
        else:
            return Fit((), np.empty((0, 0, 0)), time.process_time() - started, state=(name, track))
    raise FitFailed(f"{'; '.join(faults)}.")


def _track_of(source: Fit, density: Density, chains: int, rng: np.random.Generator) -> Track:
    count = max(SOURCE_DRAWS, 2 * chains)
    points = unconstrained(density, source, rng.permutation(np.unique(source.flat, axis=0)))
    if len(points) < count / 2:  # few distinct draws, or a point estimate
        spread = 0.3 * points.std(axis=0) + 1e-4 * np.maximum(np.abs(points[0]), 1e-2)
        points = np.resize(points, (count, density.size))
        points = points + spread * rng.standard_normal(points.shape)
    values, gradients = density.gradient_rows(points)
    if (finite := np.isfinite(values + gradients.sum(axis=1))).sum() < 2 * chains:
        raise FitFailed("has too few draws at which the log density is finite")
    points, gradients = typical(points[finite], gradients[finite])
    # A Newton step, in sds: over the posterior, the gradient averages zero.
    metric = fitted_metric(points, gradients, density.size)
    step = metric.stretched(metric.scale * gradients.mean(axis=0), 2)
    sds = np.sqrt(1 + metric.directions**2 @ (metric.stretch**2 - 1))
    if not np.abs(step / sds).max() < _FAR:
        raise FitFailed("is far from the bulk of the posterior")
    return Track(density.coordinate_names(), points, gradients)


def unconstrained(density: Density, source: Fit, rows: Array) -> Array:
    """Without the rows that lie on the edge of a constraint."""
    with suppress(FitFailed):
        return density.point_for(source.names, rows)
    points = []
    for row in rows:
        with suppress(FitFailed):
            points.append(density.point_for(source.names, row[None])[0])
    if not points:
        raise FitFailed("has no draws inside the parameters' constraints")
    return np.array(points)
