"""How the fits themselves went: traces, k-hat, the spread over repeats, and mixing."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vicompare.fit import Array, Trace
from vicompare.report.palette import REFERENCE_COLOUR, Style
from vicompare.report.plots import axes as look

Rows = Sequence[tuple[Style, Sequence[float]]]

_RANK_BINS = 20
_MOST_CHAINS = 10
_KHAT_RANGE = (-0.5, 2.0)


def trace(style: Style, traces: Sequence[Trace]) -> Figure:
    title = look.shortened(style.name)
    if len(traces) > 1:
        title += f", {len(traces)} seeds"
    figure, axes = look.new_axes("iteration", traces[0].objective, title, left=0.95)
    axes.ticklabel_format(axis="y", useOffset=False)
    lines = [line for one in traces for line in one.lines if line.values]
    two_kinds = len({line.name for line in lines}) == 2
    for line in lines:
        axes.plot(
            line.steps,
            line.values,
            "--" if two_kinds and line.name != lines[0].name else "-",
            marker="." if len(line.steps) < 20 else "",
            color=style.colour,
            linewidth=1.2,
            alpha=1 if len(lines) < 3 else 0.6,
            label=line.name,
        )
    if two_kinds:
        axes.legend(handles=list(axes.lines)[:2], frameon=False, fontsize=8, loc="lower right")
    # The first values can be millions below the rest, and would flatten what matters.
    late = np.concatenate([line.values[len(line.values) // 3 :] for line in lines])
    values = np.concatenate([line.values for line in lines])
    top = values.max()
    depth = min(top - values.min(), max(4 * (top - np.quantile(late, 0.1)), 1.0))
    depth = max(depth, 0.01, 1e-5 * abs(top))
    axes.set_ylim(top - 1.08 * depth, top + 0.08 * depth)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure


def khat(rows: Rows, thresholds: Sequence[float]) -> Figure:
    figure, axes = _strips(rows, "k-hat", lambda value: float(np.clip(value, *_KHAT_RANGE)))
    for place, threshold in enumerate(thresholds):
        axes.fill_betweenx([place - 0.5, place + 0.5], threshold, 9, color=look.FAIR, linewidth=0)
    values = [value for _, values in rows for value in values]
    low, high = np.clip([min(*values, 0), max(*values, 1)], *_KHAT_RANGE)
    ticks = np.arange(np.ceil(low * 2), np.floor(high * 2) + 1) / 2
    edges = {_KHAT_RANGE[0]: "≤", _KHAT_RANGE[1]: "≥"}
    axes.set_xticks(ticks, [f"{edges.get(tick, '')}{tick + 0:g}" for tick in ticks])
    axes.set_xlim(low - 0.1, high + 0.1)
    axes.text(1, 1.02, "flagged", transform=axes.transAxes, ha="right", color=look.FAINT)
    return figure


def spread(rows: Rows, label: str, band: tuple[float, float] | None) -> Figure:
    """Without a band the values are ELBOs, shown by how far each falls short of the best."""
    best = max(max(values) for _, values in rows)

    def position(value: float) -> float:
        if band is None:
            return look.on_log_scale(max(best - value, 0.01))
        return look.on_log_scale(max(value, 0 if band[0] else 1e-3))

    figure, axes = _strips(rows, label, position)
    positions = [position(value) for _, values in rows for value in values]
    if band:
        shown, shaded = look.band_logs(band)
        axes.axvspan(*shaded, color=look.GOOD, linewidth=0)
        positions += shown
    axes.set_xlim(*look.log_ticks(axes.xaxis, positions))
    return figure


def mixing(name: str, chains: Array) -> Figure:
    """Rank histograms (Vehtari and others, 2021), or the trace of a single chain."""
    if len(chains) == 1:
        figure, axes = look.new_axes("draw", name)
        step = -(-chains.shape[1] // 1000)
        draws = np.arange(chains.shape[1])[::step]
        axes.plot(draws + 1, chains[0, draws], color=REFERENCE_COLOUR, linewidth=0.5)
        return figure
    figure, axes = look.new_axes("rank among all draws", title=look.shortened(name))
    # Ties are broken at random, or a discrete variable would rank by chain.
    order = np.lexsort((np.random.default_rng(0).random(chains.size), chains.ravel()))
    ranks = np.argsort(order).reshape(chains.shape)[:_MOST_CHAINS]
    edges = np.linspace(0, chains.size, _RANK_BINS + 1)
    counts = np.array([np.histogram(row, edges)[0] for row in ranks])
    unit = 0.8 / counts.max()
    for place, heights in enumerate(counts):
        base = place + 0.4
        axes.stairs(base - heights * unit, edges, baseline=base, fill=True, color="#aab0b8")
        even = base - chains.shape[1] / _RANK_BINS * unit
        axes.plot(edges[[0, -1]], [even, even], ":", color=REFERENCE_COLOUR, linewidth=1)
    axes.set_xlim(0, chains.size)
    look.label_rows(axes, [f"chain {place + 1}" for place in range(len(ranks))])
    return figure


def _strips(rows: Rows, label: str, position: Callable[[float], float]) -> tuple[Figure, Axes]:
    names = [style.name for style, _ in rows]
    size = (look.WIDTH, 0.85 + 0.3 * max(len(rows), 2))
    figure, axes = look.new_axes(label, size=size, left=look.room_for(names))
    for place, (style, values) in enumerate(rows):
        heights = place + np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
        places = [position(value) for value in values]
        axes.plot(places, heights, style.marker, color=style.colour, mec="white", mew=0.5, ms=7)
    look.label_rows(axes, names)
    return figure, axes
