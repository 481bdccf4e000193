"""A plot function's figure as a small SVG."""

import io
import re
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_svg import FigureCanvasSVG

from vicompare.report.plots import (
    accuracy,
    datasets,
    diagnostics,
    distributions,
    predictions,
    vectors,
)
from vicompare.report.plots.axes import SETTINGS

_MODULES = {
    module.__name__.rpartition(".")[2]: module
    for module in (accuracy, datasets, diagnostics, distributions, predictions, vectors)
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_FONTS = "system-ui, Helvetica, Arial, sans-serif"


def draw(plot: str, arguments: Sequence[Any]) -> str:
    module, name = plot.split(".")
    text = io.StringIO()
    with matplotlib.rc_context(_changes()), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the browser draws the text, with glyphs that we lack
        figure = getattr(_MODULES[module], name)(*arguments)
        FigureCanvasSVG(figure).print_svg(text, metadata=_NO_METADATA)
    svg = text.getvalue()
    svg = svg[svg.index("<svg") :].replace("'DejaVu Sans'", _FONTS)
    # Two decimals of a point are plenty, but only coordinates may lose digits, never labels.
    svg = re.sub(r' d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), svg)
    return re.sub(r"\s+", " ", svg).replace("> <", "><")


@cache
def _changes() -> dict[Any, Any]:
    """Our look, whatever the user's matplotlibrc says. Setting all 300 each time is slow."""
    before = dict(dict.items(matplotlib.rcParams))
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        after = dict(dict.items(matplotlib.rcParams))
    return {key: value for key, value in after.items() if value != before[key]} | SETTINGS
