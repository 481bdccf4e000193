"""The points that a baseline keeps, and what a program gives there.

They are unconstrained, so they can be rounded and spread without breaking a constraint. Only the
draws are stored. The probes and the fingerprints' coefficients come from NumPy's frozen
`RandomState`, so how they are made is part of the file's format.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from vicompare.common.names import base_of
from vicompare.common.storage import digest
from vicompare.engine.at_points import AtPoints
from vicompare.execution.pool import Pool
from vicompare.fit import Array, Fit, FitFailed
from vicompare.pipeline.executable import Built
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.preflight.probe import choose_variables
from vicompare.regression.baseline import Points
from vicompare.regression.packing import decoded, encoded, packed
from vicompare.regression.sample import BATCHES, Sample

DEEPEST = 1e12  # below the draws' log density; all that is lower counts as rejected
_MOST_DRAWS = 1000  # which measure a shift of 0.3 sd to about 0.01
_EDGE_SHARE = 0.01  # of the draws may round onto a constraint's edge, and be left out
# Fewer go to a large program, since passing 300,000 numbers to Stan takes half a second.
_PROBES, _PROBE_VALUES = (300, 1500), 300_000
_SOLVER_PROBES = 150  # far from the draws, a solver can take a second for each
_STRETCHED = 100  # draws at twice their distance, where a variable's rare values show
COLD = 2  # Stan starts its chains within this of zero
FURTHEST = 50  # times a draw's distance from the centre
# Rounding may add this variance to the log density for each coordinate, with 100 to spare. That is
# four times what one byte adds to a round posterior, and far less than it adds to a narrow ridge.
_BLUR = 3e-4


@contextmanager
def program_at(inputs: Inputs, built: Built, pool: Pool) -> Iterator[AtPoints]:
    with pool.scratch() as folder:
        (data := folder / "data.json").write_bytes(inputs.data)
        # At one seed whatever the config's, so that random generated quantities repeat.
        yield AtPoints(built.executable, data, folder, 1)


def sizes_of(at: AtPoints) -> dict[str, int]:
    return dict(Counter(map(base_of, at.coordinate_names)))


def keep_points(inputs: Inputs, at: AtPoints, chains: Fit, room: int) -> Points:
    """As many draws as `room` characters hold. FitFailed says why there can be none."""
    size = len(at.coordinate_names)
    for code_bytes in (1, 2, 4):
        fitting = (room * 3 // 4 // size - 3 * 8) // code_bytes  # as base64, beside the frame
        if (count := min(fitting, _MOST_DRAWS, len(chains.flat))) < BATCHES:
            raise FitFailed(f"A baseline has no room for draws of {size:,} parameters.")
        exact = at.unconstrain(
            chains.flat[np.arange(count) * len(chains.flat) // count], chains.names
        )
        if len(exact := exact[np.isfinite(exact).all(axis=1)]) < count * (1 - _EDGE_SHARE):
            raise FitFailed("Too many draws lie on the edge of a constraint.")
        frame, codes = encoded(exact, code_bytes)
        draws = decoded(frame, codes)
        heights = log_density_at(at, draws)
        blur = heights - log_density_at(at, exact)
        if np.var(blur[np.isfinite(blur)]) < _BLUR * (size + 100):
            break
    count = (
        _SOLVER_PROBES if inputs.program.uses_solver else np.clip(_PROBE_VALUES // size, *_PROBES)
    )
    far = log_density_at(at, probes_from(draws, sizes_of(at), count)[0])
    reported, fingerprints = outputs_at(inputs, at, draws)
    return Points(
        sizes=sizes_of(at),
        reported=digest(sorted(reported.names)),
        code_bytes=code_bytes,
        frame=packed(frame, "<f8"),
        draws=packed(codes, f"<i{code_bytes}"),
        log_density=packed(
            (np.r_[heights, far] - np.median(heights)).clip(-DEEPEST, DEEPEST), "<f4"
        ),
        fingerprints=fingerprints,
    )


def probes_from(draws: Array, sizes: dict[str, int], count: int) -> tuple[Array, list[str]]:
    """The draws in turn, each moved far away, and the parameter that was moved, or "" for all.

    They go to where a cold chain starts, to the other sign, or from 1.5 to 50 times further out.
    A point with everything moved shows any change at all. One with a single parameter or
    coordinate moved shows a new mode there even beside other changes.
    """
    rng, centre = np.random.RandomState(0), np.median(draws, axis=0)
    names, ends = list(sizes), np.cumsum(list(sizes.values()))
    points, parameters = draws[np.arange(count) % len(draws)], []
    for index, point in enumerate(points):
        name, end = names[(which := rng.randint(len(names)))], ends[which]
        one = end - 1 - rng.randint(sizes[name])
        moved = (slice(None), slice(end - sizes[name], end), slice(one, one + 1))[min(index % 4, 2)]
        if (way := rng.random_sample()) < 0.4:
            point[moved] = rng.uniform(-COLD, COLD, len(point[moved]))
        elif way < 0.5:
            point[moved] *= -1
        else:
            factor = np.exp(rng.uniform(np.log(1.5), np.log(FURTHEST)))
            point[moved] = centre[moved] + factor * (point[moved] - centre[moved])
        parameters.append(name if index % 4 else "")
    return points, parameters


def log_density_at(at: AtPoints, points: Array) -> Array:
    """Minus infinity where a sampler could not go, which includes a gradient that is not finite."""
    found = at.log_density(points)
    usable = np.isfinite(found.values) & np.isfinite(found.gradients).all(axis=1)
    return np.where(usable, found.values, -np.inf)


def outputs_at(
    inputs: Inputs, at: AtPoints, draws: Array
) -> tuple[Sample, dict[str, tuple[float, float]]]:
    """The reported variables at the draws, and a fingerprint of each, and of each parameter."""
    stretched = 2 * draws[:_STRETCHED] - np.median(draws, axis=0)
    found = at.outputs(np.vstack([draws, stretched]), variables=inputs.kept)
    values, reported = found.table(), choose_variables(inputs, found.names)
    shown, columns = set(reported), dict[str, list[int]]()
    for column, name in enumerate(found.names):
        if name in shown or base_of(name) in inputs.declarations.parameters:
            columns.setdefault(base_of(name), []).append(column)
    fit = inputs.relabelled(Fit(found.names, values[None, : len(draws)], 0))
    fingerprints = {name: _fingerprint(values[:, own]) for name, own in columns.items()}
    return Sample(fit.names, fit.flat).only(reported), fingerprints


def _fingerprint(values: Array) -> tuple[float, float]:
    """Two random sums of a variable's values, in which each element counts alike at any scale."""
    finite = np.isfinite(values)
    unit = np.median(np.where(finite, np.abs(values), 0), axis=0)
    unit[unit == 0] = 1
    terms = np.vstack([np.where(finite, np.arcsinh(values / unit), np.pi), np.log(unit)])
    rng = np.random.RandomState(0)
    by_point, by_element = (rng.standard_normal((2, count)) for count in terms.shape)
    first, second = ((by_point @ terms) * by_element).sum(axis=1) / np.sqrt(len(terms))
    return round(float(first), 11), round(float(second), 11)
