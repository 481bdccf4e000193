"""Several experiments as one grid: in the terminal, as CSV, and as a page that links them."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from vicompare.common.errors import UserError
from vicompare.common.storage import write_atomically
from vicompare.judging import across
from vicompare.judging.conclusion import answer, exit_status, recommended
from vicompare.judging.tally import Tally, tallies
from vicompare.report.tables import BORDERLINE, BORDERLINE_NOTE, verdict_label
from vicompare.report.text import Table, shortened, table_lines, wrapped
from vicompare.results.datasets import DatasetsResults
from vicompare.results.files import REPORT_FILE, csv_text
from vicompare.results.folder import check_free, is_our_page, refuse_to_replace
from vicompare.results.records import Results

INDEX_FILE, GRID_FILE = "index.html", "suite.csv"
_LETTERS = {"good": "G", "fair": "F", "poor": "P", "failed": "X", "unknown": "?"}
_LETTERS |= {"reference": "R", "point": "."}
_BY_CALIBRATION = {"yes": ("good", "calibrated"), "no": ("poor", "miscalibrated")}
_SHORTEST_NAME = 12
_LEADING_COLUMNS = ("experiment", "status", "recommended", "message")


@dataclass(frozen=True)
class SuiteRow:
    """All that is kept of an experiment, so that a suite of hundreds stays small."""

    name: str  # also its subfolder
    status: int
    message: str
    title: str = ""
    recommended: str = ""
    verdicts: tuple[tuple[str, str, str], ...] = ()  # method, worst outcome, label
    has_report: bool = False
    fault: str = ""  # of its first broken data set

    @classmethod
    def of(cls, name: str, results: Results | DatasetsResults, strict: bool) -> "SuiteRow":
        if isinstance(results, DatasetsResults):
            return cls._of_datasets(name, results, strict)
        best = recommended(results)
        fitted = [tally for tally in tallies(results) if tally.method.method]
        return cls(
            name,
            exit_status(results, strict),
            answer(results),
            results.title,
            best.method.name if best else "",
            tuple((t.method.name, t.outcome, verdict_label(t)) for t in fitted),
            REPORT_FILE in results.files,
        )

    @classmethod
    def _of_datasets(cls, name: str, results: DatasetsResults, strict: bool) -> "SuiteRow":
        """Each data set counts as a repeat."""
        best, verdicts = across.recommended(results), []
        for record in across.records(results):
            tally = Tally(record.method, [each.worst for each in record.tallies.values()])
            outcome, label = tally.outcome, tally.label
            if results.reference is None and record.calibrated in _BY_CALIBRATION:
                outcome, label = _BY_CALIBRATION[record.calibrated]
                label += f", failed in {n}" if (n := len(record.where("failed"))) else ""
            verdicts.append((record.method.name, outcome, label))
        broken = [f"Data set {d.name}: {d.error}" for d in results.datasets if d.error]
        return cls(
            name,
            across.exit_status(results, strict),
            " ".join([across.answer(results), *broken[:1]]),
            results.title,
            best.method.name if best else "",
            tuple(verdicts),
            REPORT_FILE in results.files,
            f"{name}: {broken[0]}" if broken else "",
        )

    @classmethod
    def broken(cls, name: str, error: UserError) -> "SuiteRow":
        return cls(name, error.status, str(error))

    def cells(self, methods: Sequence[str]) -> list[tuple[str, str]]:
        found = {method: (outcome, label) for method, outcome, label in self.verdicts}
        return [found.get(method, ("", "")) for method in methods]


def methods_in(rows: Sequence[SuiteRow]) -> list[str]:
    counts = Counter(method for row in rows for method, _, _ in row.verdicts)
    return [method for method, _ in counts.most_common()]


def suite_lines(rows: Sequence[SuiteRow], width: int) -> Iterator[str]:
    """One table: with its labels in full if they fit, and otherwise as letters with a key."""
    methods = methods_in(rows)
    cells = [
        [row.name, row.recommended or ("none" if row.verdicts else "error")]
        + [label.replace(BORDERLINE, "*") or "-" for _, label in row.cells(methods)]
        for row in rows
    ]
    header = ["experiment", "use", *methods]
    lines = list(table_lines(Table(header, cells, text_columns=len(header)), width))
    if len(lines) > len(rows) + 1 or max(map(len, lines)) > width:
        lines = list(_compact_lines(rows, methods, cells, width))
    yield from lines
    if any(cell.endswith("*") for line in cells for cell in line[2:]):
        yield BORDERLINE_NOTE
    for row in rows:
        if row.fault:
            yield from wrapped(row.fault, width, rest="  ")


def _compact_lines(
    rows: Sequence[SuiteRow], methods: Sequence[str], cells: list[list[str]], width: int
) -> Iterator[str]:
    """Methods go by number and outcomes by letter, which leaves the room to the names."""
    numbers = {method: str(index) for index, method in enumerate(methods, 1)}
    shown, grid = set(), []
    for row, (_, use, *labels) in zip(rows, cells, strict=True):
        outcomes = [outcome for outcome, _ in row.cells(methods)]
        shown.update(outcomes)
        marks = ("*" if label.endswith("*") else "" for label in labels)
        letters = (_LETTERS.get(o, "-") + mark for o, mark in zip(outcomes, marks, strict=True))
        grid.append([numbers.get(use, use), *letters])
    header = ["use", *numbers.values()]
    taken = sum(max(map(len, column)) + 2 for column in zip(header, *grid, strict=True))
    named = [
        [shortened(row.name, max(width - taken, _SHORTEST_NAME)), *line]
        for row, line in zip(rows, grid, strict=True)
    ]
    yield from table_lines(Table(["experiment", *header], named, text_columns=99), width)
    yield ""
    # No-break spaces keep each pair on one line.
    for pairs in (
        [(number, method) for method, number in numbers.items()],
        [(letter, outcome) for outcome, letter in _LETTERS.items() if outcome in shown],
    ):
        key = ", ".join("\u00a0".join(pair) for pair in pairs)
        yield from (line.replace("\u00a0", " ") for line in wrapped(key, width))
    if any(" in " in label for line in cells for label in line[2:]):
        yield f"A letter is the worst of the repeats; {GRID_FILE} has the counts."


def check_suite_free(folder: Path) -> None:
    check_free(folder, [])
    checks = {INDEX_FILE: is_our_page, GRID_FILE: _is_our_grid}
    taken = [name for name in checks if os.path.lexists(folder / name)]
    refuse_to_replace(folder, (name for name in taken if not checks[name](folder / name)))


def write_suite(folder: Path, rows: Sequence[SuiteRow]) -> None:
    from vicompare.report.page import render

    check_suite_free(folder)
    folder.mkdir(parents=True, exist_ok=True)
    methods = methods_in(rows)
    grid = (
        [row.name, row.status, row.recommended, row.message]
        + [label for _, label in row.cells(methods)]
        for row in rows
    )
    write_atomically(folder / GRID_FILE, csv_text([*_LEADING_COLUMNS, *methods], grid))
    page = render("index.html", title=f"{len(rows)} experiments", rows=rows, methods=methods)
    write_atomically(folder / INDEX_FILE, page)


def _is_our_grid(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(",".join(_LEADING_COLUMNS).encode())
