"""Columns of a table as Stan data. Every format becomes a Grid, and passes the same rules."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vicompare.common.errors import UserError, brief, counted, listed
from vicompare.data import kinds
from vicompare.data.files import UserFile, open_file
from vicompare.data.loaded import LoadedData
from vicompare.data.table_spec import Table
from vicompare.data.tables.cells import read_numbers
from vicompare.data.tables.delimited import delimited_grid
from vicompare.data.tables.factors import code_factors, read_labels
from vicompare.data.tables.frames import frame_grid, parquet_grid, r_grid
from vicompare.data.tables.grid import Grid
from vicompare.data.tables.totals import refuse_summaries, refuse_total
from vicompare.data.tables.workbook import workbook_grid
from vicompare.data.text import encoding_is_unknown

if TYPE_CHECKING:
    import pandas

_ACCEPTED = (
    "`table` reads CSV and other delimited text, .xlsx, .xls, .ods, Parquet, and data frames in "
    ".rds and .RData. Export it as one of those."
)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows form no cycles, and scanning them again and again is a quarter of a long read."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def read_table(path: Path, spec: Table) -> LoadedData:
    """The file at `path`, whichever `spec.file` names."""
    file = open_file(path, "table")
    if file.kind in kinds.WORKBOOKS:
        return _stan_data(workbook_grid(file, spec), spec)
    if file.kind in kinds.R_FILES:
        return _stan_data(r_grid(file, spec), spec)
    if file.kind is kinds.NPZ:
        raise UserError(f"{path} is {file.kind.name}, not a table. Name it under `data`.")
    with file.owning_up_to_its_name():
        if spec.sheet is not None and file.kind in (kinds.TEXT, kinds.PARQUET):
            raise UserError(f"{path} is {file.kind.name}, and has no sheets. Remove `sheet`.")
        if file.kind is kinds.PARQUET:
            return _stan_data(parquet_grid(file, spec), spec)
        return _read_text(file, spec)


def read_frame(frame: "pandas.DataFrame", spec: Table, source: str) -> LoadedData:
    return _stan_data(frame_grid(frame, spec, source), spec)


def parse_table(text: str, source: str, spec: Table) -> LoadedData:
    return _stan_data(delimited_grid(text, source, spec), spec)


def _read_text(file: UserFile, spec: Table) -> LoadedData:
    try:
        text = file.text(_ACCEPTED, spec.encoding)
    except LookupError:
        raise UserError(f"table: unknown encoding '{spec.encoding}'. Try cp1252.") from None
    loaded = parse_table(text, file.source, spec)
    notes = list(loaded.notes)
    if file.misnamed:
        notes.append(
            f"{file.source} is text, whatever its extension says, and was read as such. "
            "Rename it to end in .csv."
        )
    accented = any(not label.isascii() for labels in loaded.levels.values() for label in labels)
    if accented and not spec.encoding and encoding_is_unknown(file.content):
        notes.append(
            f"{file.source} is not UTF-8, so its encoding was guessed. If its labels look wrong, "
            "set `encoding` under `table`."
        )
    return replace(loaded, notes=notes)


def _stan_data(grid: Grid, spec: Table) -> LoadedData:
    if not grid.rows:
        raise UserError(f"{grid.source} has a header but no rows.")
    refuse_total(grid, spec, len(grid.rows) - 1)
    numbers, notes = read_numbers(grid, spec)
    refuse_summaries(grid, spec, numbers)
    labels = {name: read_labels(grid, factor) for name, factor in spec.factors.items()}

    labelled = [(spec.factors[name].column, column) for name, column in labels.items()]
    gaps = _gaps(grid, spec, [*numbers.items(), *labelled])
    rows, notes = grid.rows, [*grid.notes, *notes]
    if dropped := set().union(*gaps.values()):
        kept = [index for index in range(len(rows)) if index not in dropped]
        notes.append(_account_of(grid, gaps, dropped))
        refuse_total(grid, spec, kept[-1])  # with a footnote below it
        numbers = {name: [column[i] for i in kept] for name, column in numbers.items()}
        labels = {name: [column[i] for i in kept] for name, column in labels.items()}
        rows = [rows[i] for i in kept]

    values: dict[str, Any] = {spec.rows: len(rows)} if spec.rows else {}
    for variable, names in spec.columns.items():
        if isinstance(names, str):
            values[variable] = numbers[names]
        else:
            values[variable] = list(zip(*(numbers[name] for name in names), strict=True))
    coded = code_factors(labels, replace(grid, rows=rows), spec)
    values |= coded.values
    return LoadedData(
        values=values,
        origins=dict.fromkeys(values, grid.source),
        levels=coded.levels,
        notes=notes + coded.notes,
    )


def _gaps(
    grid: Grid, spec: Table, columns: Sequence[tuple[str, Sequence[Any]]]
) -> dict[str, set[int]]:
    """Where each column lacks a value, if that is allowed."""
    gaps: dict[str, set[int]] = {}
    for name, column in columns:
        if None not in column:
            continue
        if spec.missing != "drop":
            index = column.index(None)
            raise grid.error(name, index, _lack(grid, name, index, name in spec.numeric))
        gaps.setdefault(name, set()).update(i for i, value in enumerate(column) if value is None)
    return gaps


def _lack(grid: Grid, name: str, index: int, numeric: bool) -> str:
    cell = grid.cells[name][index]
    fix = "Fill it in, or set `missing: drop` under `table` to leave out such rows."
    if cell is None:
        return f"the {'value' if grid.typed else 'cell'} is missing. {fix}"
    if not (word := str(cell).strip()):
        return f"the cell is {grid.blank}. {fix}"
    if numeric:
        return f"{brief(word)} is not a number, but marks a missing value. {fix}"
    return f"{brief(word)} marks a missing value. {fix} If it is a group, list it in `levels`."


def _account_of(grid: Grid, gaps: dict[str, set[int]], dropped: set[int]) -> str:
    columns = listed(f"'{name}' in {len(rows):,}" for name, rows in gaps.items())
    if len(dropped) == len(grid.rows):
        raise UserError(
            f"{grid.source}: `missing: drop` leaves no rows, as each lacks a value ({columns}). "
            "Check that these are the right columns."
        )
    return (
        f"Dropped {counted(len(dropped), 'row')} of {len(grid.rows):,} from {grid.source} for "
        f"missing values ({columns}), which leaves {len(grid.rows) - len(dropped):,}."
    )
