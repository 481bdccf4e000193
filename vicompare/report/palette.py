"""One colour and one marker per method, the same in every plot."""

from dataclasses import dataclass

from vicompare.results.datasets import DatasetsResults
from vicompare.results.records import Results

REFERENCE_COLOUR = "#3b4149"
# Okabe and Ito's colour-blind-safe set without its yellow, then some of Paul Tol's muted set.
_COLOURS = (
    *("#E69F00", "#56B4E9", "#009E73", "#D55E00", "#0072B2", "#CC79A7"),
    *("#332288", "#999933", "#882255", "#44AA99"),
)
_MARKERS = (("o", "●"), ("s", "■"), ("^", "▲"), ("D", "◆"), ("v", "▼"), ("P", "✚"), ("X", "✖"))


@dataclass(frozen=True)
class Style:
    name: str
    colour: str
    marker: str  # matplotlib's
    glyph: str  # the same shape, for the page's legends
    is_reference: bool = False


def styles_of(results: Results | DatasetsResults) -> dict[str, Style]:
    styles, count = {}, 0
    for method in results.methods:
        if method.name == results.reference:
            styles[method.name] = Style(method.name, REFERENCE_COLOUR, "*", "★", True)
        else:
            colour, marker = _COLOURS[count % len(_COLOURS)], _MARKERS[count % len(_MARKERS)]
            styles[method.name] = Style(method.name, colour, *marker)
            count += 1
    return styles
