"""One plain sentence on why a fit is not good."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from vicompare.common.errors import listed
from vicompare.common.names import base_of
from vicompare.config.schema import Thresholds
from vicompare.judging.description import Measured
from vicompare.judging.verdicts import severities
from vicompare.metrics.accuracy import Errors, beyond_reach
from vicompare.results.records import VariableResult

# What programs, and brms's above all, compute on the way to what people want.
AUXILIARY = re.compile(r"lprior|lp|log_?(prior|p|lik\w*)|[zL]_\d+|\w+_(raw|tilde)")
# Of the reference's draws beyond a fit's furthest: five times what exact draws leave there.
_MISSED_SHARE = 0.005


def worst_variable(
    errors: Errors, thresholds: Thresholds, among: NDArray[np.bool_] | None = None
) -> int:
    severity = np.maximum(*severities(errors.mean_error, errors.sure_sd_ratio, thresholds))
    if among is not None and among.any():
        return int(np.where(among, severity, -1).argmax())
    return int((errors.broken if errors.broken.any() else severity).argmax())


def tail_warnings(
    names: Sequence[str], own: Measured, reference: Measured, errors: Errors, narrow: float
) -> Iterator[str]:
    """What a verdict on the bulk leaves out. `narrow` is the least sd ratio that is good."""
    fit, theirs = own.summary, reference.summary
    ratios = fit.sd / theirs.sd
    shorter = np.flatnonzero(errors.by_bulk & (ratios < narrow * np.minimum(errors.sd_ratio, 1)))
    shares = {i: beyond_reach(own.draws[:, i], reference.draws[:, i]) for i in shorter.tolist()}
    if lacked := [i for i in shares if shares[i] >= _MISSED_SHARE or not fit.heavy_tail[i]]:
        which = listed([names[i] for i in sorted(lacked, key=lambda i: ratios[i])], 3)
        yield f"It lacks the long tail that the reference has in {which}."
    if longer := listed(
        compress(names, errors.by_bulk & ~theirs.heavy_tail & (ratios * narrow > 1)), 3
    ):
        yield f"Its sd of {longer} rests on a few far draws, so only the bulk was judged."


def exclusion_hint(variable: str) -> str:
    if not AUXILIARY.fullmatch(name := base_of(variable)):
        return ""
    return f" If {name} is of no interest, `exclude: [{name}]` leaves it out."


def explain(
    row: VariableResult, thresholds: Thresholds, missed: tuple[str, float] | None, factorised: bool
) -> str:
    """`missed` is a variable that this one correlates with in the reference but not in the fit."""
    if row.nan_draws:
        return f"{row.variable} has NaN or infinite draws, and the reference has none."
    if row.mean_error is None or row.sd_ratio is None:
        return f"{row.variable} strays from the one value that it takes in the reference."
    low, high = thresholds.good.sd_ratio
    faults, centre = [], "median" if row.by_bulk else "mean"
    if row.mean_error > thresholds.good.mean_error:
        faults.append(f"{_amount(row.mean_error)} sds from the reference's {centre}")
    if row.sd_ratio == 0:
        faults.append("the same in every draw")
    elif row.sd_ratio < low:
        faults.append(f"{_amount(1 / row.sd_ratio)} times too narrow")
    elif row.sd_ratio > high:
        faults.append(f"{_amount(row.sd_ratio)} times too wide")
    sentence = f"{row.variable} is {' and '.join(faults)}"
    if row.by_bulk:
        sentence += " in the bulk"
    if missed and row.sd_ratio < low:
        partner, correlation = missed
        digits = 2 if abs(correlation) < 0.995 else 4
        who = "mean-field cannot represent" if factorised else "the fit misses"
        sentence += f"; it correlates {correlation:.{digits}f} with {partner}, which {who}"
    return f"{sentence}."


def _amount(value: float) -> str:
    if value >= 1e6:
        return f"{value:.0e}"
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 2 else f"{value:.2f}"
