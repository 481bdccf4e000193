"""Verdicts over many data sets, and the ranks of true values."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from vicompare.fit import Array
from vicompare.report.palette import Style
from vicompare.report.plots import axes as look
from vicompare.results.datasets import LOG_DENSITY, Calibration

_COLOURS = {"good": "#7cc5a8", "fair": "#f7d570", "poor": "#e98f68"}
_COLOURS |= {"unknown": "#d0d5db", "failed": "#8a1c1c"}


def outcomes(methods: Sequence[str], kinds: Sequence[str], counts: Array) -> Figure:
    size = (look.WIDE + 1, 1.0 + 0.32 * len(methods))
    figure, axes = look.new_axes("share of data sets", size=size, left=look.room_for(methods))
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    for kind, widths, lefts in zip(
        kinds, shares.T, (shares.cumsum(axis=1) - shares).T, strict=True
    ):
        if widths.any():
            axes.barh(range(len(methods)), widths, 0.7, lefts, color=_COLOURS[kind], label=kind)
    axes.legend(
        loc="lower left", bbox_to_anchor=(-0.02, 0.97), ncols=5, frameon=False, fontsize=8.5
    )
    axes.set_xlim(0, 1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    look.label_rows(axes, methods)
    return figure


def ranks(style: Style, row: Calibration, level: float) -> Figure:
    from vicompare.metrics.uniformity import GRID, band

    def gap(counts: Sequence[int] | np.ndarray) -> Array:
        return np.concatenate([[0], np.array(counts) / row.datasets - GRID, [0]])

    title = "log density" if row.variable == LOG_DENSITY else look.shortened(row.variable)
    figure, axes = look.new_axes("rank of the true value", "ECDF − uniform", title, left=0.8)
    grid, (low, high) = np.concatenate([[0], GRID, [1]]), band(row.datasets, level)
    axes.fill_between(grid, gap(low), gap(high), color="#e3e6ea", linewidth=0)
    axes.axhline(0, color="#aab0b8", linewidth=0.8)
    axes.plot(grid, gap(row.counts), color=style.colour, linewidth=1.8)
    axes.set_xlim(0, 1)
    return figure
