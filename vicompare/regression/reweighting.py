"""Judge a changed posterior from the baseline's draws, weighted by how its density has changed."""

import math

import numpy as np

from vicompare.common.errors import listed
from vicompare.common.names import base_of
from vicompare.config.schema import Check
from vicompare.fit import Array
from vicompare.judging.verdicts import ESS_LIMIT, khat_threshold
from vicompare.metrics import arviz
from vicompare.numerics.weights import barely_vary, effective_draws
from vicompare.regression.baseline import Baseline, Rows
from vicompare.regression.changes import compare_variables
from vicompare.regression.correlations import compare_correlations
from vicompare.regression.evidence import CannotTell, Evidence
from vicompare.regression.findings import MethodCheck
from vicompare.regression.sample import Sample

POSTERIOR = "posterior"  # in place of a method's name, where none was run


@np.errstate(all="ignore")
def reweigh(baseline: Baseline, evidence: Evidence, settings: Check) -> tuple[MethodCheck, float]:
    """The outcome, and the number of draws that the weights are worth."""
    old, chains = evidence.sample, baseline.methods[baseline.chains]
    ratios = np.zeros(len(old.values)) if evidence.log_ratios is None else evidence.log_ratios
    worth, weights = _trusted_worth(ratios), np.exp(ratios - ratios.max())
    if omitted := [name for name in old.names if name not in chains.variables]:
        raise CannotTell(f"the baseline has no figures for {listed(omitted, 3)}")
    if spoilt := [old.names[i] for i in np.flatnonzero(~np.isfinite(old.values).all(axis=0))]:
        raise CannotTell(f"{listed(spoilt, 3)} can be NaN or infinite")
    new, check = Sample(old.names, old.values, weights), MethodCheck(POSTERIOR)
    before, after = _rows(chains.variables, evidence, new, worth)
    sides = [chains.model_copy(update={"variables": rows}) for rows in (before, after)]
    compare_variables(check, sides[0], sides[1], settings, baseline)
    check.figures += compare_correlations(POSTERIOR, baseline, new, settings, evidence, paired=True)
    doubts = [figure.variable for figure in check.figures if figure.size > figure.tolerance]
    if check.outcome != "FAIL" and (unsure := dict.fromkeys([*doubts, *check.noisy])):
        raise CannotTell(f"the baseline's draws are too few to be sure of {listed(unsure, 3)}")
    return check, worth


def _trusted_worth(log_ratios: Array) -> float:
    count, worth = len(log_ratios), effective_draws(log_ratios)
    if worth < ESS_LIMIT:
        raise CannotTell(f"reweighted, the baseline's {count:,} draws are worth only {worth:.0f}")
    khat = 0 if barely_vary(log_ratios) else arviz.pareto_khat(log_ratios)
    if khat > khat_threshold(count):
        raise CannotTell(f"the weights of the baseline's draws have a k-hat of {khat:.2f}")
    return worth


def _rows(stored: Rows, evidence: Evidence, new: Sample, worth: float) -> tuple[Rows, Rows]:
    """The old and the new figures, with the errors that bear on their difference.

    Where a variable's values are the same, the weights' effect is added to the stored figure,
    whose own error then cancels. Where they differ, the draws give the new figure afresh.
    """
    plain, weighted = evidence.sample.figures(), new.figures()
    figures = {}
    for statistic, figure in weighted.items():
        shift = figure - plain[statistic]
        error = shift.error
        if statistic not in ("mean", "sd"):
            # A quantile that has only stepped to the next value, as a count's does, says little.
            low, high = np.sort([figure.value, plain[statistic].value], axis=0)
            stepped = ~((new.values > low) & (new.values < high)).any(axis=0)
            error = np.maximum(error, stepped * (high - low) / 2)
        figures[statistic] = shift.value, error, figure.value, figure.error

    before, after = {}, {}
    for column, name in enumerate(new.names):
        row, was, now = stored[name], dict[str, float](), dict[str, float]()
        # Too few draws show too small an error, and none at all for a rare event.
        fewer = max(row.sd / row.mean_se / math.sqrt(worth), 1) if row.sd and row.mean_se else 1
        for statistic, arrays in figures.items():
            if (value := getattr(row, statistic)) is None:
                continue
            step, paired_error, afresh, own_error = (float(array[column]) for array in arrays)
            if base_of(name) in evidence.changed:
                own_error = max(own_error, fewer * getattr(row, f"{statistic}_se"))
                now |= {statistic: afresh, f"{statistic}_se": own_error}
            else:
                was[f"{statistic}_se"] = 0
                now |= {statistic: value + step, f"{statistic}_se": paired_error}
        before[name], after[name] = row.model_copy(update=was), row.model_copy(update=now)
    return before, after
