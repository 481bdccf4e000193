"""The tables that the terminal and the HTML report share, as rows of text."""

import math
from collections.abc import Callable, Sequence
from statistics import median

from vicompare.common.names import base_of
from vicompare.judging.sweeps import Sweep
from vicompare.judging.tally import Tally, tallies
from vicompare.report.numbers import MISSING, number, ratio, sd_ratio, seconds
from vicompare.report.text import Table
from vicompare.results.records import FitResult, Results, VariableResult

_NOTABLE_SECONDS = 0.1
_MOST_LEVELS = 200
_VERDICT_COLUMNS = ("verdict", "mean err", "sd ratio", "k-hat", "ELBO", "CPU s")
BORDERLINE = " (borderline)"
BORDERLINE_NOTE = "* borderline: Monte Carlo error could change this verdict."


def shown_fit(tally: Tally) -> FitResult:
    """The repeat whose summaries are shown: the first that did not fail."""
    return next((fit for fit in tally.fits if fit.status == "ok"), tally.fits[0])


def fit_caption(tally: Tally) -> str:
    fit = shown_fit(tally)
    parts = [f"{fit.draws:,} draws" if fit.draws else "a point estimate"]
    if fit.unique_draws and fit.unique_draws != fit.draws and tally.method.kind != "chains":
        parts.append(f"{fit.unique_draws:,} distinct")
    if fit.start:
        parts.append(f"started from {fit.start}")
    if len(tally.fits) > 1:
        parts.append(f"seed {fit.seed}")
    if fit.cpu_seconds is not None:
        parts.append(f"{seconds(fit.cpu_seconds)} CPU s")
        if (output := fit.output_seconds or 0) > max(fit.cpu_seconds, _NOTABLE_SECONDS):
            parts.append(f"{seconds(output)} s more for output")
    parts += [f"{count:,} {name}" for name, count in fit.counts.items()]
    if fit.cached:
        parts.append("cached")
    return ", ".join(parts)


def summary_table(results: Results, tally: Tally, variables: Sequence[str]) -> Table:
    fit, method, name_of = shown_fit(tally), tally.method, results.labels.of
    by_name = {row.variable: row for row in fit.variables}
    shown = [by_name[name] for name in variables if name in by_name]
    rows, omitted = [*fit.densities, *shown], len(fit.variables) - len(shown)
    if method.kind == "point":
        cells = [[name_of(row.variable), number(row.mean, digits=5)] for row in rows]
        return Table(["variable", "estimate"], cells, omitted)
    figures = ["mean", "median", "sd", "mad", "q5", "q95"]
    cells = [
        [name_of(row.variable), *(number(getattr(row, name), row.sd) for name in figures)]
        for row in rows
    ]
    if method.kind == "chains":
        figures += ["rhat", "ess_bulk", "ess_tail"]
        for line, row in zip(cells, rows, strict=True):
            line += [number(row.rhat, 1, 4), number(row.ess_bulk, 100), number(row.ess_tail, 100)]
    return Table(["variable", *figures], cells, omitted)


def side_by_side(results: Results, variables: Sequence[str], digits: int = 3) -> Table:
    finished = [tally for tally in tallies(results) if shown_fit(tally).status == "ok"]
    columns = [{row.variable: row for row in shown_fit(tally).variables} for tally in finished]

    def cell(row: VariableResult | None, spread: float | None) -> str:
        if row is None or row.mean is None:
            return MISSING
        if row.sd is None:
            return number(row.mean, spread, digits)
        # A fit that is far wider or narrower than the rest keeps digits of its own.
        alike = spread and spread / 10 < row.sd < spread * 10
        scale = spread if alike else row.sd
        return f"{number(row.mean, scale, digits)} ({number(row.sd, scale, digits)})"

    rows = []
    for variable in variables:
        found = [column.get(variable) for column in columns]
        spread = next((row.sd for row in found if row and row.sd), None)
        rows.append([results.labels.of(variable), *(cell(row, spread) for row in found)])
    rows.append(["CPU seconds", *(seconds(shown_fit(tally).cpu_seconds) for tally in finished)])
    header = ["variable", *(tally.method.name for tally in finished)]
    return Table(header, rows, len(results.variables) - len(variables))


