"""All the elements of a long vector at once: a cloud of errors for each method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from vicompare.config.schema import Thresholds
from vicompare.fit import Array
from vicompare.judging.verdicts import severities
from vicompare.report.palette import Style
from vicompare.report.plots import axes as look
from vicompare.report.text import shortened

Cloud = tuple[Style, Sequence[str], Array]  # each element's name, signed mean error and sd ratio

_IN_A_ROW = 5
_LONGEST_NAME = 30
_PANEL, _LEFT, _TOP, _BOTTOM = 2.15, 0.7, 0.35, 0.25  # inches
# The same in every picture, and squeezed outwards, so that both near misses and gross ones show.
_ERRORS, _RATIOS = (-30, -3, -0.5, 0, 0.5, 3, 30), (0.01, 0.2, 0.5, 0.8, 1, 1.25, 2, 5, 100)
_STEPS = 120  # places for a dot along each axis, which bounds the size of the file


def clouds(title: str, found: Sequence[Cloud], thresholds: Thresholds) -> Figure:
    columns = min(len(found), _IN_A_ROW)
    rows = -(-len(found) // columns)
    width, height = _LEFT + _IN_A_ROW * _PANEL, _TOP + rows * (_PANEL + _BOTTOM + 0.3)
    figure = Figure((width, height))
    figure.text(_LEFT / width, 1 - 0.2 / height, title, fontsize=10.5, fontweight="bold")
    for index, (style, names, errors) in enumerate(found):
        row, column = divmod(index, columns)
        top = _TOP + 0.25 + row * (_PANEL + _BOTTOM + 0.3)
        left, side = _LEFT + column * _PANEL, _PANEL - 0.2
        box = (left / width, 1 - (top + side) / height, side / width, side / height)
        axes = figure.add_axes(box)
        for band, colour in ((thresholds.fair, look.FAIR), (thresholds.good, look.GOOD)):
            x, (low, high) = _across(band.mean_error), _up(np.array(band.sd_ratio))
            axes.add_patch(Rectangle((-x, low), 2 * x, high - low, color=colour, linewidth=0))
        places = np.column_stack([_across(errors[:, 0]), _up(errors[:, 1])])
        dots = np.unique(np.round(places * _STEPS / 2), axis=0) * 2 / _STEPS
        axes.plot(*dots.T, "o", color=style.colour, ms=3.5 if len(dots) < 300 else 2, mew=0)

        severity = np.maximum(*severities(np.abs(errors[:, 0]), errors[:, 1], thresholds))
        worst = int(severity.argmax())
        axes.plot(*places[worst], "o", mfc="none", mec=look.INK, ms=8, mew=0.9)
        corner = 0.97 if places[worst, 1] < 0.7 else 0.09
        name = shortened(names[worst], _LONGEST_NAME)
        axes.text(0.03, corner, name, transform=axes.transAxes, va="top", fontsize=8)
        good = f"{np.sum(severity <= 1):,} of {len(names):,} good"
        axes.set_title(f"{look.shortened(style.name)}: {good}", fontsize=8.5)
        axes.set_xticks(_across(np.array(_ERRORS)), [f"{e:g}" for e in _ERRORS], fontsize=7.5)
        labels = ["" if column else f"{ratio:g}" for ratio in _RATIOS]
        axes.set_yticks(_up(np.array(_RATIOS)), labels, fontsize=7.5)
        axes.set(xlim=(-1.07, 1.07), ylim=(-1.07, 1.07), ylabel="" if column else "sd ratio")
        axes.set_xlabel("mean error (reference sds)", fontsize=8.5)
    return figure


def _across(error: Any) -> Any:
    return _squeezed(error, 0.3, _ERRORS[-1])


def _up(ratio: Array) -> Any:
    return _squeezed(np.log(np.maximum(ratio, _RATIOS[0])), 0.2, np.log(_RATIOS[-1]))


def _squeezed(value: Any, linear: float, most: float) -> Any:
    """From -1 to 1, and nearly linear up to `linear`. Anything beyond `most` is at the edge."""
    return np.clip(np.arcsinh(value / linear) / np.arcsinh(most / linear), -1, 1)
