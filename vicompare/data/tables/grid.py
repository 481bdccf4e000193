"""The wanted columns of a table in any format, and how to find them under its header."""

import re
import unicodedata
from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from vicompare.common.errors import UserError, counted, did_you_mean, listed
from vicompare.data.table_spec import Table

HEADER_SEARCH_ROWS = 50
CLOSING_ROWS = 50  # a total may have footnotes below it
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?")
_SUMMARY = re.compile(
    r"(?:(?:grand|sub|column) ?)?(?:totals?|sum|overall|all|mean|average|avg|median|sd|se|sem|std"
    r"|stdev|standard deviation|variance|min|minimum|max|maximum|count|n|summe|gesamt|totaal"
    r"|totale|somme|mittelwert|moyenne|promedio)\b.*|.* (?:total|mean|average):?"
)
_NUMBER = re.compile(r"(?i)[-+\u2212]?([.,]?\d[\d.,'’\s]*(e[-+]?\d+)?|inf)|true|false")
_TITLE_ROWS = 3  # more than these above a header, or any number there, may be another table

# Text, a number, a flag, a date, None where there is no cell, or Unusable.
Cell = Any
Row = tuple[int, Sequence[Cell]]  # with the number by which the user knows it


@dataclass(frozen=True, kw_only=True)
class Grid:
    source: str
    cells: dict[str, list[Cell]]  # by the config's names for the columns
    rows: Sequence[int]
    header: list[str]  # the names of all columns that can be asked for
    totals: dict[int, str]  # the labels of closing rows that may sum up the rest, by position
    levels: dict[str, list[Cell]] = field(default_factory=dict)  # of R's factors and the like
    typed: bool = False  # the format marks what is missing, so a label "NA" is a label
    delimiter: str = ""
    blank: str = "empty"  # what can be said of a cell that reads as ""
    notes: list[str] = field(default_factory=list)

    def error(self, column: str, index: int, message: str) -> UserError:
        return UserError(f"{self.source}: row {self.rows[index]}, column '{column}': {message}")


@dataclass(frozen=True, kw_only=True)
class Header:
    line: int
    cells: list[str]
    score: tuple[int, int]  # the wanted names that it has, and its width
    is_complete: bool = False  # it has them all
    has_data: bool = False  # and a row below it has values for them
    above: Sequence[list[str]] = ()  # the filled cells of each row that is passed over


