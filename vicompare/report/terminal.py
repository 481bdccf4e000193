"""What `vicompare run` prints: each method's table, all side by side, and then the answer."""

from collections.abc import Iterator
from dataclasses import replace

from vicompare.judging.conclusion import Tally, answer, reference_sentence, tallies
from vicompare.report import tables
from vicompare.report.text import Table, table_lines, wrapped
from vicompare.results.files import SUMMARY_FILE
from vicompare.results.records import Results

_MOST_ROWS = 20


def run_lines(results: Results, width: int) -> Iterator[str]:
    variables = results.variables[:_MOST_ROWS]
    yield from wrapped(results.title, width)
    for tally in tallies(results):
        yield ""
        fit = tables.shown_fit(tally)
        if fit.status == "failed":
            yield f"{fit.method}: failed"
            continue
        yield from wrapped(f"{fit.method}: {tables.fit_caption(tally)}", width, rest="  ")
        yield from _cut_table(tables.summary_table(tally.method, fit, variables), width)
    if variables:
        yield from ("", "Side by side: mean (sd)")
        # A digit is given up only if that saves splitting the table.
        choices = (tables.side_by_side(results, variables, digits) for digits in (3, 2))
        yield from min((list(_cut_table(table, width)) for table in choices), key=len)
    yield from _closing_lines(results, width)


def _cut_table(table: Table, width: int) -> Iterator[str]:
    yield from table_lines(table, width)
    if table.omitted:
        yield f"... and {table.omitted:,} more in {SUMMARY_FILE}"


def _closing_lines(results: Results, width: int) -> Iterator[str]:
    table = tables.verdict_table(results)
    yield ""
    unit = " (errors are the worst variable's, in reference sds)" if results.is_judged else ""
    yield f"Verdicts{unit}"
    lines = list(table_lines(table, width))
    if len(lines) > len(table.rows) + 1:  # it was split, which a shorter mark may spare
        rows = [[cell.replace(tables.BORDERLINE, "*") for cell in row] for row in table.rows]
        lines = list(table_lines(replace(table, rows=rows), width))
        if rows != table.rows:
            lines.append(tables.BORDERLINE_NOTE)
    yield from lines
    if any("!" in cell for row in table.rows for cell in row[2:]):
        yield "! k-hat is above its threshold. It informs, and never decides a verdict."
    yield ""
    remarks = _remarks_by_methods(tallies(results), results.reference)
    for names, text in remarks:
        yield from wrapped(f"{names}: {text}", width, rest="  ")
    if remarks:
        yield ""
    yield from wrapped(reference_sentence(results), width)
    yield from wrapped(answer(results), width)


def _remarks_by_methods(all_tallies: list[Tally], reference: str | None) -> list[tuple[str, str]]:
    """A remark that several methods share is said once."""
    methods: dict[str, list[str]] = {}
    for tally in all_tallies:
        if tally.method.name == reference and tally.outcome == "failed":
            continue  # the sentence on the reference gives its reason
        for text in filter(None, (" ".join(tally.remarks), *tally.notes)):
            methods.setdefault(text, []).append(tally.method.name)
    return [(", ".join(names), text) for text, names in methods.items()]
