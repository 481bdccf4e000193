"""Where chains should start: in another fit's draws, and wherever else a mode may lie."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from vicompare.engine.chains import ChainStart, Track, is_dense
from vicompare.engine.density import Density
from vicompare.engine.starts import given_start
from vicompare.fit import Array, Fit, FitFailed, Problem
from vicompare.methods.mcmc.sampling import Options
from vicompare.numerics.basins import find_strays
from vicompare.numerics.metric import LARGEST_DENSE, distance_to_bulk, fitted_metric

_FAR = 10  # sds, which a brief warm-up cannot be relied on to cover
_FEWEST_POINTS = 60
_SEARCHES = 8  # twice the four of cold chains
_SCOUTS = 4


def prepare(problem: Problem, options: Options, seed: int) -> Fit:
    """From the first of the given fits that will do. The state is its name and the start."""
    density, rng = Density(problem, seed), np.random.default_rng(seed)
    started, faults = time.process_time(), []
    for name, source in problem.given.fits.items():
        try:
            start = _start_from(source, density, options, rng)
        except FitFailed as fault:
            faults.append(f"{name} {fault}")
            continue
        seconds = time.process_time() - started
        return Fit(start.names, start.points[None], seconds, state=(name, start))
    raise FitFailed(f"{'; '.join(faults)}.")


def _start_from(
    source: Fit, density: Density, options: Options, rng: np.random.Generator
) -> ChainStart:
    dense = is_dense(options.metric)
    per_parameter = 3 if dense or (dense is None and density.size <= LARGEST_DENSE) else 0
    count = max(_FEWEST_POINTS, per_parameter * density.size, 2 * options.chains)
    rows = np.unique(source.flat[rng.permutation(len(source.flat))[:count]], axis=0)
    points = _unconstrained(density, source, rng.permutation(rows))
    if len(points) < 0.9 * count:  # few distinct draws, or a point estimate
        spread = 0.3 * points.std(axis=0) + 1e-4 * np.maximum(np.abs(points[0]), 1e-2)
        points = np.resize(points, (count, density.size))
        points = points + spread * rng.standard_normal(points.shape)
    points, gradients = _typical(density, points)
    if len(points) < options.chains or (metric := fitted_metric(points, gradients, dense)) is None:
        raise FitFailed("has too few draws at which the log density is finite")
    if not distance_to_bulk(gradients, metric) < _FAR:
        raise FitFailed("is far from the bulk of the posterior")
    chosen = np.array([density.constrain_parameters(point) for point in points[: options.chains]])
    return ChainStart(names=density.parameter_names, points=chosen, inv_metric=metric)


def _unconstrained(density: Density, source: Fit, rows: Array) -> Array:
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


def _typical(density: Density, points: Array) -> tuple[Array, Array]:
    """The points and their gradients, less the steepest tenth, which would swamp the rest."""
    found = [(point, density.gradients(point[None])) for point in points]
    pairs = [(point, result[1][0]) for point, result in found if result]
    if not pairs:
        return points[:0], points[:0]
    points, gradients = (np.array(part) for part in zip(*pairs, strict=True))
    offsets = np.abs(gradients - np.median(gradients, axis=0))
    steepness = (offsets / np.maximum(np.median(offsets, axis=0), 1e-300)).max(axis=1)
    kept = steepness <= np.quantile(steepness, 0.9, method="higher")
    return points[kept], gradients[kept]


def survey(problem: Problem, options: Options, seed: int) -> Fit:
    """Search from dispersed points and from the other fits. The draws are where they strayed.

    The state says what was found at each.
    """
    density, rng = Density(problem, seed), np.random.default_rng([seed, 1])
    started = time.process_time()
    bulk: Track = problem.given.state
    assert bulk.points is not None and bulk.inv_metric is not None
    starts = []
    for source in problem.given.fits.values():
        with suppress(FitFailed):
            starts += list(_unconstrained(density, source, source.flat))
    inits = options.inits if isinstance(options.inits, list) else [options.inits]
    for index in range(_SEARCHES):
        with suppress(FitFailed):
            chosen = inits[index % len(inits)]
            starts.append(given_start(density, rng, 2.0 if chosen is None else chosen))
    metric = bulk.inv_metric
    scale: Any = np.sqrt(metric) if metric.ndim == 1 else np.linalg.cholesky(metric)
    strays = find_strays(density, bulk.points, scale, starts, rng)[:_SCOUTS]
    points = np.array([density.constrain_parameters(stray.point) for stray in strays])
    return Fit(
        density.parameter_names,
        points.reshape(1, len(strays), len(density.parameter_names)),
        time.process_time() - started,
        state=[stray.finding for stray in strays],
    )
