"""A fit's draws to its record: summaries, errors against the reference, and the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from vicompare.config.schema import Thresholds
from vicompare.errors import listed
from vicompare.fit import Array, Fit, Kind, Weights
from vicompare.judging.explanation import explain, worst_variable
from vicompare.judging.verdicts import grade, judge_chains, khat_threshold
from vicompare.metrics import arviz
from vicompare.metrics.accuracy import Errors, compare, wasserstein
from vicompare.metrics.correlation import MISSED, Correlations
from vicompare.metrics.summary import Summary, distinct_rows, summarise
from vicompare.names import base_of
from vicompare.numerics.weights import effective_draws
from vicompare.results.records import FitResult, Health, Pair, VariableResult, figure

_DENSITIES = ("lp__", "lp_approx__")
_PAIRS = 6
_HARMLESS = 0.9  # the share of the draws that their importance weights are worth


@dataclass(frozen=True)
class Candidate:
    """A fit with what its method's traits say about it."""

    record: FitResult  # so far only its name, repeat and seed
    fit: Fit
    kind: Kind
    factorised: bool = False
    advice: str = ""


@dataclass(frozen=True)
class _Reference:
    draws: Array
    summary: Summary
    health: Health
    correlations: Correlations
    rounding: Array | float


class Assessor:
    """Give it the reference first, if there is one, and then the other fits."""

    def __init__(
        self,
        variables: Sequence[str],
        parameters: Sequence[str],
        thresholds: Thresholds,
        *,
        margin: float = 2,
        quantile_errors: bool = False,
    ) -> None:
        """`margin` counts the standard errors from a verdict to its best and worst case."""
        self._variables, self._parameters = list(variables), set(parameters)
        self._thresholds, self._margin, self._quantile_errors = thresholds, margin, quantile_errors
        self._reference: _Reference | None = None

    @property
    def pairs(self) -> list[Pair]:
        found = self._reference.correlations.strongest_pairs(_PAIRS) if self._reference else []
        return [Pair(self._variables[i], self._variables[j], value) for i, j, value in found]

    def assess_reference(self, candidate: Candidate) -> FitResult:
        with np.errstate(all="ignore"):
            record, draws, summary = self._describe(candidate)
            health = record.health or Health(
                "caution",
                ["it is an approximation itself, so verdicts show only agreement with it"],
            )
            fit, rounding = candidate.fit, np.zeros(len(self._variables))
            if fit.rounding is not None:
                steps = dict(zip(fit.names, fit.rounding, strict=True))
                rounding = np.array([steps.get(name, 0) for name in self._variables])
                health = _with_doubt_of_origin(health, fit)
            correlations = Correlations(draws, summary)
            self._reference = _Reference(draws, summary, health, correlations, rounding)
        present = set(candidate.fit.names)
        if absent := [name for name in self._variables if name not in present]:
            record.warnings.append(f"Not judged, for lack of reference draws: {listed(absent)}.")
        rows = [row for row in _rows(self._variables, summary) if row.variable in present]
        return replace(record, verdict="reference", health=health, variables=rows)

    def assess(self, candidate: Candidate) -> FitResult:
        with np.errstate(all="ignore"):
            record, draws, summary = self._describe(candidate)
            if record.health and record.health.findings:
                record.warnings.append(f"Its chains show that {'; '.join(record.health.findings)}.")
            if self._reference:
                return self._judge(candidate, record, draws, summary, self._reference)
        verdict: Any = None if candidate.kind == "point" else "unknown"
        return replace(record, verdict=verdict, variables=_rows(self._variables, summary))

    def _describe(self, candidate: Candidate) -> tuple[FitResult, Array, Summary]:
        """All that needs no reference. The draws and summary have one column per variable."""
        fit, kind = candidate.fit, candidate.kind
        names = list(self._variables)
        if kind == "chains":  # a parameter that is not shown can still spoil the chains
            shown = set(names)
            names += [n for n in fit.names if base_of(n) in self._parameters and n not in shown]
        draws = _columns(fit, names)
        summary = summarise(
            draws, kind, quantile_errors=self._quantile_errors, worth=fit.effective_draws
        )
        health = (
            judge_chains(names, summary, fit.columns.get("divergent__"))
            if kind == "chains"
            else None
        )
        summary = summary.take(range(len(self._variables)))
        flat = draws.reshape(-1, len(names))[:, : len(self._variables)]

        warnings, present = list(fit.warnings), set(fit.names)
        spoilt = [
            f"{name} ({int(count):,} of {len(flat):,})"
            for name, count in zip(self._variables, summary.nan_draws, strict=True)
            if count and name in present
        ]
        if spoilt:
            warnings.append(f"Not summarised, for NaN or infinite draws: {listed(spoilt)}.")
        own = [i for i, name in enumerate(fit.names) if base_of(name) in self._parameters]
        whole = len(own) in (0, len(fit.names))
        distinct = distinct_rows(fit.flat if whole else fit.flat[:, own])
        if kind == "independent" and distinct < len(flat) / 4:
            warnings.append(f"Only {distinct:,} of its {len(flat):,} draws are distinct.")
        densities = [name for name in _DENSITIES if name in fit.columns]
        record = replace(
            candidate.record,
            draws=None if kind == "point" else len(flat),
            unique_draws=None if kind == "point" else distinct,
            cpu_seconds=figure(fit.cpu_seconds),
            output_seconds=fit.output_seconds or None,
            warnings=warnings,
            findings=list(fit.findings),
            health=health,
            trace=fit.trace or (fit.weights.trace if fit.weights else None),
            counts={name: count for name, count in fit.counts.items() if count},
            densities=[
                _rows([name], summarise(fit.columns[name][..., None], kind))[0]
                for name in densities
            ],
        )
        return (_with_weights(record, fit.weights) if fit.weights else record), flat, summary

    def _judge(
        self,
        candidate: Candidate,
        record: FitResult,
        draws: Array,
        summary: Summary,
        reference: _Reference,
    ) -> FitResult:
        distances = wasserstein(draws, reference.draws)
        errors = compare(summary, reference.summary, distances, reference.rounding)
        record = replace(
            record,
            variables=_rows(self._variables, summary, errors),
            max_mean_error=figure(np.fmax.reduce(errors.mean_error)),
            min_sd_ratio=figure(np.fmin.reduce(errors.sd_ratio)),
            max_sd_ratio=figure(np.fmax.reduce(errors.sd_ratio)),
            max_wasserstein=figure(np.fmax.reduce(errors.wasserstein)),
            max_corr_error=figure(reference.correlations.largest_error(draws, summary)),
        )
        if candidate.kind == "point":
            return record
        if reference.health.standing == "untrustworthy":
            record.notes.append("The reference cannot be trusted, and nor can errors against it.")
            return replace(record, verdict="unknown")
        best, verdict, worst = (
            grade(errors, self._thresholds, shift) for shift in (-self._margin, 0, self._margin)
        )
        record = replace(record, verdict=verdict, best_case=best, worst_case=worst)
        if verdict != "poor" and (blurred := listed(compress(self._variables, errors.blurred), 3)):
            record.notes.append(
                f"No verdict: the reference's draws of {blurred} are rounded more coarsely than "
                "they vary. Write them again with more digits, such as `sig_figs=15`."
            )
            return replace(record, verdict="unknown", best_case=None, worst_case=None)
        if verdict == "unknown":
            record.notes.append("No variable has finite draws that vary in the reference.")
        if rare := listed(compress(self._variables, errors.rare), 3):
            record.notes.append(f"The sd of {rare} rests on rare events, so it is judged loosely.")
        # A variable that is NaN throughout was never set. One that is sometimes NaN could be wrong.
        sometimes = reference.summary.nan_draws % len(reference.draws) > 0
        if verdict != "poor" and (spoilt := listed(compress(self._variables, sometimes), 3)):
            record.notes.append(
                f"No verdict: the reference has NaN draws of {spoilt}. "
                "Mend that, or choose other `variables`."
            )
            return replace(record, verdict="unknown", best_case=None, worst_case=None)
        if verdict == "good" and (gap := record.max_corr_error or 0) > MISSED:
            record.warnings.append(
                f"Its marginals are good, but a correlation is off by {gap:.2f}."
            )
        if verdict not in ("fair", "poor"):
            return record
        index = worst_variable(errors, self._thresholds)
        missed = reference.correlations.most_missed(index, draws, summary)
        reason, advice = explain(
            record.variables[index],
            self._thresholds,
            missed and (self._variables[missed[0]], missed[1]),
            candidate.factorised,
        )
        return replace(record, reason=reason, advice=f"Try {advice or candidate.advice}.")


