"""What to try for a fit that is not good. Where a remedy can be tried here, it is tried first."""

from dataclasses import replace

import numpy as np

from vicompare.common.names import base_of
from vicompare.config.schema import Thresholds
from vicompare.fit import WILL_NOT_SERVE, Fit
from vicompare.judging.explanation import AUXILIARY
from vicompare.judging.verdicts import grade, severities
from vicompare.metrics.accuracy import Errors
from vicompare.numerics.weights import effective_draws
from vicompare.results.records import FitResult, Grade

RESAMPLE = "Try `resample: true`, which makes it {}."
_ENOUGH_TO_RESAMPLE = 100  # effective draws; with fewer, a better verdict would be luck
# Half as far again as the edge of `fair`. Beyond it, a method's options hardly ever helped.
_NEAR_MISS = 3
_BETTER: dict[str | None, tuple[Grade, ...]] = {"poor": ("fair", "good"), "fair": ("good",)}


def advise(
    record: FitResult,
    remedy: str,
    errors: Errors,
    if_resampled: Errors | None,
    thresholds: Thresholds,
) -> str:
    """`remedy` is the method's own, and is offered only for a near miss."""
    better = _BETTER[record.verdict]
    if if_resampled and (then := grade(if_resampled, thresholds)) in better:
        return RESAMPLE.format(then)
    bases = [base_of(row.variable) for row in record.variables]
    auxiliary = [name for name in dict.fromkeys(bases) if AUXILIARY.fullmatch(name)]
    if auxiliary and (then := _without(auxiliary, bases, errors, thresholds)) in better:
        names = ", ".join(auxiliary)
        return f"If you have no use for {names}, `exclude: [{names}]` makes it {then}."
    severity = np.max(severities(errors.mean_error, errors.sure_sd_ratio, thresholds))
    # Chains are exact in the end, however far off they are now.
    if remedy and (record.health or (severity <= _NEAR_MISS and not errors.broken.any())):
        return f"Try {remedy}."
    return "" if record.best_case == "good" else WILL_NOT_SERVE


def is_worth_resampling(fit: Fit) -> bool:
    own = fit.weights.own if fit.weights and not fit.corrected else None
    return own is not None and effective_draws(own) >= _ENOUGH_TO_RESAMPLE


def _without(names: list[str], bases: list[str], errors: Errors, thresholds: Thresholds) -> Grade:
    kept = ~np.isin(bases, names)
    return grade(replace(errors, **{k: v[kept] for k, v in vars(errors).items()}), thresholds)
