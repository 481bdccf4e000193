"""Columns of tables as Stan data. Every format becomes a Grid, and passes the same rules."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vicompare.common.errors import UserError, brief, counted, did_you_mean, listed
from vicompare.data import kinds
from vicompare.data.files import ACCEPTED, open_file
from vicompare.data.loaded import LoadedData
from vicompare.data.table_spec import Factor, Table
from vicompare.data.tables.cells import read_numbers
from vicompare.data.tables.delimited import delimited_grid
from vicompare.data.tables.factors import LabelColumn, label_of, read_labels
from vicompare.data.tables.frames import frame_grid, parquet_grid, r_grid
from vicompare.data.tables.grid import Grid
from vicompare.data.tables.joining import KeptRows, joined
from vicompare.data.tables.totals import refuse_summaries, refuse_total
from vicompare.data.tables.workbook import workbook_grid
from vicompare.data.text import encoding_is_unknown

if TYPE_CHECKING:
    import pandas

_KEY = "`key`"  # its column is read as one more factor, under a name that no variable can have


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
def read_tables(tables: Sequence[tuple[Table, "Path | pandas.DataFrame"]]) -> LoadedData:
    """Each with the file or frame to read, whichever its `file` names."""
    factors = {name: factor for spec, _ in tables for name, factor in spec.factors.items()}
    read = []
    for spec, source in tables:
        others, key = [name for name in factors if name not in spec.factors], {}
        for name, column in spec.key.items():
            if name not in others:
                fix = did_you_mean(name, others) or " Name one of another table's `factors`."
                raise UserError(f"The `key` of {spec.file} names '{name}', not a factor.{fix}")
            key[_KEY] = factors[name].model_copy(update={"column": column})
        read.append(_kept_rows(partial(_grid, source), spec, key))
    return joined(read)


def read_header(path: Path) -> list[str]:
    """The names of its columns, when none is wanted yet: the widest row of words."""
    return _grid(path, Table.model_construct(file=str(path))).header


def _grid(source: "Path | pandas.DataFrame", spec: Table) -> Grid:
    if not isinstance(source, Path):
        return frame_grid(source, spec, spec.file)
    file = open_file(source, "table")
    if file.kind in kinds.WORKBOOKS:
        return workbook_grid(file, spec)
    if file.kind in kinds.R_FILES:
        return r_grid(file, spec)
    if spec.sheet is not None and file.kind in (kinds.TEXT, kinds.PARQUET):
        raise UserError(f"{source} is {file.kind}, and has no sheets. Remove `sheet`.")
    if file.kind is kinds.PARQUET:
        return parquet_grid(file, spec)
    try:
        text = file.text(ACCEPTED, spec.encoding)
    except LookupError:
        raise UserError(f"table: unknown encoding '{spec.encoding}'. Try cp1252.") from None
    grid = delimited_grid(text, file.source, spec)
    labels = (cell for factor in spec.factors.values() for cell in grid.cells[factor.column])
    guessed = not spec.encoding and encoding_is_unknown(file.content)
    if guessed and not "".join(filter(None, labels)).isascii():
        grid.notes.append(
            f"{source} is not UTF-8, so its encoding was guessed. If its labels look wrong, "
            "set `encoding` under `table`."
        )
    return grid


def _kept_rows(read: Callable[[Table], Grid], given: Table, key: dict[str, Factor]) -> KeptRows:
    spec = given.model_copy(update={"factors": given.factors | key})
    grid = read(spec)
    if not grid.rows:
        raise UserError(f"{grid.source} has a header but no rows.")
    refuse_total(grid, spec, len(grid.rows) - 1)
    numbers, notes = read_numbers(grid, spec)
    refuse_summaries(grid, spec, numbers)
    labels = {name: read_labels(grid, factor) for name, factor in spec.factors.items()}

    labelled = [(spec.factors[name].column, column) for name, column in labels.items()]
    gaps = _gaps(grid, spec, [*numbers.items(), *labelled])
    dropped, notes = set().union(*gaps.values()), [*grid.notes, *notes]

    def kept(column: Any) -> Any:
        return [cell for i, cell in enumerate(column) if i not in dropped] if dropped else column

    def read_more(names: list[str]) -> dict[str, list[str]]:
        if not names:
            return {}
        more = {f"`{name}`": Factor(column=name) for name in names}
        cells = read(spec.model_copy(update={"factors": spec.factors | more})).cells
        return {name: [label_of(cell).strip() for cell in kept(cells[name])] for name in names}

    if dropped:
        notes.append(_account_of(grid, gaps, dropped))
        refuse_total(grid, spec, kept(range(len(grid.rows)))[-1])  # with a footnote below it
    grid = replace(grid, rows=kept(grid.rows))
    columns = {
        name: LabelColumn(kept(labels[name]), grid, factor, spec.decimal)
        for name, factor in spec.factors.items()
    }
    lost = {}
    for name, column in columns.items():
        seen = {label.strip() for index in dropped if (label := labels[name][index])}
        lost[column.factor.column] = sorted(seen.difference(column.present))
    return KeptRows(
        spec=given,
        grid=grid,
        numbers={name: kept(column) for name, column in numbers.items()},
        key=columns.pop(_KEY, None),
        factors=columns,
        lost=lost,
        notes=notes,
        read_more=read_more,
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
