"""The records of an experiment on many data sets, and their files. A field is never changed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from vicompare.results.records import (
    FORMAT_VERSION,
    GENERATOR,
    FitResult,
    MethodResult,
    Provenance,
)

DATASETS_FILE, CALIBRATION_FILE = "datasets.csv", "calibration.csv"
CALIBRATION_COLUMNS = (
    *("method", "variable", "datasets", "coverage50", "coverage90", "p_value", "calibrated"),
)
LOG_DENSITY = "lp__"


@dataclass(frozen=True, kw_only=True)
class DatasetResult:
    name: str
    error: str = ""  # why it could not be used
    fits: list[FitResult] = field(default_factory=list)  # without their variables


@dataclass(frozen=True, kw_only=True)
class Calibration:
    method: str
    variable: str
    datasets: int  # those on which it could be ranked
    coverage50: float | None = None
    coverage90: float | None = None
    p_value: float | None = None  # multiplied by the number of variables
    calibrated: Literal["yes", "no", "unknown"] = "unknown"
    shape: str = ""  # what is wrong, in words
    counts: list[int] = field(default_factory=list)  # of ranks below each point of the grid


@dataclass(frozen=True, kw_only=True)
class DatasetsResults:
    title: str
    provenance: Provenance
    reference: str | None
    methods: list[MethodResult]
    datasets: list[DatasetResult]
    simulated: bool
    calibration: list[Calibration]
    engine: str
    notes: list[str]
    files: list[str]
    format_version: int = FORMAT_VERSION
    generator: str = GENERATOR

    @property
    def usable(self) -> list[DatasetResult]:
        return [dataset for dataset in self.datasets if not dataset.error]

    def fit_rows(self, columns: tuple[str, ...]) -> Iterator[list[Any]]:
        """A broken data set has one row for each method, as a failure with its error."""
        for dataset in self.datasets:
            fits = dataset.fits or [
                FitResult(method.name, 1, None, "failed", reason=" ".join(dataset.error.split()))
                for method in self.methods
            ]
            yield from ([dataset.name, *(f.cell(name) for name in columns)] for f in fits)

    def calibration_rows(self) -> Iterator[list[Any]]:
        return ([getattr(row, name) for name in CALIBRATION_COLUMNS] for row in self.calibration)
