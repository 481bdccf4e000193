"""A baseline and its file. A field may be added, with a default, but never changed."""

import json
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from vicompare.common.errors import UserError
from vicompare.common.storage import write_atomically
from vicompare.data.text import read_text
from vicompare.fit import Kind
from vicompare.results.records import GENERATOR, Standing

FORMAT_VERSION = 1
STATISTICS = ("mean", "sd", "q5", "q95")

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
    nan_fits: _Tally = 0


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
    variables: dict[str, VariableBaseline]
    reason: str = Field(default="", exclude=True)  # for a failure or ill health; not stored

    @property
    def successes(self) -> int:
        return self.fits - self.failures


class Baseline(_Record):
    format_version: int = FORMAT_VERSION
    generator: str = GENERATOR
    seed: int
    hashes: dict[str, str]
    versions: dict[str, str]
    methods: dict[str, MethodBaseline]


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
    except (ValueError, KeyError, TypeError, RecursionError):
        raise UserError(
            f"{path} is damaged. Restore it from version control, or record it anew with {record}."
        ) from None
    return baseline


def write_baseline(config: Path, baseline: Baseline) -> None:
    content = baseline.model_dump(exclude_defaults=True)
    content |= {"format_version": FORMAT_VERSION, "generator": GENERATOR}
    write_atomically(baseline_path(config), _layout(content, "") + "\n")


def _layout(value: Any, indent: str) -> str:
    """Sorted JSON in which a variable takes one line, so that a diff names what moved."""
    if not isinstance(value, dict) or not any(isinstance(item, dict) for item in value.values()):
        return json.dumps(value, sort_keys=True, allow_nan=False)
    inner = indent + "  "
    lines = [f"{inner}{json.dumps(key)}: {_layout(value[key], inner)}" for key in sorted(value)]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
