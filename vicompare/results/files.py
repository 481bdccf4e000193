"""The text files of a results folder."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from vicompare.errors import UserError
from vicompare.fit import Array
from vicompare.results.records import FORMAT_VERSION, GENERATOR, Results

RESULTS_FILE, SUMMARY_FILE, COMPARISON_FILE = "results.json", "summary.csv", "comparison.csv"
REPORT_FILE = "report.html"
HTML_MARK = f'<meta name="generator" content="{GENERATOR}">'
_ROWS_AT_ONCE = 10_000

SUMMARY_COLUMNS = (
    *("variable", "mean", "median", "sd", "mad", "q5", "q95"),
    *("mcse_mean", "rhat", "ess_bulk", "ess_tail"),
)
COMPARISON_COLUMNS = (
    *("method", "repeat", "status", "verdict", "max_mean_error", "min_sd_ratio", "max_sd_ratio"),
    *("max_wasserstein", "max_corr_error", "khat", "elbo", "elbo_se", "unique_draws"),
    *("cpu_seconds", "message"),
)


def draws_file(name: str) -> str:
    return f"draws/{name}.nc"


def log_file(name: str, repeat: int) -> str:
    return f"logs/{name}-{repeat}.log"


@cache
def _adapter() -> TypeAdapter[Results]:
    return TypeAdapter(Results)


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
    content = _adapter().dump_python(results, mode="json")
    for fit, record in zip(content["fits"], results.fits, strict=True):
        fit |= {"borderline": record.borderline, "message": record.message}
    content = {"format_version": FORMAT_VERSION, "generator": GENERATOR} | content
    return json.dumps(content, allow_nan=False) + "\n"


def parse_results(content: bytes, source: Path) -> Results:
    remedy = "Run `vicompare run` again to write it anew."
    try:
        stored = json.loads(content)
        version = stored["format_version"]
        if version > FORMAT_VERSION:
            raise UserError(
                f"{source} has format {version}, and this vicompare reads up to {FORMAT_VERSION}. "
                "Upgrade vicompare."
            )
        return _adapter().validate_python(stored)
    except (ValidationError, ValueError, KeyError, TypeError, RecursionError):
        raise UserError(f"{source} is damaged, or was not written by vicompare. {remedy}") from None


def read_results(folder: Path) -> Results:
    path = folder / RESULTS_FILE
    if not path.is_file():
        raise UserError(
            f"{folder} has no {RESULTS_FILE}. Name a folder that `vicompare run` wrote."
        )
    return parse_results(path.read_bytes(), path)


def write_text_files(folder: Path, results: Results) -> None:
    summary = (
        [fit.method, fit.repeat, *(getattr(row, column) for column in SUMMARY_COLUMNS)]
        for fit in results.fits
        for row in (*fit.densities, *fit.variables)
    )
    comparison = ([getattr(fit, column) for column in COMPARISON_COLUMNS] for fit in results.fits)
    for name, text in (
        (SUMMARY_FILE, csv_text(("method", "repeat", *SUMMARY_COLUMNS), summary)),
        (COMPARISON_FILE, csv_text(COMPARISON_COLUMNS, comparison)),
        (RESULTS_FILE, results_text(results)),
    ):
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
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
