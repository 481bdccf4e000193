"""A fit's leave-one-out densities to the figures that are shown. They decide no verdict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vicompare.common.errors import counted
from vicompare.judging.verdicts import khat_threshold
from vicompare.metrics.loo import Pointwise, total
from vicompare.numerics.weights import HARMLESS_SHARE
from vicompare.results.records import FitResult, Loo, figure

_MOST_BAD = 0.1  # the share of high Pareto k's beyond which the total is withheld, not flagged


@dataclass(frozen=True, kw_only=True)
class Predictions:
    pointwise: Pointwise | None
    weighted: bool  # by p/q
    note: str = ""  # on draws that were lost
    log_lik: Any = None  # chain, draw, and the variable's own axes
    replicates: Any = None


def with_loo(
    record: FitResult, predictions: Predictions, reference: Pointwise | None, *, exact: bool
) -> FitResult:
    """`exact` says that the draws are meant to be the posterior's as they stand."""
    if (own := predictions.pointwise) is None:
        return record
    count, threshold = len(own.elpd), khat_threshold(record.draws or 10)
    bad = int((own.khat > threshold).sum())
    correction: Any = "weights" if predictions.weighted else "not needed" if exact else "none"
    loo = Loo(observations=count, high_k=bad, correction=correction)
    high = f"Pareto k is above {threshold:.2g} for {bad:,} of {counted(count, 'observation')}"
    if lost := int(np.isnan(own.elpd).sum()):
        note = (
            f"No LOO: the log likelihood is not always finite for {counted(lost, 'observation')}."
        )
    elif bad > max(_MOST_BAD * count, 1) or bad == count:
        note = f"No LOO: {high}."
    elif record.health and record.health.standing == "untrustworthy":
        note = "No LOO: its chains cannot be trusted."
    else:
        elpd, error = total(own.elpd)
        loo = replace(loo, elpd=figure(elpd), se=figure(error))
        if reference is not None:
            difference, error = total(own.elpd - reference.elpd)
            loo = replace(loo, difference=figure(difference), difference_se=figure(error))
        note = f"Its LOO is unreliable: {high}." if bad else ""
        if (
            correction == "not needed"
            and record.khat_flagged
            and (record.effective_share or 0) < HARMLESS_SHARE
        ):
            note = note or "Its LOO is unreliable: its draws were resampled despite a high k-hat."
        if correction == "none":
            note = f"{note} Its LOO is not corrected, since p/q is unknown.".strip()
    return replace(record, loo=replace(loo, note=f"{note} {predictions.note}".strip()))
