"""Errors against the reference: by cost, as intervals, and as a heat map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from vicompare.config.schema import Thresholds
from vicompare.fit import Array
from vicompare.judging.verdicts import severities
from vicompare.report import numbers
from vicompare.report.palette import Style
from vicompare.report.plots import axes as look
from vicompare.results.records import VariableResult

_REACH = 4.0  # sds either side of the centre

Group = tuple[str, float, float, Sequence[tuple[Style, VariableResult]]]  # name, centre, sd, rows


def against_cost(
    points: Sequence[tuple[Style, float, float]],
    label: str,
    band: tuple[float, float],
    reference_cost: float | None,
) -> Figure:
    figure, axes = look.new_axes("CPU seconds", label, size=(look.WIDE, 3.3))
    costs = [look.on_log_scale(max(cost, 1e-4)) for _, cost, _ in points]
    values = [look.on_log_scale(max(value, 0 if band[0] else 1e-3)) for _, _, value in points]
    shown, shaded = look.band_logs(band)
    axes.axhspan(*shaded, color=look.GOOD, linewidth=0)
    for (style, _, _), cost, value in zip(points, costs, values, strict=True):
        axes.plot(cost, value, style.marker, color=style.colour, ms=8, mec="white", mew=0.4)
    if reference_cost:
        costs.append(look.on_log_scale(reference_cost))
        axes.axvline(costs[-1], color=look.FAINT, linestyle=":", linewidth=1)
        place = axes.get_xaxis_transform()
        axes.text(costs[-1], 1.02, "reference", transform=place, ha="center", color=look.FAINT)
    axes.set_xlim(*look.log_ticks(axes.xaxis, [min(costs) - 0.15, max(costs) + 0.15]))
    axes.set_ylim(*look.log_ticks(axes.yaxis, values + shown))
    place = axes.get_yaxis_transform()
    axes.text(0.01, shaded[1], "good", transform=place, va="top", color="#0b6b4f", fontsize=8.5)
    return figure


def intervals(groups: Sequence[Group], unit: str) -> Figure:
    names = [group[0] for group in groups]
    height = 0.85 + len(groups) * (0.2 + 0.12 * max(len(group[3]) for group in groups))
    figure, axes = look.new_axes(
        f"sds from the {unit}'s mean", size=(look.WIDTH, height), left=look.room_for(names)
    )
    axes.axvline(0, color="#d0d5db", linewidth=1)
    for place, (_, centre, sd, rows) in enumerate(groups):
        if place:
            axes.axhline(place - 0.5, color="#e6e9ed", linewidth=0.8)
        heights = place + np.linspace(-0.45, 0.45, len(rows) + 2)[1:-1]
        for y, (style, row) in zip(heights, rows, strict=True):
            low, mean, high = (np.array([row.q5, row.mean, row.q95], float) - centre) / sd
            ends = np.clip([low, high], -2 * _REACH, 2 * _REACH)
            axes.plot(ends, [y, y], color=style.colour, linewidth=1.6)
            if abs(mean) <= _REACH:
                size = 7 if style.is_reference else 4.5
                axes.plot(mean, y, style.marker, color=style.colour, markersize=size)
                continue
            away = numbers.ratio(abs(mean))
            axes.text(
                np.sign(mean) * _REACH,
                y,
                f"{away} →" if mean > 0 else f"← {away}",
                ha="right" if mean > 0 else "left",
                va="center",
                color=style.colour,
                fontsize=7.5,
                fontweight="bold",
                bbox={"facecolor": "white", "linewidth": 0, "pad": 0.3},
            )
    axes.set_xlim(-_REACH, _REACH)
    look.label_rows(axes, names)
    return figure


def heat_map(
    values: Array,
    variables: Sequence[str],
    methods: Sequence[str],
    measure: str,
    label: str,
    thresholds: Thresholds,
) -> Figure:
    bottom = 0.15 + 0.55 * look.room_for(methods)
    left = max(look.room_for(variables), 0.7)
    size = (max(look.WIDE, left + 0.45 * len(methods)), bottom + 0.32 + 0.26 * len(variables))
    figure, axes = look.new_axes("", title=label, size=size, left=left, bottom=bottom)
    is_mean = measure == "mean_error"
    severity = severities(values, values, thresholds)[0 if is_mean else 1]
    grades = np.ma.masked_where(np.isnan(values), (severity > 1).astype(int) + (severity > 2))
    axes.pcolormesh(
        np.arange(len(methods) + 1) - 0.5,
        np.arange(len(variables) + 1) - 0.5,
        grades,
        cmap=ListedColormap([look.GOOD, look.FAIR, look.POOR]),
        vmin=0,
        vmax=2,
        edgecolors="white",
        linewidth=1.5,
    )
    write = numbers.ratio if is_mean else numbers.sd_ratio
    for (row, column), value in np.ndenumerate(values):
        text = write(None if np.isnan(value) else float(value))
        axes.text(column, row, text, ha="center", va="center", fontsize=8.5)
    labels = [look.shortened(name) for name in methods]
    axes.set_xticks(range(len(methods)), labels, rotation=30, ha="right", rotation_mode="anchor")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    look.label_rows(axes, variables)
    return figure