def loosely(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(name.replace("_", " ").casefold().split())


def is_filled(cell: Cell) -> bool:
    return bool(cell.strip()) if isinstance(cell, str) else cell is not None


def best_header(rows: Iterable[tuple[int, list[str]]], spec: Table, source: str) -> Header:
    """The row with the most wanted names. The widest such row wins over a title."""
    names = set(map(loosely, spec.wanted))
    best = Header(line=0, cells=[], score=(-1, 0))
    above: list[list[str]] = []
    for line, row in rows:
        filled = [cell for cell in row if cell.strip()]
        found = len(names & set(map(loosely, filled)))
        # A label may be its column's name, and its row look as wide.
        words = filled if spec.columns else [c for c in filled if any(map(str.isalpha, c))]
        score = (found, len(words))
        if best.has_data and (score > best.score or (row == best.cells and len(filled) > 1)):
            raise UserError(
                f"{source}: the header is repeated in row {line}, below a table that starts in "
                f"row {best.line}. Make one table of them, or give each a file or sheet."
            )
        if score > best.score:
            whole = found == len(names)
            best = Header(line=line, cells=row, score=score, is_complete=whole, above=[*above])
        elif best.is_complete and _is_data(row, best, spec):
            best = replace(best, has_data=True)
        above += [filled] if filled else []
    return best


def _is_data(row: list[str], header: Header, spec: Table) -> bool:
    names = set(map(loosely, spec.numeric or spec.wanted))
    pairs = zip(header.cells, row, strict=False)
    cells = [cell.strip() for name, cell in pairs if loosely(name) in names]
    return any(map(_NUMBER.fullmatch, cells) if spec.numeric else cells)


def usable_names(header: Sequence[str]) -> list[str]:
    counts = Counter(map(loosely, header))
    return [name.strip() for name in header if loosely(name) and counts[loosely(name)] == 1]


def find_columns(header: Sequence[str], spec: Table, source: str) -> list[int]:
    """The position of each wanted column."""
    positions = []
    for name in spec.wanted:
        matches = [i for i, cell in enumerate(header) if cell.strip() == name] or [
            i for i, cell in enumerate(header) if loosely(cell) == loosely(name)
        ]
        if not matches:
            cells = [cell.strip() for cell in header if cell.strip()]
            fix = did_you_mean(name, cells) or f" Its header reads: {listed(cells) or 'nothing'}."
            if not name.isascii():
                fix += " If accents look wrong, set `encoding` under `table`."
            raise UserError(f"{source} has no column '{name}'.{fix}")
        if len(matches) > 1:
            raise UserError(
                f"{source} has {len(matches)} columns called '{name}'. Rename all but one."
            )
        positions.append(matches[0])
    return positions


def gather(rows: Iterable[Row], header: Header, spec: Table, source: str) -> Grid:
    positions = find_columns(header.cells, spec, source)
    lines = array("q")
    cells: list[Cell] = []
    closing: deque[Sequence[Cell]] = deque(maxlen=CLOSING_ROWS)
    for line, row in rows:
        lines.append(line)
        closing.append(row)
        for position in positions:
            cells.append(row[position])
    notes = []
    numbers = (_NUMBER.fullmatch(cell.strip()) for row in header.above for cell in row)
    if len(header.above) > _TITLE_ROWS or any(numbers):
        passed = counted(len(header.above), "row")
        notes.append(f"Passed over {passed} of {source}, above its header in row {header.line}.")
    return Grid(
        source=source,
        cells={name: cells[first :: len(positions)] for first, name in enumerate(spec.wanted)},
        rows=lines,
        header=usable_names(header.cells),
        totals=totals_in(closing, len(lines)),
        notes=notes,
    )


def totals_in(closing: Sequence[Sequence[Cell]], count: int) -> dict[int, str]:
    """`closing` is the last of `count` rows. The very last is a suspect if it lacks its label."""
    found = {}
    for index, row in enumerate(closing, count - len(closing)):
        label = next((c for c in row if isinstance(c, str) and any(map(str.isalpha, c))), "")
        if _SUMMARY.fullmatch(loosely(label)):
            # After a row name or a year, a word that keeps coming back is a category.
            leads = next(filter(is_filled, row)) is label
            if leads or sum(label in other for other in closing) == 1:
                found[index] = label.strip()
    if len(closing) > 1 and any(map(is_filled, closing[-2][:1])) and not is_filled(closing[-1][0]):
        found.setdefault(count - 1, "")
    return found


def choose(
    names: list[str], spec: Table, what: str, source: str, fit: Callable[[str], tuple[int, bool]]
) -> tuple[str, list[str]]:
    """The sheet or data frame to read, and a note on any that were passed over unasked.

    `fit` gives the number of wanted columns that one has, and whether they hold values.
    """
    if (wanted := spec.sheet) is not None:
        matches = [name for name in names if name == wanted] or [
            name for name in names if loosely(name) == loosely(wanted)
        ]
        if len(matches) != 1:
            raise UserError(
                f"{source} has no {what} '{wanted}'.{did_you_mean(wanted, names)} "
                f"Set `sheet` to one of: {listed(map(repr, names))}."
            )
        return matches[0], []
    if len(names) == 1:
        return names[0], []
    fits = {name: fit(name) for name in names}
    best = [name for name in names if fits[name] == max(fits.values())]
    if len(best) > 1:
        raise UserError(
            f"{source} has {len(best)} {what}s that could be meant: {listed(map(repr, best))}. "
            f"Choose one under `table`, as in `sheet: {best[0]!r}`."
        )
    others = listed(repr(name) for name in names if name != best[0])
    note = f"Read the {what} '{best[0]}' of {source}, which has the columns, and not {others}."
    return best[0], [note]
