"""A fit against the reference: its errors, its verdict and the reason."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from vicompare.common.errors import listed
from vicompare.config.schema import Thresholds
from vicompare.fit import Array, Fit, Kind
from vicompare.judging import settling
from vicompare.judging.advice import advise, is_worth_resampling
from vicompare.judging.description import Describer, Measured, variable_rows
from vicompare.judging.explanation import explain, tail_warnings, worst_variable
from vicompare.judging.predictions import Predictions, with_loo
from vicompare.judging.settling import UNKNOWN, Grades
from vicompare.judging.tally import UNTRUSTED
from vicompare.judging.verdicts import grade
from vicompare.metrics.accuracy import Errors, compare, wasserstein
from vicompare.metrics.correlation import MISSED, Correlations
from vicompare.metrics.loo import Pointwise
from vicompare.metrics.tails import BULK
from vicompare.results.records import FitResult, Health, Pair, figure

_PAIRS = 6


@dataclass(frozen=True)
class Candidate:
    """A fit with what its method's traits say about it."""

    record: FitResult  # so far only what the plan and the run knew
    fit: Fit
    kind: Kind
    factorised: bool = False
    advice: str = ""
    resampled: Callable[[], Fit] | None = None  # what `resample: true` would make of it
    predictions: Predictions | None = None


@dataclass(frozen=True, kw_only=True)
class _Reference:
    record: FitResult
    measured: Measured
    correlations: Correlations
    rounding: Array
    loo: Pointwise | None


