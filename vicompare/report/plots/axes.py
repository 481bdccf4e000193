"""The look that all figures share. Margins are fixed, since measuring text doubles the time."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from vicompare.report import text

WIDTH, HEIGHT = 3.9, 2.7  # inches
WIDE = 5.2
INK, FAINT = "#24292f", "#6b7280"
GOOD, FAIR, POOR = "#d9efe6", "#fdeab8", "#f3b9a0"
_CHARACTER = 0.072  # inches
_LONGEST_LABEL = 22
_DECADES = 6  # either side of 1; values beyond are drawn at the edge

SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "vicompare",
    "text.parse_math": False,
    "font.family": "DejaVu Sans",
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": "#aab0b8",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "xtick.color": "#aab0b8",
    "ytick.color": "#aab0b8",
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
}


def new_axes(
    xlabel: str,
    ylabel: str = "",
    title: str = "",
    *,
    size: tuple[float, float] = (WIDTH, HEIGHT),
    left: float = 0.75,
    bottom: float = 0.52,
) -> tuple[Figure, Axes]:
    width, height = size
    figure = Figure(size)
    inner = (width - left - 0.18, height - bottom - 0.3)
    axes = figure.add_axes((left / width, bottom / height, inner[0] / width, inner[1] / height))
    axes.set_xlabel(xlabel)
    axes.xaxis.set_label_coords(0.5, -(bottom - 0.22) / inner[1])
    axes.set_ylabel(ylabel)
    axes.yaxis.set_label_coords(-(left - 0.19) / inner[0], 0.5)
    if title:
        figure.text(left / width, 1 - 0.19 / height, title, fontsize=10, fontweight="bold")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.get_offset_text().set_horizontalalignment("right")  # clear of the title
    return figure, axes


def shortened(name: str) -> str:
    return text.shortened(name, _LONGEST_LABEL)


def room_for(names: Sequence[str]) -> float:
    return 0.25 + _CHARACTER * max(len(shortened(name)) for name in names)


def label_rows(axes: Axes, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), [shortened(name) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def on_log_scale(value: float) -> float:
    """Plots take logs themselves: matplotlib's log axes are slow, and label with mathtext."""
    return min(max(math.log10(max(value, 1e-300)), -_DECADES), _DECADES)


def log_ticks(axis: Axis, logs: Sequence[float]) -> tuple[float, float]:
    """Label an axis that holds `on_log_scale` values, and return limits that show them all."""
    pad = max(0.08 * (max(logs) - min(logs)), 0.05)
    low, high = min(logs) - pad, max(logs) + pad
    span = high - low
    steps = (1, 1.25, 1.5, 2, 3, 4, 5, 6, 8) if span < 0.75 else (1, 2, 5) if span < 2 else (1,)
    decades = range(-_DECADES, _DECADES + 1, 1 if span < 5 else 2 if span < 9 else 3)
    ticks = [decade + math.log10(step) for decade in decades for step in steps]

    def tick(position: float, index: int) -> str:
        edge = "≤" if position <= -_DECADES else "≥" if position >= _DECADES else ""
        return edge + (f"{10**position:.4g}" if abs(position) < 3.5 else f"1e{position:.0f}")

    ticks = [t for t in ticks if low <= t <= high and (abs(t) < 3.5 or t == round(t))]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(tick))
    return low, high


def band_logs(band: tuple[float, float]) -> tuple[list[float], tuple[float, float]]:
    """What an axis must show of the `good` band, and the span to shade."""
    low, high = on_log_scale(band[0]), on_log_scale(band[1])
    return [low if band[0] else high - 0.7, high + 0.05], (low if band[0] else -99, high)
