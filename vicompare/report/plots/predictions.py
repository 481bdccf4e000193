"""Replicated data against the observations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vicompare.fit import Array
from vicompare.report.palette import Style
from vicompare.report.plots import axes as look

_MOST_BARS = 20
_POINTS = 80


def replicated(
    style: Style, name: str, replicates: Array, observed: Array | None, anchor: Array
) -> Figure:
    """Shares of each count, or else distribution functions, which need no smoothing."""
    anchor = anchor[np.isfinite(anchor)]
    low, high = np.quantile(anchor, [0.002, 0.998], method="nearest")
    bars = (anchor == anchor.round()).all() and high - low < _MOST_BARS
    bars &= bool((np.nan_to_num(replicates) % 1 == 0).all())
    label = "share" if bars else "share at or below"
    figure, axes = look.new_axes(name, label, look.shortened(style.name))
    colour = "#8a929c" if style.is_reference else style.colour
    if bars:
        _shares(axes, np.arange(low, high + 1), replicates, observed, colour)
        return figure
    margin = 0.2 * (high - low) or 1
    grid = np.linspace(low - margin, high + margin, _POINTS)
    lines = [np.column_stack([grid, _below(row, grid)]) for row in replicates]
    axes.add_collection(LineCollection(lines, colors=colour, alpha=0.35, linewidths=0.8))
    if observed is not None:
        axes.plot(grid, _below(observed, grid), color="black", linewidth=1.6)
    axes.set(xlim=grid[[0, -1]], ylim=(-0.02, 1.02))
    return figure


def _below(values: Array, grid: Array) -> Array:
    return np.searchsorted(np.sort(values), grid, side="right") / len(values)


def _shares(
    axes: Axes, counts: Array, replicates: Array, observed: Array | None, colour: str
) -> None:
    shares = (replicates[:, :, None] == counts).mean(axis=1)
    low, middle, high = np.quantile(shares, [0.05, 0.5, 0.95], axis=0)
    axes.bar(counts, middle, 0.7, color=colour, alpha=0.45)
    axes.vlines(counts, low, high, color=colour, linewidth=2)
    if observed is not None:
        axes.plot(counts, (observed[:, None] == counts).mean(axis=0), "o", color="black", ms=5)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
