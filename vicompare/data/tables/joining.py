"""Several tables as one set of Stan data: factors get their codes, and keyed rows their order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from vicompare.common.errors import UserError, brief, did_you_mean, listed
from vicompare.data.loaded import LoadedData, merged
from vicompare.data.table_spec import Table
from vicompare.data.tables.factors import LabelColumn, matching
from vicompare.data.tables.grid import Grid, loosely
from vicompare.data.values import Matrix

_SEARCHED_ROWS = 10_000  # in a longer table, a factor's column is looked for by its name alone


@dataclass(frozen=True, kw_only=True)
class KeptRows:
    """One table, checked, and without the rows that `missing: drop` leaves out."""

    spec: Table
    grid: Grid
    numbers: dict[str, list[Any]]  # by column
    factors: dict[str, LabelColumn]  # by variable
    key: LabelColumn | None
    lost: dict[str, list[str]]  # by column, the labels that only dropped rows have
    notes: list[str]
    read_more: Callable[[list[str]], dict[str, list[str]]]  # other columns, as labels


def joined(tables: Sequence[KeptRows]) -> LoadedData:
    levels = {}
    for table in tables:
        for name, column in table.factors.items():
            keyed = (other for other in tables if name in _keyed_by(other, tables))
            levels[name] = column.levels([x for t in keyed if t.key for x in t.key.present])
    sources = [(table.grid.source, _values(table, tables, levels)) for table in tables]
    for table in tables:
        _refuse_unkeyed(table, tables, levels)
    values, origins = merged(sources)
    notes = [note for table in tables for note in (*table.notes, *_on_levels(table, levels))]
    return LoadedData(values=values, origins=origins, levels=levels, notes=notes)


def _keyed_by(table: KeptRows, tables: Sequence[KeptRows]) -> dict[str, str | None]:
    """The factors that its `key` names, and any that share their counts; each with its count."""
    counts = {name: f.count for other in tables for name, f in other.spec.factors.items()}
    shared = {counts[name] for name in table.spec.key} - {None}
    return {name: n for name, n in counts.items() if name in table.spec.key or n in shared}


def _values(
    table: KeptRows, tables: Sequence[KeptRows], levels: dict[str, list[str]]
) -> dict[str, Any]:
    spec, keyed = table.spec, _keyed_by(table, tables)
    orders = [_order(table, name, levels[name]) for name in keyed]
    if any(order != orders[0] for order in orders):
        raise UserError(
            f"{table.grid.source} cannot be in the order of both {' and '.join(keyed)}, whose "
            "codes differ. Give them the same `levels`."
        )

    def ordered(column: list[Any]) -> list[Any]:
        return [column[row] for row in orders[0]] if orders else column

    values: dict[str, Any] = {}
    if spec.rows and spec.rows not in keyed.values():  # as a factor's count, it is set already
        values[spec.rows] = len(table.grid.rows)
    for variable, names in spec.columns.items():
        if isinstance(names, str):
            values[variable] = ordered(table.numbers[names])
        else:
            columns = (ordered(table.numbers[name]) for name in names)
            values[variable] = Matrix(zip(*columns, strict=True), names)
    counted_by: dict[str, str] = {}
    for name, factor in spec.factors.items():
        values[name] = ordered(table.factors[name].codes(levels[name]))
        if factor.count:
            first = counted_by.setdefault(factor.count, name)
            listed_alike = factor.levels and factor.levels == spec.factors[first].levels
            if levels[first] != levels[name] and not listed_alike:
                raise UserError(
                    f"{table.grid.source}: '{first}' and '{name}' share the count "
                    f"'{factor.count}', but not their labels. Give both the same `levels`, or "
                    "each a `count` of its own."
                )
            values[factor.count] = len(levels[name])
    return values


def _order(table: KeptRows, factor: str, levels: list[str]) -> list[int]:
    """For each level, the position of its row."""
    key = table.key
    rows: dict[str, int] = {}
    assert key
    found = matching(key.present, levels, key.decimal)
    for index, label in enumerate(key.labels):
        if (level := found[label.strip()]) in rows:
            again = f"{brief(level)} is in row {key.grid.rows[rows[level]]} too."
            fix = "A table with a `key` has one row for each level."
            raise key.grid.error(key.factor.column, index, f"{again} {fix}")
        rows[level] = index
    if lacking := [level for level in levels if level not in rows]:
        fix = did_you_mean(lacking[0], key.present) if lacking[0][0].isalpha() else ""
        if lacking[0] in table.lost[key.factor.column]:
            fix = " `missing: drop` left it out: fill in its values."
        raise UserError(
            f"{table.grid.source} has no row for {listed(map(repr, lacking))}, and its `key` "
            f"needs one for each level of '{factor}'.{fix or ' Add it.'}"
        )
    return [rows[level] for level in levels]


def _refuse_unkeyed(
    table: KeptRows, tables: Sequence[KeptRows], levels: dict[str, list[str]]
) -> None:
    """Without `key`, rows go by position, so a column of a factor's labels must agree with that."""
    theirs = [(n, c) for other in tables if other is not table for n, c in other.factors.items()]
    if table.key or not theirs:
        return
    source, size = table.grid.source, len(table.grid.rows)
    names = {loosely(text) for name, column in theirs for text in (name, column.factor.column)}
    coded = {loosely(factor.column) for factor in table.spec.factors.values()}
    headings = [h for h in table.grid.header if loosely(h) not in coded]
    headings = [h for h in headings if size <= _SEARCHED_ROWS or loosely(h) in names]
    for heading, labels in table.read_more(headings).items():
        for name, factor in theirs:
            found = matching(labels, levels[name], factor.decimal)
            # Words show whose labels they are. Numbers could be anything, but for their heading.
            words = {level for level in found.values() if any(map(str.isalpha, level))}
            named = loosely(heading) in (loosely(name), loosely(factor.factor.column))
            if not named and 2 * len(words) <= min(len(levels[name]), size):
                continue
            ours, by_row = [found.get(x) for x in labels], [x.strip() for x in factor.labels]
            if ours in (levels[name], by_row):
                continue
            if 2 * len(set(labels)) > size:
                raise UserError(
                    f"{source} has {listed(labels, 4)} under '{heading}', where the codes of "
                    f"'{name}' stand for {listed(levels[name], 4)}: its rows would go to the wrong "
                    f"groups. Add `key: {{{name}: {heading}}}` to that table, or if its rows are "
                    "not those groups, name the column under its `factors`."
                )
            if size == len(by_row) and not table.spec.rows:
                raise UserError(
                    f"The rows of {source} and {factor.grid.source} differ in '{heading}', so they "
                    "are not the same observations. Put their columns in one table, or give each "
                    "its own `rows`. Only a table with one row for each level can have a `key`."
                )


def _on_levels(table: KeptRows, levels: dict[str, list[str]]) -> Iterator[str]:
    source = table.grid.source
    for name, column in table.factors.items():
        present = set(column.present)
        if unused := [repr(level) for level in levels[name] if level not in present]:
            yield (
                f"No row of {source} has {listed(unused)} for '{name}'. "
                "Such a level keeps its code, and is counted."
            )
    columns = {name: factor.column for name, factor in table.spec.factors.items()}
    for name, heading in (columns | table.spec.key).items():
        kept = matching(table.lost[heading], levels[name], table.spec.decimal)
        if gone := [repr(label) for label in table.lost[heading] if label not in kept]:
            yield (
                f"Every row of {source} with {listed(gone)} for '{name}' was dropped. "
                "Such a level has no code, and later ones move up; `levels` would keep it."
            )
