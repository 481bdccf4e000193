"""An experiment on many data sets, for the terminal and as a page."""

import shlex
from collections.abc import Iterator

import numpy as np

from vicompare.common.errors import counted
from vicompare.judging import across
from vicompare.judging.across import Record
from vicompare.judging.calibration import FALSE_ALARM_RATE
from vicompare.judging.conclusion import INTERPRETED
from vicompare.report import page
from vicompare.report.numbers import MISSING, number, seconds
from vicompare.report.palette import styles_of
from vicompare.report.panels import Panel
from vicompare.report.text import Table, table_lines, wrapped
from vicompare.results.datasets import DATASETS_FILE, LOG_DENSITY, Calibration, DatasetsResults

_MOST_BROKEN = 5
_PLOTTED = 3  # variables of each method
_TABLE_ROWS = 30
_GRID_ROWS = 100
OUTCOMES = ("good", "fair", "poor", "unknown", "failed")


def method_table(results: DatasetsResults) -> Table:
    header, both = ["method"], results.reference and results.simulated  # which is wide
    if results.reference:
        header += ["good", "interval" if both else "95% interval", "poor"]
    if results.simulated:
        header += (
            ["calibrated", "90% covers"] if both else ["calibrated", "50% covers", "90% covers"]
        )
    rows = []
    for record in across.records(results):
        row = [record.method.name]
        if results.reference:
            row += _verdict_cells(record, results.reference)
        if results.simulated:
            row += _calibration_cells(record)[:: 2 if both else 1]
        rows.append([*row, f"{len(record.where('failed')):,}", seconds(record.cpu_seconds)])
    return Table([*header, "failed", "CPU s"], rows)


def _verdict_cells(record: Record, reference: str) -> list[str]:
    if record.method.name == reference or record.method.kind == "point":
        return ["reference" if record.method.name == reference else MISSING, MISSING, MISSING]
    low, high = record.interval
    good = f"{len(record.where('good')):,} of {len(record.tallies):,}"
    return [good, f"{low * 100:.0f}..{high:.0%}", f"{len(record.where('poor')):,}"]


def _calibration_cells(record: Record) -> list[str]:
    rows = [row for row in record.calibration if row.variable != LOG_DENSITY and row.datasets]
    if not rows:
        return [MISSING if record.method.kind == "point" else "unknown", MISSING, MISSING]
    spans = []
    for values in ([row.coverage50 or 0 for row in rows], [row.coverage90 or 0 for row in rows]):
        ends = dict.fromkeys(f"{100 * end:.0f}" for end in (min(values), max(values)))
        spans.append("..".join(ends) + "%")
    return [record.calibrated, *spans]


def calibration_table(record: Record) -> Table:
    def cells(row: Calibration) -> list[str]:
        shares = (MISSING if v is None else f"{v:.0%}" for v in (row.coverage50, row.coverage90))
        tiny = row.p_value is not None and row.p_value < 1e-4
        p_value = "below 0.0001" if tiny else number(row.p_value, digits=2)
        return [row.variable, row.calibrated, f"{row.datasets:,}", *shares, p_value]

    header = ["variable", "calibrated", "data sets", "50% covers", "90% covers", "p value"]
    return Table(header, list(map(cells, record.calibration[:_TABLE_ROWS])), text_columns=2)


def heading(results: DatasetsResults) -> str:
    count = counted(
        len(results.datasets), "simulated data set" if results.simulated else "data set"
    )
    broken = len(results.datasets) - len(results.usable)
    return f"{count}, of which {broken:,} could not be used" if broken else count


def closing_sentences(results: DatasetsResults) -> list[str]:
    sentences = list(results.notes)
    if results.engine == "interpreted":
        sentences.append(INTERPRETED)
    found = across.records(results)
    if any(r.calibrated == "no" and r.method.kind == "chains" for r in found):
        sentences.append(
            "MCMC itself is miscalibrated: check that the generator matches the model."
        )
    if any(dataset.fits[0].quick for dataset in results.usable):
        sentences.append("The reference was the quick one, which cannot see rare tails.")
    return sentences


def opening_hint(results: DatasetsResults) -> str:
    """How to see one data set in full, with one that went wrong as the example."""
    bad = (name for r in across.records(results) for name in r.where("poor", "failed"))
    name = next(bad, results.usable[0].name)
    return f"For one data set's full report, add `--dataset {shlex.quote(name)}`."


def remarks(results: DatasetsResults) -> Iterator[str]:
    """On each method, and then on the first data sets that could not be used."""
    for record in across.records(results):
        if record.remarks:
            yield f"{record.method.name}: {' '.join(record.remarks)}"
    broken = [f"Data set {d.name}: {d.error}" for d in results.datasets if d.error]
    yield from broken[:_MOST_BROKEN]
    if len(broken) > _MOST_BROKEN:
        yield f"... and {len(broken) - _MOST_BROKEN:,} more in {DATASETS_FILE}"


def datasets_lines(results: DatasetsResults, width: int) -> Iterator[str]:
    yield from wrapped(f"{results.title}: {heading(results)}", width)
    yield ""
    yield from table_lines(method_table(results), width)
    yield ""
    if lines := [line for text in remarks(results) for line in wrapped(text, width, rest="  ")]:
        yield from (*lines, "")
    for sentence in (*closing_sentences(results), opening_hint(results), across.answer(results)):
        yield from wrapped(sentence, width)


def plan_panels(results: DatasetsResults) -> list[Panel]:
    styles, found, panels = styles_of(results), across.records(results), []
    judged = [r for r in found if r.method.name != results.reference and r.method.kind != "point"]
    if results.reference and judged:
        counts = np.array([[len(r.where(outcome)) for outcome in OUTCOMES] for r in judged])
        arguments = ([record.method.name for record in judged], OUTCOMES, counts)
        alt = "Each method's share of data sets by verdict."
        panels.append(Panel("verdicts", alt, "datasets.outcomes", arguments))
    for record in found:
        rows = [row for row in record.calibration if row.datasets]
        level, name = FALSE_ALARM_RATE / max(len(record.calibration), 1), record.method.name
        for row in rows[:_PLOTTED]:
            alt = f"The ranks of the true {row.variable} under {name}, against the band for chance."
            panels.append(Panel(f"ranks {name}", alt, "datasets.ranks", (styles[name], row, level)))
    return panels


def datasets_page(results: DatasetsResults, figures: page.Figures) -> str:
    found = across.records(results)

    def trouble(name: str) -> int:
        return sum(
            record.tallies[name].outcome in ("poor", "failed", "unknown") for record in found
        )

    names = [dataset.name for dataset in results.usable]
    shown = set(sorted(names, key=trouble, reverse=True)[:_GRID_ROWS])
    return page.render(
        "datasets.html",
        title=results.title,
        results=results,
        heading=heading(results),
        answer=across.answer(results),
        recommended=across.recommended(results),
        sentences=closing_sentences(results),
        hint=opening_hint(results),
        records=found,
        table=method_table(results),
        calibration_table=calibration_table,
        names=[name for name in names if name in shown],
        figures=page.by_section(figures),
        config=page.config_text(results.provenance.config),
    )
