"""Which figures a report gets, from the stored results and draws alone. Drawing comes later."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vicompare.common.errors import listed
from vicompare.common.names import base_of
from vicompare.common.progress import Progress
from vicompare.config.schema import Predictive
from vicompare.fit import Array
from vicompare.judging.sweeps import collapsed
from vicompare.judging.tally import tallies
from vicompare.report.page import Figure, Figures
from vicompare.report.palette import styles_of
from vicompare.report.ranking import SHORT, worst_first
from vicompare.report.tables import shown_fit
from vicompare.results.files import draws_file
from vicompare.results.netcdf import read_columns, read_replicates
from vicompare.results.records import FitResult, Results, VariableResult

_MARGINALS = 9
_PANELS_IN_A_ROW = 3
_HEAT_MAP_ROWS = 15
_VECTORS = 4
_PAIRS = 3
_RANK_PLOTS = 3
_TRACED_REPEATS = 5
_REPLICATES = 30
_MOST_DRAWS = 20_000  # per variable and method; more would not change a picture


@dataclass(frozen=True)
class Panel:
    section: str
    alt: str
    plot: str  # a function in `plots`, as "module.name"
    arguments: tuple[Any, ...]


def plan_panels(results: Results, folder: Path, progress: Progress | None = None) -> list[Panel]:
    planner = _Planner(results, folder, progress or Progress())
    return [
        *planner.accuracy(),
        *planner.marginals(),
        *planner.intervals(),
        *planner.vectors(),
        *planner.heat_maps(),
        *planner.contours(),
        *planner.predictive(),
        *planner.traces(),
        *planner.over_repeats(),
        *planner.ranks(),
    ]


def draw_panels(panels: Sequence[Panel]) -> Figures:
    from vicompare.report.plots.drawing import draw

    figures = []
    for panel in panels:
        try:
            figures.append(Figure(panel.section, panel.alt, draw(panel.plot, panel.arguments)))
        except Exception as error:  # one figure must not cost the user the report
            figures.append(Figure(panel.section, f"Not drawn ({error!r}): {panel.alt}", ""))
    return figures


class _Planner:
    def __init__(self, whole: Results, folder: Path, progress: Progress) -> None:
        results, entries = collapsed(whole)
        self.files = {name: folder / draws_file(entry) for name, entry in entries.items()}
        self.results, self.styles = results, styles_of(results)
        self.ranked, self.name_of = worst_first(results), results.labels.of
        self.shown = [fit for t in tallies(results) if (fit := shown_fit(t)).status == "ok"]
        self.rows = {fit.method: {row.variable: row for row in fit.variables} for fit in self.shown}
        self.judged = [
            f.method for f in self.shown if results.is_judged and f.max_mean_error is not None
        ]
        self.others = [fit for fit in results.fits if fit.method != results.reference]
        reference = results.reference_fit
        rows = reference.variables if reference else []
        mixing = sorted((row for row in rows if row.rhat), key=lambda row: -(row.rhat or 0))
        self.least_mixed = [row.variable for row in mixing[:_RANK_PLOTS]]

        paired = [name for pair in results.pairs[:_PAIRS] for name in (pair.first, pair.second)]
        wanted = list(dict.fromkeys([*self.ranked[:_MARGINALS], *paired, *self.least_mixed]))
        self.draws: dict[str, dict[str, Array]] = {}
        for fit in self.shown:
            try:
                if fit.repeat == 1:
                    self.draws[fit.method] = read_columns(self.files[fit.method], wanted)
            except (OSError, KeyError, IndexError, ValueError):
                progress.warn(
                    f"Cannot read {draws_file(entries[fit.method])}, so some plots lack it."
                )

    def accuracy(self) -> Iterator[Panel]:
        reference = self.results.reference_fit
        if not self.results.is_judged or reference is None:
            return
        good, cost = self.results.thresholds.good, reference.cpu_seconds
        for label, band, measure in (
            ("worst mean error (reference sds)", (0, good.mean_error), _mean_error),
            ("worst sd ratio", good.sd_ratio, _sd_ratio),
        ):
            points = [
                (self.styles[fit.method], fit.cpu_seconds, value)
                for fit in self.others
                if (value := measure(fit)) is not None and fit.cpu_seconds is not None
            ]
            if points:
                alt = f"Scatter plot of each fit's {label} against its CPU seconds."
                yield Panel("accuracy", alt, "accuracy.against_cost", (points, label, band, cost))

    def marginals(self) -> Iterator[Panel]:
        for name in self.ranked[:_MARGINALS]:
            samples = [
                (self.styles[method], _thinned(columns[name]))
                for method, columns in self.draws.items()
                if name in columns and np.isfinite(columns[name]).all()
            ]
            if samples:
                label = self.name_of(name)
                alt = f"Distribution of {label} under {listed(s.name for s, _ in samples)}."
                yield Panel("marginals", alt, "distributions.marginal", (label, samples))

    def intervals(self) -> Iterator[Panel]:
        groups = []
        for name in self.ranked[:_MARGINALS]:
            found = [(self.styles[m], by[name]) for m, by in self.rows.items() if name in by]
            by_bulk = any(row.by_bulk for _, row in found)
            found = [(s, _as_judged(row, by_bulk)) for s, row in found if row.mean is not None]
            units = [r for s, r in found if s.is_reference] or [r for _, r in found if r.sd]
            if units and all(row.sd for row in units):
                centre, sd = np.median(np.array([[r.mean, r.sd] for r in units], float), axis=0)
                groups.append((self.name_of(name), centre, sd, found))
        unit = "reference" if self.results.reference in self.rows else "median method"
        per_panel = -(-len(groups) // _PANELS_IN_A_ROW) or 1
        for first in range(0, len(groups), per_panel):
            part = groups[first : first + per_panel]
            alt = f"Each method's mean and 90% interval for {listed(group[0] for group in part)}."
            yield Panel("intervals", alt, "accuracy.intervals", (part, unit))

    def vectors(self) -> Iterator[Panel]:
        theirs = self.rows.get(self.results.reference or "", {})

        def errors(row: VariableResult) -> tuple[float, float]:
            own, other = (_as_judged(r, row.by_bulk).mean for r in (row, theirs[row.variable]))
            return np.copysign(row.mean_error or 0, (own or 0) - (other or 0)), row.sd_ratio or 0

        sizes = Counter(map(base_of, self.ranked))  # in the order of their worst elements
        for vector in [name for name, size in sizes.items() if size > SHORT][:_VECTORS]:
            clouds = []
            for method in self.judged:
                rows = [row for name, row in self.rows[method].items() if base_of(name) == vector]
                if rows := [r for r in rows if None not in (r.mean_error, r.sd_ratio)]:
                    names = [self.name_of(row.variable) for row in rows]
                    clouds.append((self.styles[method], names, np.array([*map(errors, rows)])))
            if clouds:
                alt = f"The mean error and sd ratio of every element of {vector}, by method."
                title = ": ".join(filter(None, (vector, self.results.labels.meanings.get(vector))))
                arguments = (title, clouds, self.results.thresholds)
                yield Panel("vectors", alt, "vectors.clouds", arguments)

    def heat_maps(self) -> Iterator[Panel]:
        if not self.judged:
            return
        names, columns = self.ranked[:_HEAT_MAP_ROWS], [self.rows[m] for m in self.judged]
        for figure, label in (
            ("mean_error", "mean error (reference sds)"),
            ("sd_ratio", "sd ratio"),
        ):
            values = np.array([[getattr(by[n], figure) for by in columns] for n in names], float)
            arguments = (values, [*map(self.name_of, names)], self.judged, figure, label)
            alt = f"Heat map of the {label}, variables by methods."
            yield Panel("heat", alt, "accuracy.heat_map", (*arguments, self.results.thresholds))

    def contours(self) -> Iterator[Panel]:
        for pair in self.results.pairs[:_PAIRS]:
            samples = [
                (
                    self.styles[method],
                    np.stack([_thinned(by[n]) for n in (pair.first, pair.second)]),
                )
                for method, by in self.draws.items()
                if pair.first in by and pair.second in by
            ]
            if any(style.is_reference for style, _ in samples):
                shown = replace(
                    pair, first=self.name_of(pair.first), second=self.name_of(pair.second)
                )
                alt = f"Joint contours of {shown.first} and {shown.second} under each method."
                yield Panel("contours", alt, "distributions.contours", (shown, samples))

    def predictive(self) -> Iterator[Panel]:
        if not (given := self.results.provenance.config.get("predictive")):
            return
        name = Predictive.model_validate(given).name
        found = {m: read_replicates(self.files[m], name, _REPLICATES) for m in self.draws}
        checks = {method: pair for method, pair in found.items() if pair}
        for method, (replicates, observed) in checks.items():
            # All are drawn on one range, the observations' or else the first method's.
            anchor = next(iter(checks.values()))[0].ravel() if observed is None else observed
            alt = f"Replicates of {name} under {method}, and the observations."
            arguments = (self.styles[method], name, replicates, observed, anchor)
            yield Panel("predictive", alt, "predictions.replicated", arguments)

    def traces(self) -> Iterator[Panel]:
        for name, style in self.styles.items():
            traces = [fit.trace for fit in self.results.fits_of(name) if fit.trace]
            traces = [trace for trace in traces if any(line.values for line in trace.lines)]
            if traces:
                alt = f"The {traces[0].objective} of {name} by iteration."
                yield Panel("traces", alt, "diagnostics.trace", (style, traces[:_TRACED_REPEATS]))

    def over_repeats(self) -> Iterator[Panel]:
        def by_method(measure: Any) -> list[tuple[Any, list[float]]]:
            found = {name: list(map(measure, self.results.fits_of(name))) for name in self.styles}
            kept = {name: [v for v in values if v is not None] for name, values in found.items()}
            return [(self.styles[name], values) for name, values in kept.items() if values]

        if khats := by_method(
            lambda fit: np.inf if fit.khat_flagged and not fit.khat else fit.khat
        ):
            limits = [min(values) for _, values in by_method(lambda fit: fit.khat_threshold)]
            alt = "Each fit's k-hat, and the threshold above which it is flagged."
            yield Panel("khat", alt, "diagnostics.khat", (khats, limits))
        if not any(fit.repeat > 1 for fit in self.results.fits):
            return
        good, judged = self.results.thresholds.good, self.results.is_judged
        for label, band, rows in (
            ("worst mean error (reference sds)", (0, good.mean_error), by_method(_mean_error)),
            ("worst sd ratio", good.sd_ratio, by_method(_sd_ratio)),
            ("ELBO below the best fit's", None, by_method(lambda fit: fit.elbo)),
        ):
            if rows and (judged or band is None):
                alt = f"The {label} in each repeat, by method."
                yield Panel("repeats", alt, "diagnostics.spread", (rows, label, band))

    def ranks(self) -> Iterator[Panel]:
        columns = self.draws.get(self.results.reference or "", {})
        for name in self.least_mixed:
            if name in columns:
                alt = f"How the reference's chains mix for {self.name_of(name)}."
                yield Panel("ranks", alt, "diagnostics.mixing", (self.name_of(name), columns[name]))


def _as_judged(row: VariableResult, by_bulk: bool) -> VariableResult:
    """Under a heavy tail, with the centre and width that stood in for its mean and sd."""
    return replace(row, mean=row.centre, sd=row.width) if by_bulk and row.width else row


def _mean_error(fit: FitResult) -> float | None:
    return fit.max_mean_error


def _sd_ratio(fit: FitResult) -> float | None:
    """Whichever of the two extremes is further from 1."""
    low, high = fit.min_sd_ratio, fit.max_sd_ratio
    return None if low is None or high is None else low if low * high < 1 else high


def _thinned(draws: Array) -> Array:
    flat = draws.ravel()
    return flat[:: -(-len(flat) // _MOST_DRAWS)]
