"""Whether a tail is too heavy for a mean and sd to settle, and what stands in for them if so."""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from vicompare.fit import Array
from vicompare.metrics import arviz

# An sd settles only where the fourth moment is finite: below this Pareto tail index.
HEAVY = 0.25
NO_VARIANCE = 0.5
BULK = "the median and the central 68% interval"
_LEVELS = np.array([NormalDist().cdf(z) for z in (-1, 0, 1)])  # a Gaussian's mean, and ± its sd
_WINDOW = 0.04  # of the draws on each side of a quantile, whose average smooths a count's steps
# The sd in bulk widths, from which a tail has a say in it. Student's t has 1.25 at the limit.
_STRETCHED = 1.1
# A plateau has no Pareto tail, yet a few visits to it make most of the variance. These are the sd
# in bulk widths at which they do, and its relative error at which `good` lies within the noise.
_MOSTLY_TAIL, _UNSETTLED = 1.5, 0.1


def is_heavy(index: Array, sd: Array, sd_error: Array, width: Array) -> NDArray[np.bool_]:
    plateau = ~np.isnan(index) & (sd > _MOSTLY_TAIL * width) & (sd_error > _UNSETTLED * sd)
    return (index > HEAVY) | plateau


def bulk_figures(ordered: Array, sd: Array, worth: Array) -> dict[str, Array]:
    """From each variable's sorted draws, which are worth so many independent ones."""
    last = ordered.shape[1] - 1
    starts, ends = (np.rint((_LEVELS + side) * last).astype(int) for side in (-_WINDOW, _WINDOW))
    windows = [ordered[:, start : end + 1] for start, end in zip(starts, ends, strict=True)]
    low, centre, high = (window.mean(axis=1) for window in windows)
    # A quantile's error is that of its level, times the slope of the quantile function.
    slopes = (ordered[:, ends] - ordered[:, starts]) / (2 * _WINDOW)
    errors = slopes * np.sqrt(_LEVELS * (1 - _LEVELS) / worth[:, None])
    width, index = high / 2 - low / 2, np.full(len(ordered), np.nan)
    has_bulk = ordered[:, starts[2]] > ordered[:, ends[0]]
    for row in np.flatnonzero(has_bulk & (sd > _STRETCHED * width)):
        index[row] = arviz.tail_index((ordered[row] - centre[row]) / width[row])
    width_error = np.hypot(errors[:, 0], errors[:, 2]) / 2  # a little large: the ends correlate
    return {
        "centre": centre,
        "width": width,
        "mcse_centre": errors[:, 1],
        "mcse_width": width_error,
        "tail_index": index,
    }
