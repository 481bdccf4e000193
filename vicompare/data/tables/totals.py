"""Closing rows that sum up the others, and would pass for observations."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence

from vicompare.common.errors import UserError
from vicompare.data.table_spec import Table
from vicompare.data.tables.grid import TOTAL, Grid, loosely

Numbers = Mapping[str, Sequence[float | None]]
Statistic = Callable[[Sequence[float]], float]

_SUMMARIES: dict[str, Statistic] = {
    "total": sum,
    "mean": lambda values: sum(values) / len(values),
    "median": statistics.median,
}
_MOST_DECIMALS = 10


def refuse_total(grid: Grid, spec: Table, last: int) -> None:
    """One that says so, whatever its numbers."""
    for index, word in _suspects(grid, spec).items():
        if index >= last and TOTAL.fullmatch(loosely(word)):
            raise _refusal(grid, spec, index, "is a total")


def refuse_summaries(grid: Grid, spec: Table, numbers: Numbers) -> None:
    """A label such as "Mean" or "All" may be an observation's, so the numbers must agree."""
    suspects, upwards = _suspects(grid, spec), reversed(range(len(grid.rows)))
    # Footnotes have no numbers.
    last = next((i for i in upwards if any(c[i] is not None for c in numbers.values())), -1)
    first = last + 1
    while first - 1 in suspects:
        first -= 1
    for index in range(first, last + 1):
        for name, statistic in _SUMMARIES.items():
            if (suspects[index] or name == "total") and _sums_up(numbers, first, index, statistic):
                raise _refusal(grid, spec, index, f"holds the {name} of the rows above it")


def _suspects(grid: Grid, spec: Table) -> dict[int, str]:
    groups = {level for factor in spec.factors.values() for level in factor.levels or []}
    return {index: word for index, word in grid.totals.items() if word not in groups}


def _sums_up(numbers: Numbers, rows: int, index: int, statistic: Statistic) -> bool:
    """Whether it does in every column that it fills, and in one that varies enough to tell."""
    telling = False
    for column in numbers.values():
        above = [value for value in column[:rows] if value is not None]
        if (cell := column[index]) is None or not above:
            continue
        if not math.isfinite(cell):
            return False
        decimals = next((d for d in range(_MOST_DECIMALS) if round(cell, d) == cell), math.inf)
        rounding = 0.5 * 10.0**-decimals if decimals else 0  # a whole number may well be data
        if not math.isclose(cell, statistic(above), rel_tol=1e-9, abs_tol=rounding):
            return False
        telling |= len(set(above)) > 2
    return telling


def _refusal(grid: Grid, spec: Table, index: int, fault: str) -> UserError:
    word = grid.totals[index]
    if word and spec.factors:
        otherwise = f" If '{word}' is a group, list it in `levels`."
    else:
        otherwise = "" if TOTAL.fullmatch(loosely(word)) else " If it is one, move it up."
    return UserError(
        f"{grid.source}: row {grid.rows[index]} {fault}, not an observation. Delete it.{otherwise}"
    )
