"""How far a fit is from the reference, variable by variable."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vicompare.fit import Array
from vicompare.metrics.summary import BLOCK, Summary
from vicompare.metrics.tails import NO_VARIANCE

_MARGIN = 3  # standard errors, for an sd that rests on a few draws
_ALIKE = 1.25  # the ratio of two sds or widths that must remain beyond that margin
# No tail that a reference can pass off as light makes another sample's sd so many times larger.
_FAR_WIDER = 10
_FURTHEST = 0.001
_HUGE = 1e300
_CONSTANT = 1e-13  # a step this small beside the value is that of the arithmetic itself


@dataclass(frozen=True)
class Errors:
    """In reference sds. NaN where the reference is constant, or either side has NaN draws."""

    mean_error: Array
    mean_error_se: Array
    sd_ratio: Array
    sd_ratio_se: Array
    wasserstein: Array
    # Wrong in a way that has no size: NaN draws, or varying where the reference is constant.
    broken: NDArray[np.bool_]
    # One value in nine of ten reference draws or more, so that the sd rests on a few events.
    rare: NDArray[np.bool_]
    # Rounded so coarsely in the reference that only a gross error would show.
    blurred: NDArray[np.bool_]
    # Measured by the centre and width, since a tail leaves the mean and sd unsettled.
    by_bulk: NDArray[np.bool_]
    unit_error: Array  # the relative error of the reference's sd or width

    @property
    def sure_sd_ratio(self) -> Array:
        """With a rare event's ratio counted only as far as it is beyond its noise."""
        noise = np.where(self.rare, _MARGIN * self.sd_ratio_se, 0)
        return np.clip(1, self.sd_ratio - noise, self.sd_ratio + noise)


@np.errstate(all="ignore")
def judged_by_bulk(fit: Summary, reference: Summary) -> NDArray[np.bool_]:
    """Where the reference has a heavy tail, or may have missed one that the fit has.

    But a fit whose sd is surely the larger has that fault, if there is a variance at all and the
    tail is only its own shape. And a tail that gives a fit the right sd does not make up for a
    bulk that is surely too narrow.
    """
    ratio = fit.sd / reference.sd
    noise = np.hypot(fit.mcse_sd / fit.sd, reference.mcse_sd / reference.sd)
    tailed = fit.heavy_tail & (ratio < _FAR_WIDER)
    missed, found = tailed & (reference.tail_index > 0), tailed & (fit.exact == 1)
    wider = ratio * (1 - _MARGIN * noise) > _ALIKE
    heavy = (reference.heavy_tail | missed) & ~(wider & (reference.tail_index < NO_VARIANCE))
    blur = _MARGIN * np.hypot(fit.mcse_width / fit.width, reference.mcse_width / reference.width)
    squeezed = fit.width * (1 + blur) * _ALIKE < reference.width
    alike = np.maximum(ratio, 1 / ratio) <= _ALIKE
    return heavy | found | (squeezed & alike & ~np.isnan(fit.tail_index))


@np.errstate(all="ignore")
def compare(
    fit: Summary,
    reference: Summary,
    distances: Array,
    rounding: Array | float = 0.0,
    *,
    own_noise: bool = True,
) -> Errors:
    """`rounding` is the step between the values that the reference's file could hold.

    Without `own_noise`, the standard errors are the reference's alone.
    """
    by_bulk = judged_by_bulk(fit, reference)
    fit, reference = fit.with_bulk(by_bulk), reference.with_bulk(by_bulk)
    coarse = (rounding > reference.sd / 2) & (rounding > _CONSTANT * np.abs(reference.mean))
    unit = np.where((reference.sd > 0) & ~coarse, reference.sd, np.nan)
    # Kept finite, so that an overflow reads as a huge error and not as a missing one.
    ratio = np.minimum(fit.sd / unit, _HUGE)
    error = np.minimum(np.abs(fit.mean - reference.mean) / unit, _HUGE)
    own_mean, own_sd = own_noise * np.nan_to_num([fit.mcse_mean, fit.mcse_sd]) / unit
    # The reference's sd is the unit, so its error scales both figures.
    unit_error = np.nan_to_num(reference.mcse_sd) / unit
    shared = np.hypot(np.nan_to_num(reference.mcse_mean) / unit, error * unit_error)
    # A fit that never saw a rare event shows no error, yet has about as much as the reference.
    rare = (reference.q5 == reference.q95) & (reference.sd > 0)
    own_sd = np.where(rare, np.maximum(own_sd, unit_error), own_sd)

    def leaves_constant(quantile: Array) -> NDArray[np.bool_]:
        allowed = np.maximum(1e-9 * np.maximum(np.abs(reference.mean), 1), 4 * rounding * coarse)
        return np.abs(quantile - reference.mean) > allowed + 4 * reference.sd

    flat = (reference.sd == 0) | coarse
    strays = flat & (leaves_constant(fit.q5) | leaves_constant(fit.q95))
    return Errors(
        error,
        np.hypot(own_mean, shared),
        ratio,
        np.hypot(own_sd, ratio * unit_error),
        np.where(np.isfinite(ratio), np.minimum(distances / unit, _HUGE), np.nan),
        strays | ((fit.nan_draws > 0) & (reference.nan_draws == 0)),
        rare & ~coarse,
        coarse & ~strays & ((reference.sd > 0) | ((fit.sd > 0) & (fit.sd < 4 * rounding))),
        by_bulk,
        unit_error,
    )


def beyond_reach(draws: Array, reference: Array) -> float:
    """The share of the reference's draws that lie beyond all but the fit's few furthest."""
    low, high = np.quantile(draws, [_FURTHEST, 1 - _FURTHEST])
    return float(max((reference < low).mean(), (reference > high).mean()))


def wasserstein(draws: Array, reference: Array) -> Array:
    """The 1-Wasserstein distance between each pair of columns: the area between the quantiles."""
    n, m = len(draws), len(reference)
    # Both quantile functions are steps; in units of 1/(n m) their edges are whole numbers.
    edges = np.union1d(np.arange(n + 1) * m, np.arange(m + 1) * n)
    own, other, widths = edges[:-1] // m, edges[:-1] // n, np.diff(edges) / (n * m)
    distances = np.empty(draws.shape[1])
    for first in range(0, len(distances), BLOCK):
        block = slice(first, first + BLOCK)
        left, right = (np.sort(side[:, block].T.copy(), axis=1) for side in (draws, reference))
        gaps = left - right if n == m else left[:, own] - right[:, other]
        distances[block] = np.abs(gaps) @ widths
    return distances