def _with_doubt_of_origin(health: Health, fit: Fit) -> Health:
    """Any independent draws look like one perfect chain."""
    if len(fit.draws) > 1 or "divergent__" in fit.columns or health.standing == "untrustworthy":
        return health
    finding = "it is one chain with no sampler diagnostics, so nothing shows that it is MCMC"
    return replace(health, standing="caution", findings=[*health.findings, finding])


def _columns(fit: Fit, names: list[str]) -> Array:
    """The named columns. One that the fit lacks, as reference files may, is NaN."""
    if list(fit.names) == names:
        return fit.draws
    position = {name: index for index, name in enumerate(fit.names)}
    draws = fit.draws[:, :, [position.get(name, 0) for name in names]]
    draws[:, :, [name not in position for name in names]] = np.nan
    return draws


def _with_weights(record: FitResult, weights: Weights) -> FitResult:
    notes, warnings = [weights.note] if weights.note else [], list(record.warnings)
    ratios = weights.log_ratios
    if ratios is None:
        return replace(record, notes=notes)
    khat, elbo, error = arviz.pareto_khat(ratios), np.nan, np.nan
    threshold = None if np.isnan(khat) else khat_threshold(len(ratios))
    worth = effective_draws(ratios)
    if np.isnan(khat):
        notes.append("No k-hat: the importance ratios are too few, or equal as in an exact fit.")
    elif threshold and khat > threshold and worth > _HARMLESS * len(ratios):
        notes.append(
            f"Its high k-hat is harmless: the importance weights barely vary, and are worth "
            f"{worth:,.0f} of {len(ratios):,} draws."
        )
    elif khat == np.inf:
        warnings.append("k-hat is infinite: a few importance ratios swamp the rest.")
    if lost := int((~np.isfinite(ratios)).sum()):
        notes.append(
            f"No ELBO: the log density is not finite at {lost:,} of {len(ratios):,} draws."
        )
    elif weights.offset is not None and len(ratios) > 1:
        unit = max(np.abs(ratios).max(), 1)  # 1e200 cannot be squared
        elbo = (ratios / unit).mean() * unit + weights.offset
        error = np.hypot(
            (ratios / unit).std(ddof=1) * unit / np.sqrt(len(ratios)), weights.offset_se
        )
    return replace(
        record,
        khat=figure(khat),
        khat_threshold=threshold,
        effective_share=worth / len(ratios),
        elbo=figure(elbo),
        elbo_se=figure(error),
        notes=notes,
        warnings=warnings,
    )


def _rows(
    names: Sequence[str], summary: Summary, errors: Errors | None = None
) -> list[VariableResult]:
    arrays = vars(summary) | (vars(errors) if errors else {})
    columns: dict[str, list[Any]] = {
        key: [figure(value) for value in values.tolist()]
        for key, values in arrays.items()
        if key not in ("broken", "rare", "blurred", "nan_draws")
    }
    columns["nan_draws"] = summary.nan_draws.astype(int).tolist()
    return [
        VariableResult(name, **{key: values[row] for key, values in columns.items()})
        for row, name in enumerate(names)
    ]
