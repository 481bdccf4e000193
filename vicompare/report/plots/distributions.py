"""Marginal and joint distributions, always on the reference's range."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vicompare.fit import Array
from vicompare.report import numbers
from vicompare.report.palette import Style
from vicompare.report.plots import axes as look
from vicompare.results.records import Pair

Samples = Sequence[tuple[Style, Array]]

_BINS = 120
_GRID = 48
_MOST_BARS = 20
_TALLEST = 2.6  # a spike is cut at this multiple of the reference's peak


def marginal(name: str, samples: Samples) -> Figure:
    anchors = [values for style, values in samples if style.is_reference]
    anchors = anchors or [v for _, v in samples if len(v) > 1] or [v for _, v in samples]
    low, high = _range(anchors)
    counted = all((values == values.round()).all() for values in anchors)
    constant = all(np.ptp(values) <= 1e-13 * np.abs(values).max() for values in anchors)
    bars = counted and not constant and high - low <= 1.3 * _MOST_BARS
    figure, axes = look.new_axes(name, "density", left=0.65 if bars else 0.32)
    remarks = []
    if constant:
        centre = float(np.median([values[0] for values in anchors]))
        low, high = centre - max(abs(centre), 1) / 2, centre + max(abs(centre), 1) / 2
        if len(anchors[0]) > 1:
            remarks.append((f"always {centre:.6g}", look.INK))
        _densities(axes, samples, low, high)
    elif bars:
        low, high = _bars(axes, samples, max(low, min(map(np.min, anchors))), high)
    else:
        _densities(axes, samples, low, high, widest_bin=1.0 if counted else 0.0)
    axes.set_xlim(low, high)

    centre, sd = np.median([[values.mean(), values.std()] for values in anchors], axis=0)
    for style, values in samples:
        below, above = np.mean(values < low), np.mean(values > high)
        if below + above > 0.5:
            how = f"{numbers.ratio(abs(values.mean() - centre) / sd)} sds away" if sd else "differs"
            how += " →" if above > below else " ←"
            how = "far wider ↔" if min(below, above) > 0.1 else how
            remarks.append((f"{look.shortened(style.name)} {how}", style.colour))
    _write_remarks(axes, remarks)
    return figure


def contours(pair: Pair, samples: Samples) -> Figure:
    digits = 2 if abs(pair.correlation) < 0.995 else 4
    figure, axes = look.new_axes(
        pair.first,
        pair.second,
        f"correlation {pair.correlation:.{digits}f}",
        size=(look.WIDTH, 3.4),
        left=0.85,
    )
    reference = next(values for style, values in samples if style.is_reference)
    limits = np.array([_range([row]) for row in reference])
    remarks = []
    for style, values in sorted(samples, key=lambda sample: not sample[0].is_reference):
        if not np.isfinite(values).all():
            continue
        inside = ((values >= limits[:, :1]) & (values <= limits[:, 1:])).all(axis=0)
        if inside.mean() < 0.5:
            remarks.append((f"{look.shortened(style.name)} off scale", style.colour))
        surface = _surface(values)
        if surface is None or (np.ptp(values, axis=1) < np.ptp(limits, axis=1) / 40).all():
            axes.plot(*values.mean(axis=1), style.marker, color=style.colour, markersize=5)
        elif style.is_reference:
            axes.contourf(*surface, levels=[-0.9, -0.5, 0.01], colors=["#e3e6ea", "#c4c9d0"])
        elif inside.any():
            axes.contour(*surface, [-0.9], colors=style.colour, linewidths=1.3, linestyles="-")
    axes.set(xlim=limits[0], ylim=limits[1])
    _write_remarks(axes, remarks)
    return figure


def _range(anchors: Sequence[Array]) -> tuple[float, float]:
    low, high = np.median([np.quantile(values, [0.003, 0.997]) for values in anchors], axis=0)
    if low == high:
        low, high = min(map(np.min, anchors)), max(map(np.max, anchors))
    return low - 0.15 * (high - low), high + 0.15 * (high - low)


def _write_remarks(axes: Axes, remarks: Sequence[tuple[str, str]]) -> None:
    for line, (text, colour) in enumerate(remarks):
        axes.annotate(
            text,
            (1, 1),
            (0, -11.0 * line),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="right",
            va="top",
            color=colour,
            fontsize=8,
            fontweight="bold",
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
        )


def _bars(axes: Axes, samples: Samples, low: float, high: float) -> tuple[float, float]:
    counts = np.arange(np.ceil(low), np.floor(high) + 1)
    width = 0.8 / len(samples)
    for index, (style, values) in enumerate(samples):
        shares = [np.mean(values == count) for count in counts]
        axes.bar(counts - 0.4 + index * width, shares, width, align="edge", color=style.colour)
    axes.set_ylabel("probability")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return counts[0] - 0.5, counts[-1] + 0.5


def _densities(
    axes: Axes, samples: Samples, low: float, high: float, widest_bin: float = 0.0
) -> None:
    axes.set_yticks([])
    peaks, anchor = [], None
    for style, values in sorted(samples, key=lambda sample: not sample[0].is_reference):
        start, stop = max(low, values.min()), min(high, values.max())
        if np.ptp(values) < (high - low) / 200:
            if low <= values[0] <= high:
                dashes = "--" if len(values) == 1 else "-"
                axes.axvline(values.mean(), color=style.colour, linestyle=dashes, linewidth=1.5)
            continue
        if stop - start < (high - low) / 200:
            continue
        x, density = _smoothed(values, start, stop, widest_bin)
        peaks.append(density.max() * (high - low))
        if style.is_reference:
            anchor = peaks[-1]
            axes.fill_between(x, density * (high - low), color="#dfe2e7", linewidth=0)
        axes.plot(x, density * (high - low), color=style.colour, linewidth=1.4)
    if peaks:
        axes.set_ylim(0, 1.08 * min(max(peaks), _TALLEST * (anchor or float(np.median(peaks)))))


def _smoothed(values: Array, start: float, stop: float, least: float) -> tuple[Array, Array]:
    """A Gaussian kernel estimate that does not leak past the draws, and so past a constraint."""
    counts, edges = np.histogram((values - start) / (stop - start), _BINS, (0, 1))
    x = (edges[1:] + edges[:-1]) / 2
    spread = min(values.std(), np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34) or values.std()
    width = max(spread * len(np.unique(values)) ** -0.2, 0.7 * least) / (stop - start)
    kernel = np.exp(-0.5 * ((x[:, None] - x) / max(width, 0.7 / _BINS)) ** 2)
    density = kernel @ counts / kernel.sum(axis=1) * _BINS / len(values) / (stop - start)
    return start + x * (stop - start), density


def _surface(values: Array) -> tuple[Array, Array, Array] | None:
    """A grid, and minus the mass that lies at higher density than each of its points.

    Smoothing is done on whitened draws, or a narrow ridge would be blurred into a blob.
    """
    centre, sd = values.mean(axis=1, keepdims=True), values.std(axis=1, keepdims=True)
    if not (sd > 0).all():
        return None
    standard = (values - centre) / sd
    rho = float(np.mean(standard[0] * standard[1]))
    if not abs(rho) < 1 - 1e-12:
        return None
    factor = np.array([[1, 0], [rho, np.sqrt(1 - rho**2)]])
    white = np.linalg.solve(factor, standard)
    counts, edges, _ = np.histogram2d(white[0], white[1], _GRID, [(-4, 4), (-4, 4)])
    axis = (edges[1:] + edges[:-1]) / 2
    kernel = np.exp(-0.5 * ((axis[:, None] - axis) / values.shape[1] ** (-1 / 6)) ** 2)
    density = (kernel @ counts @ kernel).ravel()
    order = np.argsort(-density)
    mass = np.empty(len(density))
    mass[order] = np.cumsum(density[order]) / density.sum()
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij")).reshape(2, -1)
    x, y = (centre + sd * (factor @ grid)).reshape(2, _GRID, _GRID)
    return x, y, -mass.reshape(_GRID, _GRID)
