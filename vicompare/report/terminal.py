"""What `vicompare run` prints: each method's table, all side by side, and then the answer."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from vicompare.judging.conclusion import answer, reference_sentence, remarks_on_run, warm_sentences
from vicompare.judging.sweeps import collapsed, sweeps_of
from vicompare.judging.tally import Tally, tallies
from vicompare.report import tables
from vicompare.report.text import Table, table_lines, wrapped
from vicompare.results.files import SUMMARY_FILE
from vicompare.results.records import Results

_MOST_ROWS = 20


def run_lines(whole: Results, width: int, *, full: bool = False) -> Iterator[str]:
    results, _ = collapsed(whole)
    variables = results.variables if full else results.variables[:_MOST_ROWS]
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
    if loo := tables.loo_table(results):
        yield from ("", "Predictions (PSIS-LOO; higher is better, and it decides no verdict)")
        yield from table_lines(loo, width)
        for names, text in _shared(tables.loo_notes(results)):
            yield from wrapped(f"{names}: {text}", width, rest="  ")
    yield ""
    yield from answer_lines(whole, width)


def answer_lines(whole: Results, width: int) -> Iterator[str]:
    """The verdicts, their reasons and the recommendation."""
    for sweep in sweeps_of(whole):
        yield f"Sweep of {sweep.name}"
        yield from _marked_lines(tables.sweep_table(sweep, whole), width)
        yield from (sweep.sentence, f"  - {sweep.shown.method.written}", "")
    results, _ = collapsed(whole)
    yield from _verdict_lines(results, width)
    sentences = [*remarks_on_run(whole), reference_sentence(whole), *warm_sentences(results)]
    for sentence in (*sentences, answer(whole)):
        yield from wrapped(sentence, width)


def _cut_table(table: Table, width: int) -> Iterator[str]:
    yield from table_lines(table, width)
    if table.omitted:
        yield f"... and {table.omitted:,} more in {SUMMARY_FILE}"


def _marked_lines(table: Table, width: int) -> list[str]:
    lines = list(table_lines(table, width))
    if len(lines) > len(table.rows) + 1:  # it was split, which a shorter mark may spare
        rows = [[cell.replace(tables.BORDERLINE, "*") for cell in row] for row in table.rows]
        lines = list(table_lines(replace(table, rows=rows), width))
        if rows != table.rows:
            lines.append(tables.BORDERLINE_NOTE)
    return lines


def _verdict_lines(results: Results, width: int) -> Iterator[str]:
    table = tables.verdict_table(results)
    unit = " (errors are the worst variable's, in reference sds)" if results.is_judged else ""
    yield f"Verdicts{unit}"
    yield from _marked_lines(table, width)
    if any("!" in cell for row in table.rows for cell in row[2:]):
        yield "! k-hat is above its threshold. It informs, and never decides a verdict."
    yield ""
    remarks = _remarks_by_methods(tallies(results), results.reference)
    for names, text in remarks:
        yield from wrapped(f"{names}: {text}", width, rest="  ")
    if remarks:
        yield ""


def _remarks_by_methods(all_tallies: list[Tally], reference: str | None) -> list[tuple[str, str]]:
    return _shared(
        (tally.method.name, text)
        for tally in all_tallies
        # The sentence on the reference gives its reason.
        if not (tally.method.name == reference and tally.outcome == "failed")
        for text in filter(None, (" ".join(tally.remarks), *tally.notes))
    )


def _shared(remarks: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """A remark that several methods share is said once."""
    methods: dict[str, list[str]] = {}
    for name, text in remarks:
        methods.setdefault(text, []).append(name)
    return [(", ".join(names), text) for text, names in methods.items()]
