"""A baseline and its file. A field may be added, with a default, but never changed."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from vicompare.common.errors import UserError, listed
from vicompare.common.names import by_variable
from vicompare.common.storage import write_atomically
from vicompare.data.text import read_text
from vicompare.fit import Array, Kind
from vicompare.regression.packing import decoded, unpacked
from vicompare.results.records import GENERATOR, Standing

FORMAT_VERSION = 1
STATISTICS = ("mean", "sd", "q5", "q95")
BULK = ("centre", "width")  # in place of the mean and sd, where a heavy tail leaves those unsettled

_NotNegative = Annotated[float, Field(ge=0)]
_Tally = Annotated[int, Field(ge=0, le=100_000)]


class NewerBaseline(UserError):
    """Written by a later vicompare, and so not to be overwritten lightly."""


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class VariableBaseline(_Record):
    """Each statistic with its standard error. None where it does not apply or was NaN."""

    mean: float | None = None
    mean_se: _NotNegative | None = None
    sd: _NotNegative | None = None
    sd_se: _NotNegative | None = None
    q5: float | None = None
    q5_se: _NotNegative | None = None
    q95: float | None = None
    q95_se: _NotNegative | None = None
    centre: float | None = None
    centre_se: _NotNegative | None = None
    width: _NotNegative | None = None
    width_se: _NotNegative | None = None
    heavy_tail: bool = False
    nan_fits: _Tally = 0
    stretched: bool = Field(default=False, exclude=True)  # the tail has a say in the sd


Rows = dict[str, VariableBaseline]


class MethodBaseline(_Record):
    method: str
    kind: Kind
    fits: Annotated[int, Field(ge=1, le=100_000)]
    failures: _Tally
    health: Standing | None = None
    # Counts of fits by verdict, and by the verdict at either end of the Monte Carlo error.
    verdicts: dict[str, _Tally] = {}
    best_case: dict[str, _Tally] = {}
    worst_case: dict[str, _Tally] = {}
    variables: Rows
    omitted: Annotated[int, Field(ge=0)] = 0  # variables, to bound the file
    options: str = ""  # a digest of all in the config that bears on its fits and verdicts
    reason: str = Field(default="", exclude=True)  # for a failure or ill health; not stored

    @property
    def successes(self) -> int:
        return self.fits - self.failures


class Points(_Record):
    """Draws of the chains, and what the program gave there."""

    sizes: dict[str, int]  # each parameter's unconstrained coordinates
    reported: str  # a digest of the reported elements' names
    code_bytes: int
    frame: str  # each coordinate's centre, scale and step
    draws: str
    log_density: str  # at the draws, and then at the probes
    fingerprints: dict[str, tuple[float, float]]  # of each parameter and reported variable
    missed_mode: str = ""  # an element with a second mode that the chains did not visit

    def arrays(self) -> tuple[Array, Array]:
        """The draws and the log densities. ValueError if they are damaged."""
        frame = unpacked(self.frame, "<f8").reshape(3, sum(self.sizes.values()))
        codes = unpacked(self.draws, f"<i{self.code_bytes}").reshape(-1, frame.shape[1])
        draws, heights = decoded(frame, codes), unpacked(self.log_density, "<f4")
        if not 0 < len(draws) < len(heights) or not np.isfinite(draws.sum() + heights.sum()):
            raise ValueError
        return draws, heights


class Baseline(_Record):
    format_version: int = FORMAT_VERSION
    generator: str = GENERATOR
    seed: int
    hashes: dict[str, str]
    versions: dict[str, str]
    methods: dict[str, MethodBaseline]
    chains: str = ""  # the method that the next two come from
    correlations: dict[str, dict[str, tuple[float, _NotNegative]]] = {}  # with standard errors
    points: Points | None = None

    @property
    def objections(self) -> list[str]:
        """Why it is no fit basis for a check, and so is recorded only by force."""
        objections = []
        for name, method in self.methods.items():
            if method.kind == "chains" and method.failures:
                objections.append(f"{name} failed: {method.reason}")
            elif method.health == "untrustworthy":
                objections.append(f"{name} cannot be trusted: {method.reason}")
            if spoilt := [variable for variable, row in method.variables.items() if row.nan_fits]:
                objections.append(f"{name} has NaN draws in {listed(spoilt, 3)}.")
        return objections


def spread_over(names: Iterable[str], most: int) -> list[str]:
    """No more than `most`, in their order: the small variables whole, and the rest evenly."""
    arrays = by_variable(names := list(names))
    chosen: set[str] = set()
    for index, base in enumerate(sorted(arrays, key=lambda base: (len(arrays[base]), base))):
        elements = sorted(arrays[base])
        count = min(len(elements), (most - len(chosen)) // (len(arrays) - index))
        chosen.update(elements[step * len(elements) // count] for step in range(count))
    return [name for name in names if name in chosen]


def baseline_path(config: Path) -> Path:
    return config.with_name(f"{config.stem}.baseline.json")


def read_baseline(config: Path) -> Baseline:
    path, record = baseline_path(config), f"`vicompare baseline {config}`"
    if not path.exists():
        raise UserError(f"There is no baseline {path}. Record it with {record}, and commit it.")
    try:
        stored = json.loads(read_text(path, "baseline"))
        if (version := stored["format_version"]) > FORMAT_VERSION:
            raise NewerBaseline(
                f"{path} has format {version}, and this vicompare reads up to {FORMAT_VERSION}. "
                "Upgrade vicompare."
            )
        baseline = Baseline.model_validate(stored)
        if not baseline.methods or any(m.successes < 0 for m in baseline.methods.values()):
            raise ValueError
        if (baseline.points or baseline.correlations) and baseline.chains not in baseline.methods:
            raise ValueError
        if baseline.points:
            baseline.points.arrays()
    except (ValueError, KeyError, TypeError, RecursionError):
        raise UserError(
            f"{path} is damaged. Restore it from version control, or record it anew with {record}."
        ) from None
    return baseline


def write_baseline(config: Path, baseline: Baseline) -> None:
    write_atomically(baseline_path(config), baseline_text(baseline))


def baseline_text(baseline: Baseline) -> str:
    content = baseline.model_dump(exclude_defaults=True)
    content |= {"format_version": FORMAT_VERSION, "generator": GENERATOR}
    return _layout(content, "") + "\n"


def _layout(value: Any, indent: str) -> str:
    """Sorted JSON in which a variable takes one line, so that a diff names what moved."""
    if not isinstance(value, dict) or not any(isinstance(item, dict) for item in value.values()):
        return json.dumps(value, sort_keys=True, allow_nan=False)
    inner = indent + "  "
    lines = [f"{inner}{json.dumps(key)}: {_layout(value[key], inner)}" for key in sorted(value)]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
