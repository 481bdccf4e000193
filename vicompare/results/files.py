"""The text files of a results folder."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np
from pydantic import TypeAdapter, ValidationError

from vicompare.common.errors import UserError
from vicompare.fit import Array
from vicompare.results.datasets import (
    CALIBRATION_COLUMNS,
    CALIBRATION_FILE,
    DATASETS_FILE,
    DatasetsResults,
)
from vicompare.results.records import FORMAT_VERSION, GENERATOR, Results

RESULTS_FILE, SUMMARY_FILE, COMPARISON_FILE = "results.json", "summary.csv", "comparison.csv"
REPORT_FILE = "report.html"
HTML_MARK = f'<meta name="generator" content="{GENERATOR}">'
_ROWS_AT_ONCE = 10_000

_FIGURES = ("mean", "median", "sd", "mad", "q5", "q95", "mcse_mean", "rhat", "ess_bulk", "ess_tail")
SUMMARY_COLUMNS = ("variable", *_FIGURES, "label")
COMPARISON_COLUMNS = (
    *("method", "repeat", "status", "verdict", "max_mean_error", "min_sd_ratio", "max_sd_ratio"),
    *("max_wasserstein", "max_corr_error", "khat", "elbo", "elbo_se", "unique_draws"),
    *("cpu_seconds", "message", "min_ess", "elpd_loo", "elpd_loo_se"),
)


def draws_file(name: str) -> str:
    return f"draws/{name}.nc"


def log_file(name: str, repeat: int) -> str:
    return f"logs/{name}-{repeat}.log"


def inits_file(name: str, chain: int) -> str:
    return f"starts/{name}.inits.{chain}.json"


def metric_file(name: str) -> str:
    return f"starts/{name}.metric.json"


def levels_file(variable: str) -> str:
    return f"tables/levels.{variable}.csv"


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def strict_json(value: Any) -> Any:
    """With NaN and infinities spelled as in Stan's JSON, since strict JSON has neither."""
    if isinstance(value, dict):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value).replace("nan", "NaN").replace("inf", "Inf")
    return value


def results_text(results: Results) -> str:
    content = _adapter(Results).dump_python(results, mode="json")
    for fit, record in zip(content["fits"], results.fits, strict=True):
        fit |= {"borderline": record.borderline, "message": record.message}
        fit["min_ess"] = record.min_ess
    content = {"format_version": FORMAT_VERSION, "generator": GENERATOR} | content
    return json.dumps(content, allow_nan=False) + "\n"


def read_results(folder: Path) -> Results | DatasetsResults:
    if not (source := folder / RESULTS_FILE).is_file():
        raise UserError(
            f"{folder} has no {RESULTS_FILE}. Name a folder that `vicompare run` wrote."
        )
    remedy = "Run `vicompare run` again to write it anew."
    try:
        stored = json.loads(source.read_bytes())
        version = stored["format_version"]
        if version > FORMAT_VERSION:
            raise UserError(
                f"{source} has format {version}, and this vicompare reads up to {FORMAT_VERSION}. "
                "Upgrade vicompare."
            )
        kind = DatasetsResults if "datasets" in stored else Results
        return cast(Results | DatasetsResults, _adapter(kind).validate_python(stored))
    except (ValidationError, ValueError, KeyError, TypeError, RecursionError):
        raise UserError(f"{source} is damaged, or was not written by vicompare. {remedy}") from None


def summary_rows(results: Results) -> Iterator[list[Any]]:
    labels = {name: text for name in results.variables if (text := results.labels.of(name)) != name}
    for fit in results.fits:
        for row in (*fit.densities, *fit.variables):
            figures = (getattr(row, column) for column in _FIGURES)
            yield [fit.method, fit.repeat, row.variable, *figures, labels.get(row.variable, "")]


def comparison_rows(results: Results) -> Iterator[list[Any]]:
    for fit in results.fits:
        cells = {column: fit.cell(column) for column in COMPARISON_COLUMNS}
        yield list((cells | {"message": results.labels.in_text(fit.message)}).values())


def write_text_files(folder: Path, results: Results) -> None:
    texts = {
        SUMMARY_FILE: csv_text(("method", "repeat", *SUMMARY_COLUMNS), summary_rows(results)),
        COMPARISON_FILE: csv_text(COMPARISON_COLUMNS, comparison_rows(results)),
        RESULTS_FILE: results_text(results),
    }
    for variable, labels in results.levels.items():
        texts[levels_file(variable)] = csv_text(("code", "label"), enumerate(labels, 1))
    write_texts(folder, texts)


def write_datasets_files(folder: Path, results: DatasetsResults) -> None:
    content = _adapter(DatasetsResults).dump_python(results, mode="json")
    rows = results.fit_rows(COMPARISON_COLUMNS)
    texts = {
        DATASETS_FILE: csv_text(("dataset", *COMPARISON_COLUMNS), rows),
        RESULTS_FILE: json.dumps(content, allow_nan=False) + "\n",
    }
    if results.simulated:
        texts[CALIBRATION_FILE] = csv_text(CALIBRATION_COLUMNS, results.calibration_rows())
    write_texts(folder, texts)


def write_texts(folder: Path, texts: Mapping[str, str]) -> None:
    for name, text in texts.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8", errors="replace", newline="")


def write_observation_table(path: Path, table: Array) -> None:
    count, width = table.shape
    line = "%d" + ",%.6g" * width + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["observation", *(f"p{k + 1}" for k in range(width))]) + "\n")
        for first in range(0, count, _ROWS_AT_ONCE):
            rows = table[first : first + _ROWS_AT_ONCE]
            numbered = np.column_stack([np.arange(len(rows)) + first + 1, rows])
            file.write(line * len(rows) % tuple(numbered.ravel().tolist()))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_as_text(cell) for cell in row] for row in rows)
    return text.getvalue()


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r"))
    return f"'{cell}" if risky and not re.fullmatch(r"-\d+(\.\d+)?", cell) else cell