class Assessor:
    """Give it the reference first, if there is one, and then the other fits."""

    def __init__(self, describer: Describer, thresholds: Thresholds, *, margin: float = 2) -> None:
        """`margin` counts the standard errors from a verdict to its best and worst case."""
        self._describer, self._variables = describer, describer.variables
        self._thresholds, self._margin = thresholds, margin
        self._reference: _Reference | None = None

    @property
    def pairs(self) -> list[Pair]:
        found = self._reference.correlations.strongest_pairs(_PAIRS) if self._reference else []
        return [Pair(self._variables[i], self._variables[j], value) for i, j, value in found]

    @np.errstate(all="ignore")
    def assess_reference(self, candidate: Candidate) -> FitResult:
        fit, (record, measured) = candidate.fit, self._describe(candidate)
        present, rounding = set(fit.names), np.zeros(len(self._variables))
        if fit.rounding is not None:
            steps = dict(zip(fit.names, fit.rounding, strict=True))
            rounding = np.array([steps.get(name, 0) for name in self._variables])
        if absent := [name for name in self._variables if name not in present]:
            record.warnings.append(f"Not judged, for lack of reference draws: {listed(absent)}.")
        if heavy := listed(compress(self._variables, measured.summary.heavy_tail), 3):
            record.warnings.append(
                f"The sd of {heavy} cannot be trusted, since the tail is too heavy. "
                f"Fits are judged there by {BULK}."
            )
        rows = variable_rows(self._variables, measured.summary)
        record = replace(
            record,
            verdict="reference",
            health=_as_reference(record, fit),
            variables=[row for row in rows if row.variable in present],
        )
        predictions = candidate.predictions
        self._reference = _Reference(
            record=record,
            measured=replace(measured, health=record.health),
            correlations=Correlations(measured.draws, measured.summary),
            rounding=rounding,
            loo=predictions.pointwise if predictions and record.elpd_loo is not None else None,
        )
        return record

    @np.errstate(all="ignore")
    def assess(self, candidate: Candidate) -> FitResult:
        record, measured = self._describe(candidate)
        if record.health and record.health.findings:
            record.warnings.append(f"Its chains show that {'; '.join(record.health.findings)}.")
        if self._reference:
            return self._judge(candidate, record, measured, self._reference)
        verdict: Any = None if candidate.kind == "point" else "unknown"
        rows = variable_rows(self._variables, measured.summary)
        return replace(record, verdict=verdict, variables=rows)

    def _describe(self, candidate: Candidate) -> tuple[FitResult, Measured]:
        fit, kind = candidate.fit, candidate.kind
        measured = self._describer.measure(fit, kind)
        record = self._describer.describe(candidate.record, fit, kind, measured)
        if candidate.predictions:
            exact = kind == "chains" or fit.corrected or bool(fit.effective_draws)
            theirs = self._reference.loo if self._reference else None
            record = with_loo(record, candidate.predictions, theirs, exact=exact)
        return record, measured

    def _judge(
        self, candidate: Candidate, record: FitResult, own: Measured, reference: _Reference
    ) -> FitResult:
        distances = wasserstein(own.draws, reference.measured.draws)
        errors = compare(own.summary, reference.measured.summary, distances, reference.rounding)
        record = replace(
            record,
            variables=variable_rows(self._variables, own.summary, errors),
            max_mean_error=figure(np.fmax.reduce(errors.mean_error)),
            min_sd_ratio=figure(np.fmin.reduce(errors.sd_ratio)),
            max_sd_ratio=figure(np.fmax.reduce(errors.sd_ratio)),
            max_wasserstein=figure(np.fmax.reduce(errors.wasserstein)),
            max_corr_error=figure(reference.correlations.largest_error(own.draws, own.summary)),
        )
        if candidate.kind == "point":
            return record
        if reference.record.quick:
            grades = self._quick_grades(own, errors, reference, record.notes)
        else:
            grades = self._grades(errors, reference, record.notes)
        if grades is not UNKNOWN:
            grades = self._unless_blind(grades, errors, reference.measured, record.notes)
        record = replace(
            record, verdict=grades.verdict, best_case=grades.best, worst_case=grades.worst
        )
        if grades.verdict in ("good", "fair"):
            narrow = self._thresholds.good.sd_ratio[0]
            record.warnings.extend(
                tail_warnings(self._variables, own, reference.measured, errors, narrow)
            )
        if grades.verdict == "good" and (gap := record.max_corr_error or 0) > MISSED:
            record.warnings.append(
                f"Its marginals are good, but a correlation is off by {gap:.2f}."
            )
        if grades.verdict in ("fair", "poor"):
            return self._explained(candidate, record, own, errors, reference)
        return record

    def _grades(self, errors: Errors, reference: _Reference, notes: list[str]) -> Grades:
        if (health := reference.record.health) and health.standing == "untrustworthy":
            notes.append(UNTRUSTED)
            return UNKNOWN
        return self._within_margin(errors)

    def _within_margin(self, errors: Errors) -> Grades:
        shifts = (-self._margin, 0, self._margin)
        return Grades(*(grade(errors, self._thresholds, shift) for shift in shifts))

    def _quick_grades(
        self, own: Measured, errors: Errors, reference: _Reference, notes: list[str]
    ) -> Grades:
        record, measured = reference.record, reference.measured
        assert record.quick
        sharp = settling.reference_errors(own.summary, measured.summary)
        grades = settling.quick_grades(sharp, measured, self._thresholds)
        if record.quick.apart and (record.quick.ending == "modes" or grades.verdict == "good"):
            notes.append("No verdict, since there may be a second mode.")
            return UNKNOWN
        if grades.best is None or grades.best != grades.worst:
            seconds = record.cpu_seconds or 0
            notes.append(
                settling.unsettled_note(self._variables, sharp, measured, self._thresholds, seconds)
            )
        elif settling.surely_poor(errors, measured, self._thresholds).any():
            return grades
        return grades.widened(self._within_margin(errors))

    def _unless_blind(
        self, grades: Grades, errors: Errors, reference: Measured, notes: list[str]
    ) -> Grades:
        """Nothing short of `poor` can be said while some variable cannot be judged."""

        def named(mask: Any) -> str:
            return listed(compress(self._variables, mask), 3)

        if grades.verdict != "poor" and (blurred := named(errors.blurred)):
            notes.append(
                f"No verdict: the reference's draws of {blurred} are rounded more coarsely than "
                "they vary. Write them again with more digits, such as `sig_figs=15`."
            )
            return UNKNOWN
        if grades.verdict == "unknown":
            notes.append("No variable has finite draws that vary in the reference.")
        if rare := named(errors.rare):
            notes.append(f"The sd of {rare} rests on rare events, so it is judged loosely.")
        # A variable that is NaN throughout was never set. One that is sometimes NaN could be wrong.
        sometimes = reference.summary.nan_draws % len(reference.draws) > 0
        if grades.verdict != "poor" and (spoilt := named(sometimes)):
            notes.append(
                f"No verdict: the reference has NaN draws of {spoilt}. "
                "Mend that, or choose other `variables`."
            )
            return UNKNOWN
        return grades

    def _explained(
        self,
        candidate: Candidate,
        record: FitResult,
        own: Measured,
        errors: Errors,
        reference: _Reference,
    ) -> FitResult:
        sure, thresholds, measured = None, self._thresholds, reference.measured
        if reference.record.quick:
            sharp = settling.reference_errors(own.summary, measured.summary)
            sure = settling.surely_poor(sharp, measured, thresholds)
        index = worst_variable(errors, thresholds, sure)
        missed = reference.correlations.most_missed(index, own.draws, own.summary)
        partner = missed and (self._variables[missed[0]], missed[1])
        reason = explain(record.variables[index], thresholds, partner, candidate.factorised)
        if_resampled = None
        if candidate.resampled and is_worth_resampling(candidate.fit):
            again = self._describer.measure(candidate.resampled(), candidate.kind).summary
            if_resampled = compare(again, measured.summary, errors.wasserstein, reference.rounding)
        # No option gives a factorised fit the correlation that it lacks.
        remedy = "" if missed and candidate.factorised else candidate.advice
        advice = advise(record, remedy, errors, if_resampled, thresholds)
        return replace(record, reason=reason, advice=advice)


def _as_reference(record: FitResult, fit: Fit) -> Health:
    """Its health, with the doubts that matter only in a reference."""
    if (health := record.health) is None:
        finding = "it is an approximation itself, so verdicts show only agreement with it"
        return Health("caution", [finding])
    if record.quick and record.quick.ending == "modes":
        finding = f"a chain from elsewhere stayed apart in {record.quick.apart}"
        remedy = "priors that identify every parameter (for a mixture, `relabel`)"
        return replace(health, standing="untrustworthy", findings=[finding], remedy=remedy)
    if fit.rounding is not None and len(fit.draws) == 1 and "divergent__" not in fit.columns:
        # Any independent draws look like one perfect chain.
        finding = "it is one chain with no sampler diagnostics, so nothing shows that it is MCMC"
    elif record.start and not record.quick:
        finding = f"every chain began in the draws of {record.start}, so a second mode could hide"
    else:
        return health
    if health.standing == "untrustworthy":
        return health
    return replace(health, standing="caution", findings=[*health.findings, finding])
