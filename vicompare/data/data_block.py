"""A program's data declarations, from its text alone: for showing, while stanc does the checks."""

import re
from collections import Counter
from dataclasses import dataclass

_COMMENT_OR_STRING = re.compile(r'//[^\n]*|/\*.*?\*/|"[^"\n]*"|\#[^\n]*', re.DOTALL)
_BLOCK = re.compile(r"(?:^|\})\s*data\s*\{((?:[^{}]|\{[^{}]*\})*)\}")
_DECLARATION = re.compile(r"(.+?) ?\b((?:[A-Za-z]\w* ?, ?)*[A-Za-z]\w*)")
_COLUMN = re.compile(r"array ?\[ ?(\w+) ?\] ?(?:int|real)\b.*|vector ?(?:<.*>)? ?\[ ?(\w+) ?\]")
_MATRIX = re.compile(r"matrix ?(?:<.*>)? ?\[ ?(\w+) ?,.*")
_INDEX = re.compile(r".*int ?< ?lower ?= ?1 ?, ?upper ?= ?(\w+) ?>")


@dataclass(frozen=True, kw_only=True)
class Declared:
    name: str
    type: str  # as written, with its bounds and sizes


def declared_data(code: str) -> list[Declared]:
    block = _BLOCK.search(_COMMENT_OR_STRING.sub(" ", code))
    statements = (" ".join(text.split()) for text in (block[1] if block else "").split(";"))
    return [
        Declared(name=name.strip(), type=match[1])
        for match in filter(None, map(_DECLARATION.fullmatch, statements))
        for name in match[2].split(",")
    ]


def table_sketch(declared: list[Declared]) -> list[str]:
    """The lines of a `table` for the variables that share the commonest length, if any do."""
    counts = {variable.name for variable in declared if re.match(r"int\b", variable.type)}
    lengths = {}
    for variable in declared:
        match = _COLUMN.fullmatch(variable.type) or _MATRIX.fullmatch(variable.type)
        if match and (length := match[match.lastindex or 1]) in counts:
            lengths[variable] = length
    if not lengths:
        return []
    rows = Counter(lengths.values()).most_common(1)[0][0]
    columns, factors = [], []
    for variable in (variable for variable, length in lengths.items() if length == rows):
        index = _INDEX.fullmatch(variable.type)
        if index and index[1] in counts - {rows}:
            factors.append(f"{variable.name}: {{column: COLUMN, count: {index[1]}}}")
        else:
            is_matrix = _MATRIX.fullmatch(variable.type)
            columns.append(f"{variable.name}: {'[COLUMN, COLUMN]' if is_matrix else 'COLUMN'}")
    lines = [
        "table:",
        "  file: data.csv  # or a workbook, Parquet or R data frame",
        f"  rows: {rows}",
    ]
    if columns:
        lines.append(f"  columns: {{{', '.join(columns)}}}")
    if factors:
        lines.append(f"  factors: {{{', '.join(factors)}}}  # labels become 1, 2, ...")
    return lines
