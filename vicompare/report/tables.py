"""The tables that the terminal and the HTML report share, as rows of text."""

import math
from collections.abc import Callable, Sequence
from statistics import median

from vicompare.judging.conclusion import Tally, tallies
from vicompare.report.numbers import MISSING, number, ratio, sd_ratio, seconds
from vicompare.report.text import Table
from vicompare.results.records import FitResult, MethodResult, Results, VariableResult

_NOTABLE_SECONDS = 0.1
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


def summary_table(method: MethodResult, fit: FitResult, variables: Sequence[str]) -> Table:
    wanted = set(variables)
    shown = [row for row in fit.variables if row.variable in wanted]
    rows, omitted = [*fit.densities, *shown], len(fit.variables) - len(shown)
    if method.kind == "point":
        cells = [[row.variable, number(row.mean, digits=5)] for row in rows]
        return Table(["variable", "estimate"], cells, omitted)
    figures = ["mean", "median", "sd", "mad", "q5", "q95"]
    cells = [
        [row.variable, *(number(getattr(row, name), row.sd) for name in figures)] for row in rows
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
        rows.append([variable, *(cell(row, spread) for row in found)])
    rows.append(["CPU seconds", *(seconds(shown_fit(tally).cpu_seconds) for tally in finished)])
    header = ["variable", *(tally.method.name for tally in finished)]
    return Table(header, rows, len(results.variables) - len(variables))


def verdict_label(tally: Tally) -> str:
    return tally.label + BORDERLINE if tally.borderline else tally.label


def verdict_table(results: Results) -> Table:
    """Errors against a reference that cannot be trusted are withheld."""
    rows = []
    for tally in tallies(results):
        errors = tally.values("max_mean_error") if results.is_judged else []
        ratios = tally.values("min_sd_ratio") + tally.values("max_sd_ratio")
        rows.append(
            [
                tally.method.name,
                verdict_label(tally),
                _span(errors, ratio),
                _span(ratios if results.is_judged else [], sd_ratio),
                _khat(tally),
                _elbo(tally),
                seconds(tally.cpu_seconds),
            ]
        )
    header = ["method", "verdict", "mean err", "sd ratio", "k-hat", "ELBO", "CPU s"]
    return Table(header, rows, text_columns=2)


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
