"""What passes between one stretch of MCMC and the next."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vicompare.common.names import to_column
from vicompare.engine.stan_run import read_numbers
from vicompare.fit import Array

# With fewer than 20, Stan tunes the step size and keeps the metric that it was given.
BRIEF_WARMUP = 19


@dataclass(frozen=True, kw_only=True)
class ChainStart:
    names: tuple[str, ...]  # of the parameters' elements
    points: Array  # chain, element; constrained
    inv_metric: Array  # unconstrained

    def inits_text(self, chain: int) -> str:
        return stan_values(self.names, self.points[chain])

    def metric_text(self) -> str:
        return json.dumps({"inv_metric": self.inv_metric.tolist()})


@dataclass(frozen=True, kw_only=True)
class Leg:
    start: ChainStart | None  # None for an ordinary warm-up
    first_id: int = 1  # with the seed, a chain's id picks its random numbers
    traced: bool = False


@dataclass(frozen=True, kw_only=True)
class Track:
    """Where a chain went, on the unconstrained scale."""

    inv_metric: Array | None
    points: Array | None = None
    gradients: Array | None = None  # of minus log p


def is_dense(metric: str | None) -> bool | None:
    """From CmdStan's name for it. None leaves the choice open."""
    return {"dense_e": True, "diag_e": False}.get(metric or "")


def stan_values(names: Sequence[str], values: Array) -> str:
    """One draw as Stan JSON."""
    import stanio

    variables = stanio.parse_header(",".join(map(to_column, names)))
    nested: dict[str, Any] = {name: v.extract_reshape(values) for name, v in variables.items()}
    return str(stanio.json.dump_stan_json(nested))


def read_track(diagnostic_file: Path) -> tuple[Array, Array]:
    """Its columns are Stan's own, then the points, the momenta and the gradients."""
    with diagnostic_file.open(encoding="latin-1") as file:
        own = next(line for line in file if line[0] != "#").count("__,")
    points, _, gradients = np.split(read_numbers(diagnostic_file)[:, own:], 3, axis=1)
    return points.copy(), gradients.copy()