def meanings(results: Results, variables: Sequence[str]) -> list[tuple[str, str]]:
    """What those of the variables are that the user did not name."""
    known = results.labels.meanings
    return [(name, known[name]) for name in dict.fromkeys(map(base_of, variables)) if name in known]


def verdict_label(tally: Tally) -> str:
    return tally.label + BORDERLINE if tally.borderline else tally.label


def verdict_table(results: Results) -> Table:
    rows = [[tally.method.name, *_verdict_cells(tally, results)] for tally in tallies(results)]
    return Table(["method", *_VERDICT_COLUMNS], rows, text_columns=2)


def sweep_table(sweep: Sweep, results: Results) -> Table:
    """A column for each option, whose values are in the settings' names."""
    labels = [t.method.name.removeprefix(f"{sweep.name} ").split(" ") for t in sweep.settings]
    options = [label.partition("=")[0] for label in labels[0]]
    shown = [0, 1, 2, 5] if results.is_judged else [0, 3, 4, 5]
    rows = []
    for setting, tally in zip(labels, sweep.settings, strict=True):
        cells = _verdict_cells(tally, results)
        # For width: the count of the best verdict, and the worst mean error.
        cells[:2] = cells[0].partition(",")[0], cells[1].rpartition("..")[2]
        rows.append([label.partition("=")[2] for label in setting] + [cells[i] for i in shown])
    header = [*options, *(_VERDICT_COLUMNS[column] for column in shown)]
    return Table(header, rows, text_columns=len(options) + 1)


def _verdict_cells(tally: Tally, results: Results) -> list[str]:
    """Errors against a reference that cannot be trusted are withheld."""
    judged = results.is_judged and not (results.is_quick and tally.outcome == "unknown")
    ratios = tally.values("min_sd_ratio") + tally.values("max_sd_ratio")
    return [
        verdict_label(tally),
        _span(tally.values("max_mean_error") if judged else [], ratio),
        _span(ratios if judged else [], sd_ratio),
        _khat(tally),
        _elbo(tally),
        seconds(tally.cpu_seconds),
    ]


def loo_table(results: Results) -> Table | None:
    rows = []
    for tally in tallies(results):
        if loo := shown_fit(tally).loo:
            mark = "!" if loo.note and loo.elpd is not None else ""
            total = [number(loo.elpd, 10) + mark, number(loo.se, 10)]
            difference = [ratio(loo.difference), ratio(loo.difference_se)]
            high = f"{loo.high_k:,} of {loo.observations:,}"
            rows.append([tally.method.name, *total, *difference, high])
    header = ["method", "elpd_loo", "se", "difference", "its se", "high k"]
    return Table(header, rows) if rows else None


def loo_notes(results: Results) -> list[tuple[str, str]]:
    fits = (shown_fit(tally) for tally in tallies(results))
    return [(fit.method, fit.loo.note) for fit in fits if fit.loo and fit.loo.note]


def levels_table(labels: Sequence[str]) -> Table:
    rows = [[str(code), label] for code, label in enumerate(labels[:_MOST_LEVELS], 1)]
    return Table(["code", "label"], rows, text_columns=2)


def _span(values: list[float], text: Callable[[float], str]) -> str:
    if not values:
        return MISSING
    return "..".join(dict.fromkeys([text(min(values)), text(max(values))]))


def _khat(tally: Tally) -> str:
    fits = [fit for fit in tally.fits if fit.khat_threshold]
    if not fits:
        return MISSING
    khat = median(math.inf if fit.khat is None else fit.khat for fit in fits)
    flagged = sum(fit.khat_flagged for fit in fits) * 2 > len(fits)
    return f"{ratio(khat)}!" if flagged else ratio(khat)


def _elbo(tally: Tally) -> str:
    elbo, error = tally.typical("elbo"), tally.typical("elbo_se")
    if elbo is None:
        return MISSING
    return f"{elbo:.2e}" if abs(elbo) >= 1e8 else number(elbo, max(error or 0, 1e-3), digits=1)
