"""What `vicompare run` prints: tables of the fits, in brief unless they are few, and the answer."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from vicompare.fit import WILL_NOT_SERVE
from vicompare.judging.conclusion import answer, reference_sentence, remarks_on_run, warm_sentences
from vicompare.judging.sweeps import collapsed, sweeps_of
from vicompare.judging.tally import Tally, tallies
from vicompare.report import tables
from vicompare.report.ranking import SHORT, in_brief
from vicompare.report.text import Table, shortened, table_lines, wrapped
from vicompare.results.files import SUMMARY_FILE
from vicompare.results.records import Results

_MOST_LINES = 70  # for a larger model, whose table gives up rows to stay within them
_MOST_ROWS = 20
_WORST_EACH = 2  # elements of long vectors, for each method
_LONGEST_NAME = 24


def run_lines(whole: Results, width: int, *, full: bool = False) -> list[str]:
    results, _ = collapsed(whole)
    title = wrapped(results.title, width)
    ending = [*_loo_lines(results, width), "", *answer_lines(whole, width, full=full)]
    if full or len(results.variables) <= SHORT:
        side_by_side = _side_by_side(results, results.variables, width)
        return [*title, *_each_method(results, width), *side_by_side, *ending]
    for rows in range(_MOST_ROWS, SHORT - 1, -2):
        variables = in_brief(results, rows, _WORST_EACH)
        lines = [*title, *_side_by_side(results, variables, width), *ending]
        if len(lines) <= _MOST_LINES:
            break
    return lines


def _each_method(results: Results, width: int) -> Iterator[str]:
    for tally in tallies(results):
        yield ""
        fit = tables.shown_fit(tally)
        if fit.status == "failed":
            yield f"{fit.method}: failed"
            continue
        yield from wrapped(f"{fit.method}: {tables.fit_caption(tally)}", width, rest="  ")
        yield from table_lines(tables.summary_table(results, tally, results.variables), width)


def _side_by_side(results: Results, variables: list[str], width: int) -> Iterator[str]:
    if not variables:
        return
    yield from ("", "Side by side: mean (sd)")
    # A digit, or the middle of a long name, is given up only if that saves splitting the table.
    choices = [tables.side_by_side(results, variables, digits) for digits in (3, 2)]
    rows = [[shortened(name, _LONGEST_NAME), *cells] for name, *cells in choices[-1].rows]
    if len({row[0] for row in rows}) == len(rows):
        choices.append(replace(choices[-1], rows=rows))
    yield from min((list(table_lines(table, width)) for table in choices), key=len)
    if omitted := len(results.variables) - len(variables):
        rest = f"... and {omitted:,} more in {SUMMARY_FILE}, or with --full."
        yield from wrapped(f"{rest} The worst are shown." if results.is_judged else rest, width)
    for name, meaning in tables.meanings(results, variables):
        yield from wrapped(f"{name}: {meaning}", width, rest="  ")


def _loo_lines(results: Results, width: int) -> Iterator[str]:
    if loo := tables.loo_table(results):
        yield from ("", "Predictions (PSIS-LOO; higher is better, and it decides no verdict)")
        yield from table_lines(loo, width)
        for names, text in _shared(tables.loo_notes(results)):
            yield from wrapped(f"{names}: {text}", width, rest="  ")


def answer_lines(whole: Results, width: int, *, full: bool = False) -> Iterator[str]:
    """The verdicts, their reasons and the recommendation."""
    for sweep in sweeps_of(whole):
        yield f"Sweep of {sweep.name}"
        yield from _marked_lines(tables.sweep_table(sweep, whole), width)
        yield from (sweep.sentence, f"  - {sweep.shown.method.written}", "")
    results, _ = collapsed(whole)
    yield from _verdict_lines(results, width, full or len(results.variables) <= SHORT)
    sentences = [*remarks_on_run(whole), reference_sentence(whole), *warm_sentences(results)]
    for sentence in (*sentences, answer(whole)):
        yield from wrapped(whole.labels.in_text(sentence), width)


def _marked_lines(table: Table, width: int) -> list[str]:
    lines = list(table_lines(table, width))
    if len(lines) > len(table.rows) + 1:  # it was split, which a shorter mark may spare
        rows = [[cell.replace(tables.BORDERLINE, "*") for cell in row] for row in table.rows]
        lines = list(table_lines(replace(table, rows=rows), width))
        if rows != table.rows:
            lines.append(tables.BORDERLINE_NOTE)
    return lines


def _verdict_lines(results: Results, width: int, full: bool) -> Iterator[str]:
    table = tables.verdict_table(results)
    unit = " (errors are the worst variable's, in reference sds)" if results.is_judged else ""
    yield f"Verdicts{unit}"
    yield from _marked_lines(table, width)
    if any("!" in cell for row in table.rows for cell in row[2:]):
        yield "! k-hat is above its threshold. It informs, and never decides a verdict."
    yield ""
    remarks = _shared(
        (tally.method.name, text)
        for tally in tallies(results)
        # The sentence on the reference gives its reason.
        if not (tally.method.name == results.reference and tally.outcome == "failed")
        for text in ([" ".join(tally.remarks), *tally.notes] if full else _without_workings(tally))
        if text
    )
    if not full:  # a paragraph for each method, and then for each set of them
        by_names = {names: [t for n, t in remarks if n == names] for names, _ in remarks}
        own_first = sorted(by_names, key=lambda names: names.count(", "))
        remarks = [(names, " ".join(by_names[names])) for names in own_first]
    for names, text in remarks:
        yield from wrapped(f"{names}: {results.labels.in_text(text)}", width, rest="  ")
    if remarks:
        yield ""


def _without_workings(tally: Tally) -> list[str]:
    """What a method learnt on its way, and why it has no k-hat, matter only if it went wrong."""
    workings = {text for fit in tally.fits for text in fit.findings}
    workings |= {text for text in tally.notes if text.startswith("No k-hat")}
    is_at_fault = tally.outcome in ("fair", "poor", "failed")
    texts = [text for text in (*tally.remarks, *tally.notes) if is_at_fault or text not in workings]
    # A failure ends in the advice that others get by itself.
    return [part.strip() for text in texts for part in text.partition(WILL_NOT_SERVE)]


def _shared(remarks: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """A remark that several methods share is said once."""
    methods: dict[str, dict[str, None]] = {}
    for name, text in remarks:
        methods.setdefault(text, {})[name] = None
    return [(", ".join(names), text) for text, names in methods.items()]
