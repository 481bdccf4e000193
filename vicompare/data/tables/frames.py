"""Tables whose columns have names and types: pandas', Parquet's and R's."""

import datetime
import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from vicompare.common.errors import UserError
from vicompare.data.files import UserFile
from vicompare.data.packing import check_count, check_size, damaged
from vicompare.data.r_saved import read_objects
from vicompare.data.r_values import RValue
from vicompare.data.table_spec import Table
from vicompare.data.tables.grid import (
    CLOSING_ROWS,
    Cell,
    Grid,
    choose,
    find_columns,
    loosely,
    totals_in,
    usable_names,
)
from vicompare.data.values import Unusable

_NESTED = Unusable(reason="holds several values. Give each a column of its own.")
_TIME = Unusable(
    reason="holds a date and time. In R, convert the column with format() for labels, or to a "
    "number of days or hours."
)
_EPOCH = datetime.date(1970, 1, 1)
_INT64_NA = -(2**63)


def frame_grid(frame: Any, spec: Table, source: str) -> Grid:
    import pandas

    columns = [(str(name), column) for name, column in frame.items()]
    for level, name in enumerate(frame.index.names):  # as after set_index or groupby
        if name is not None and name not in frame.columns:
            columns.append((str(name), pandas.Series(frame.index.get_level_values(level))))
    positions = find_columns([name for name, _ in columns], spec, source)
    wanted = {name: columns[i][1] for name, i in zip(spec.wanted, positions, strict=True)}
    closing = frame.tail(CLOSING_ROWS)
    tails = [_cells(column) for _, column in closing.items()]
    names = [[name] for name in closing.index]  # as after frame.loc["Total"] = frame.sum()
    return Grid(
        source=source,
        cells={name: _cells(column) for name, column in wanted.items()},
        rows=range(1, len(frame) + 1),
        header=usable_names([name for name, _ in columns]),
        totals=totals_in(list(zip(*tails, strict=True)), len(frame)) | totals_in(names, len(frame)),
        levels={
            name: _cells(column.cat.categories)
            for name, column in wanted.items()
            if isinstance(column.dtype, pandas.CategoricalDtype)
        },
        typed=True,
    )


def _cells(column: Any) -> list[Cell]:
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return [None if gap else _cell(value) for value, gap in pairs]


def _cell(value: Any) -> Cell:
    if type(value) in (float, int, str, bool):
        return value
    if isinstance(value, np.datetime64 | np.timedelta64):
        return str(value)  # since item() may give a count of nanoseconds
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return value if isinstance(value, Hashable) and not isinstance(value, tuple) else _NESTED


def parquet_grid(file: UserFile, spec: Table) -> Grid:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise UserError(
            f"{file.source} is a Parquet file, and reading those needs pyarrow. "
            "Install it with: pip install pyarrow"
        ) from None
    try:
        parquet = pyarrow.parquet.ParquetFile(
            pyarrow.BufferReader(file.content), page_checksum_verification=True
        )
        header, layout = parquet.schema_arrow.names, parquet.metadata
        # The first column, and the last for pandas' index, are where a total would be named.
        wanted = [header[i] for i in sorted({0, *find_columns(header, spec, file.source)})]
        index = [name for name in header if name == "__index_level_0__" and name not in wanted]
        groups = [layout.row_group(i) for i in range(layout.num_row_groups)]
        chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
        read = [c for c in chunks if c.path_in_schema.startswith((*wanted, *index))]
        check_size(sum(chunk.total_uncompressed_size for chunk in read), file.source)
        check_count(sum(chunk.num_values for chunk in read), file.source)
        table = parquet.read([*wanted, *index], use_threads=False)
        # Without its metadata, so that the file names no Python type to build.
        frame = table.replace_schema_metadata().to_pandas(
            integer_object_nulls=True, use_threads=False
        )
    except (pyarrow.ArrowException, OSError, ValueError):
        raise damaged(file.source) from None
    grid = frame_grid(frame.set_index(index) if index else frame, spec, file.source)
    return replace(grid, header=usable_names([name for name in header if name not in index]))


def r_grid(file: UserFile, spec: Table) -> Grid:
    frame, source, notes = _data_frame(file, spec)
    members = frame.members
    positions = find_columns([name for name, _ in members], spec, source)
    names = frame.attribute("row.names")
    # R abbreviates the row names 1 to n as c(NA, -n).
    count = abs(names[1]) if len(names) == 2 and names[0] is None else len(names)
    check_count(count, source)
    try:
        columns = {i: _r_cells(members[i][1], count) for i in {0, *positions}}
    except (TypeError, IndexError, OverflowError, ValueError):
        raise damaged(file.source) from None
    tails = (columns[i][-CLOSING_ROWS:] for i in sorted(columns))
    totals = totals_in(list(zip(*tails, strict=False)), count)
    if len(names) == count:
        totals |= totals_in([[name] for name in names[-CLOSING_ROWS:]], count)
    wanted = dict(zip(spec.wanted, positions, strict=True))
    return Grid(
        source=source,
        cells={name: columns[i] for name, i in wanted.items()},
        rows=range(1, count + 1),
        header=usable_names([name for name, _ in members]),
        totals=totals,
        notes=notes,
        levels={
            name: [level for level in members[i][1].attribute("levels") if level is not None]
            for name, i in wanted.items()
        },
        typed=True,
    )


def _data_frame(file: UserFile, spec: Table) -> tuple[RValue, str, list[str]]:
    whole = read_objects(file)
    if whole.inherits("data.frame"):
        if spec.sheet is not None:
            raise UserError(f"{file.source} holds a single data frame. Remove `sheet`.")
        return whole, file.source, []
    frames = {name: value for name, value in whole.members if value.inherits("data.frame")}
    if not frames:
        raise UserError(
            f"{file.source} holds no data frame. Name a list of Stan's variables under `data`, "
            "or in R convert a matrix with as.data.frame()."
        )

    def fit(name: str) -> tuple[int, bool]:
        columns = {loosely(column) for column, _ in frames[name].members}
        return len(columns.intersection(map(loosely, spec.wanted))), True

    name, notes = choose(list(frames), spec, "data frame", file.source, fit)
    source = f"{file.source}, data frame '{name}'" if len(frames) > 1 else file.source
    return frames[name], source, notes


def _r_cells(column: RValue, count: int) -> list[Cell]:
    items = column.items
    if column.inherits("POSIXt"):
        return [_TIME] * count
    if column.is_list or len(items) != count:
        return [_NESTED] * count
    if column.inherits("integer64"):  # whole numbers in the bits of doubles
        bits = np.array(items, float).view(np.int64).tolist()
        return [None if number == _INT64_NA else number for number in bits]
    items = [None if isinstance(item, float) and math.isnan(item) else item for item in items]
    if column.inherits("factor"):
        labels = dict(enumerate(column.attribute("levels"), 1))
        return [labels.get(code) for code in items]
    if column.inherits("Date"):
        return [None if day is None else _EPOCH + datetime.timedelta(day) for day in items]
    return items
