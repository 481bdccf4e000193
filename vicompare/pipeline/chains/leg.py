"""A stretch of one chain of Stan's NUTS, in learned coordinates. It runs as a task.

toolchain/launcher/learned_model.hpp is the other end of the two files.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vicompare.common.names import from_column
from vicompare.fit import Array, Fit, FitCrashed, Problem
from vicompare.methods import mcmc
from vicompare.pipeline.chains.coordinates import Coordinates

_MOST_TRACED = 100  # of a leg's last draws; a few hundred in all are enough to learn from


@dataclass(frozen=True, kw_only=True)
class Leg:
    first_id: int
    points: Array | None  # where each chain goes on from; None to start as Stan does
    coordinates: Coordinates | None


@dataclass(frozen=True)
class Track:
    """Draws on the program's unconstrained scale, and the log density's gradients at them."""

    names: tuple[str, ...]
    points: Array
    gradients: Array


def run_leg(problem: Problem, keys: dict[str, Any], seed: int) -> Fit:
    """The state is its track."""
    leg: Leg = problem.given.state
    options = mcmc.Options.model_validate(keys)
    untraced = max(options.kept_draws(problem.draws) - _MOST_TRACED, 0)
    matrices = [np.array([untraced], float)]
    if leg.coordinates and leg.points is not None:
        matrices += leg.coordinates.matrices(leg.points[problem.part])
        options = options.model_copy(update={"inits": 0, "metric": "unit_e"})
    with (problem.folder / "coordinates").open("wb") as file:
        for matrix in (each[:, None] if each.ndim == 1 else each for each in matrices):
            file.write(np.array(matrix.shape, float).tobytes() + matrix.tobytes("F"))
    environment = {"VICOMPARE_LEG": str(problem.folder)}
    fit = mcmc.fit(problem, options, seed, leg.first_id, environment=environment)
    header, _, body = (problem.folder / "track").read_bytes().partition(b"\n")
    names = tuple(map(from_column, header.decode().split(",")[:-1]))
    traced, width = fit.draws.shape[1] - untraced, 1 + 2 * len(names)
    if len(body) != 8 * (untraced + traced * width):
        raise FitCrashed("Stan did not write all of its chain. The disk may be full.")
    values = np.frombuffer(body)
    rows = values[untraced:].reshape(traced, width)
    # Stan's is the log density of the learned coordinates, and users know the program's.
    log_p = fit.columns["lp__"] - np.r_[values[:untraced], rows[:, 0]]
    track = Track(names, *np.hsplit(rows[:, 1:].copy(), 2))
    return replace(fit, columns={**fit.columns, "lp__": log_p}, state=track)
