"""All that can be said of a fit without a reference: summaries, health, k-hat and the ELBO."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vicompare.common.errors import listed
from vicompare.common.names import base_of
from vicompare.fit import Array, Fit, Kind, Weights
from vicompare.judging.verdicts import judge_chains, khat_threshold
from vicompare.metrics import arviz
from vicompare.metrics.accuracy import Errors
from vicompare.metrics.summary import Summary, distinct_rows, summarise
from vicompare.numerics.weights import barely_vary, effective_draws
from vicompare.results.records import FitResult, Health, VariableResult, figure

_DENSITIES = ("lp__", "lp_approx__")


@dataclass(frozen=True)
class Measured:
    """One column for each reported variable."""

    draws: Array
    summary: Summary
    health: Health | None


@dataclass(frozen=True, kw_only=True)
class Describer:
    variables: Sequence[str]
    parameters: Collection[str]
    quantile_errors: bool = False

    @np.errstate(all="ignore")
    def measure(self, fit: Fit, kind: Kind) -> Measured:
        names, count = list(self.variables), len(self.variables)
        if kind == "chains":  # a parameter that is not shown can still spoil the chains
            shown = set(names)
            names += [n for n in fit.names if base_of(n) in self.parameters and n not in shown]
        draws = _columns(fit, names)
        summary = summarise(
            draws, kind, quantile_errors=self.quantile_errors, worth=fit.effective_draws
        )
        summary = replace(summary, exact=np.full(len(names), kind == "chains" or fit.corrected))
        divergent = fit.columns.get("divergent__")
        health = judge_chains(names, summary, divergent) if kind == "chains" else None
        return Measured(
            draws.reshape(-1, len(names))[:, :count], summary.take(range(count)), health
        )

    @np.errstate(all="ignore")
    def describe(self, record: FitResult, fit: Fit, kind: Kind, measured: Measured) -> FitResult:
        count, present = len(measured.draws), set(fit.names)
        warnings = [*record.warnings, *fit.warnings]
        spoilt = [
            f"{name} ({int(nan):,} of {count:,})"
            for name, nan in zip(self.variables, measured.summary.nan_draws, strict=True)
            if nan and name in present
        ]
        if spoilt:
            warnings.append(f"Not summarised, for NaN or infinite draws: {listed(spoilt)}.")
        own = fit.only(self.parameters)
        distinct = distinct_rows(own.flat if own.names else fit.flat)
        if kind == "independent" and distinct < count / 4:
            warnings.append(f"Only {distinct:,} of its {count:,} draws are distinct.")
        record = replace(
            record,
            draws=None if kind == "point" else count,
            unique_draws=None if kind == "point" else distinct,
            cpu_seconds=figure(fit.cpu_seconds),
            output_seconds=fit.output_seconds or None,
            warnings=warnings,
            notes=list(record.notes),
            findings=list(fit.findings),
            health=measured.health,
            trace=fit.trace or (fit.weights.trace if fit.weights else None),
            counts={name: number for name, number in fit.counts.items() if number},
            densities=[
                variable_rows([name], summarise(fit.columns[name][..., None], kind))[0]
                for name in _DENSITIES
                if name in fit.columns
            ],
        )
        return _with_weights(record, fit.weights) if fit.weights else record


def _columns(fit: Fit, names: list[str]) -> Array:
    """The named columns. One that the fit lacks, as reference files may, is NaN."""
    if list(fit.names) == names:
        return fit.draws
    position = {name: index for index, name in enumerate(fit.names)}
    draws = fit.draws[:, :, [position.get(name, 0) for name in names]]
    draws[:, :, [name not in position for name in names]] = np.nan
    return draws


def _with_weights(record: FitResult, weights: Weights) -> FitResult:
    notes, warnings = list(filter(None, [*record.notes, weights.note])), list(record.warnings)
    ratios = weights.log_ratios
    if ratios is None:
        return replace(record, notes=notes)
    khat, elbo, error = arviz.pareto_khat(ratios), np.nan, np.nan
    threshold = None if np.isnan(khat) else khat_threshold(len(ratios))
    worth = effective_draws(ratios)
    if np.isnan(khat):
        notes.append("No k-hat: the importance ratios are too few, or equal as in an exact fit.")
    elif threshold and khat > threshold and barely_vary(ratios):
        notes.append("Its high k-hat is harmless: the importance weights barely vary.")
    elif khat == np.inf:
        warnings.append("k-hat is infinite: a few importance ratios swamp the rest.")
    if lost := int((~np.isfinite(ratios)).sum()):
        lead = "The" if weights.offset is None else "No ELBO: the"  # else its own note says so
        notes.append(f"{lead} log density is not finite at {lost:,} of {len(ratios):,} draws.")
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


def variable_rows(
    names: Sequence[str], summary: Summary, errors: Errors | None = None
) -> list[VariableResult]:
    arrays = vars(summary) | (vars(errors) if errors else {})
    arrays |= {"heavy_tail": summary.heavy_tail, "nan_draws": summary.nan_draws.astype(int)}
    columns: dict[str, list[Any]] = {
        key: list(map(figure, values.tolist())) if values.dtype == float else values.tolist()
        for key, values in arrays.items()
        if key in VariableResult.__dataclass_fields__
    }
    return [
        VariableResult(name, **{key: values[row] for key, values in columns.items()})
        for row, name in enumerate(names)
    ]
