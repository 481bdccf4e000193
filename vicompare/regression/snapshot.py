"""Refit an experiment over enough seeds, and reduce the fits to a baseline."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vicompare.common.errors import did_you_mean
from vicompare.common.names import is_within
from vicompare.common.storage import digest
from vicompare.config.entries import MethodEntry
from vicompare.config.experiment import Experiment
from vicompare.execution.pool import Pool
from vicompare.fit import Fit
from vicompare.judging.assessment import Candidate
from vicompare.methods import load_method
from vicompare.pipeline.comparison import compare_methods
from vicompare.pipeline.executable import Built
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.plan import Request
from vicompare.regression.baseline import (
    BULK,
    STATISTICS,
    Baseline,
    MethodBaseline,
    VariableBaseline,
)
from vicompare.regression.sample import Sample
from vicompare.results.records import FitResult, MethodResult, VariableResult

# All seeds share one reference, so its error moves their verdicts together and needs a wide berth.
_VERDICT_MARGIN = 3
_VERSIONS = ("stan", "vicompare")


def refuse_datasets(experiment: Experiment) -> None:
    if experiment.settings.datasets:
        raise experiment.error(
            "datasets",
            "a baseline is of one posterior, so `baseline` and `check` do not take `datasets`. "
            "Give each data set to guard a config of its own.",
        )


@dataclass(frozen=True)
class Snapshot:
    baseline: Baseline  # with every variable, and no correlations or points yet
    built: Built
    chains: Fit | None  # the draws of `baseline.chains`

    @property
    def sample(self) -> Sample:
        assert self.chains
        return Sample(self.chains.names, self.chains.flat)


def take_snapshot(
    inputs: Inputs, pool: Pool, *, use_cache: bool, built: Built | None = None
) -> Snapshot:
    experiment, sound = inputs.experiment, {}
    samplers = [e.name for e in experiment.methods if load_method(e.method).TRAITS.kind == "chains"]
    lead = min(samplers, key=lambda name: name != experiment.reference_method, default="")

    def keep_chains(record: FitResult, candidate: Candidate | None, log: str | None) -> None:
        trusted = record.health and record.health.standing != "untrustworthy"
        if record.method == lead and candidate and trusted:
            sound[lead] = candidate.fit

    request = Request(
        repeats=experiment.settings.check.seeds,
        read_cache=use_cache,
        cache_from=0 if use_cache else math.inf,
        weigh=False,
        repeat_reference=True,
        margin=_VERDICT_MARGIN,
        quantile_errors=True,
        settle=False,
        confirm=False,
    )
    found = compare_methods(inputs, pool, request, keep_chains, built=built)
    options = method_options(inputs)
    methods = {
        method.name: _reduce(method, found.fits, options[method.name])
        for method in found.methods
        if method.method
    }
    if elements := max((list(method.variables) for method in methods.values()), key=len):
        check_tolerance_names(inputs, elements, str)
    update = {"methods": methods, "chains": lead if sound else ""}
    return Snapshot(unfitted(inputs).model_copy(update=update), found.built, sound.get(lead))


def unfitted(inputs: Inputs) -> Baseline:
    """As much of a baseline as needs no fit."""
    experiment = inputs.experiment
    everything = _options_digest(inputs, experiment.methods, {"exclude", "variables"})
    chosen = experiment.settings.model_dump(include={"exclude", "variables"})
    return Baseline(
        seed=experiment.settings.seed,
        hashes=inputs.hashes | {"options": everything, "variables": digest(chosen)},
        versions={name: inputs.versions[name] for name in _VERSIONS},
        methods={},
    )


def method_options(inputs: Inputs) -> dict[str, str]:
    """A digest for each method, which covers the others if it may rest on their fits."""
    entries, digests = inputs.experiment.methods, {}
    for entry in entries:
        own = _options_digest(inputs, entries if needs_others(entry) else [entry], set())
        digests[entry.name] = digest(own, inputs.hashes.get("reference"))
    return digests


def needs_others(entry: MethodEntry) -> bool:
    traits = load_method(entry.method).TRAITS
    return entry.quick or bool(entry.options.starts_from) or traits.needs_reference


def check_tolerance_names(inputs: Inputs, known: Sequence[str], part: Any) -> None:
    for name in inputs.experiment.settings.check.variables:
        if not any(is_within(element, part(name.replace(" ", ""))) for element in known):
            fix = did_you_mean(name, known[:1000]) or " Add it to `variables`."
            raise inputs.experiment.error("check", f"there is a tolerance for no '{name}'.{fix}")


def _options_digest(inputs: Inputs, entries: Sequence[MethodEntry], more: set[str]) -> str:
    experiment, keys = inputs.experiment, {"draws", "relabel", "thresholds", "timeout"} | more
    methods = {
        entry.name: [entry.method, entry.options.model_dump(exclude_unset=True)]
        for entry in entries
    }
    settings = experiment.settings.model_dump(include=keys, exclude_defaults=True)
    return digest(settings, methods, experiment.reference_method)


def _reduce(method: MethodResult, every: Sequence[FitResult], options: str) -> MethodBaseline:
    fits = [fit for fit in every if fit.method == method.name]
    finished = [fit for fit in fits if fit.status == "ok"]
    health = finished[0].health if finished and method.kind == "chains" else None
    failure = next((fit.reason for fit in fits if fit.status == "failed"), "")
    summarise = _from_chains if method.kind == "chains" else _from_seeds
    by_variable = zip(*(fit.variables for fit in finished), strict=True)

    def counts(field: str) -> dict[str, int]:
        return dict(Counter(filter(None, (getattr(fit, field) for fit in finished))))

    return MethodBaseline(
        method=method.method or "",
        kind=method.kind,
        fits=len(fits),
        failures=len(fits) - len(finished),
        health=health.standing if health else None,
        verdicts=counts("verdict"),
        best_case=counts("best_case"),
        worst_case=counts("worst_case"),
        variables={rows[0].variable: summarise(rows) for rows in by_variable},
        options=options,
        reason=f"{'; '.join(health.findings)}. Try {health.remedy}." if health else failure,
    )


def _from_chains(rows: Sequence[VariableResult]) -> VariableBaseline:
    (row,) = rows
    figures: dict[str, Any] = {"nan_fits": int(row.nan_draws > 0), "heavy_tail": row.heavy_tail}
    for name in (*STATISTICS, *BULK):
        value, error = getattr(row, name), getattr(row, f"mcse_{name}")
        if value is None or (error is None and row.sd != 0):
            continue
        error = error or 0.0
        # A count's quantile jumps by whole steps, which the MCSE of tied draws does not see.
        if name.startswith("q") and row.sd and (value.is_integer() or not error):
            error = max(error, 0.5 if value.is_integer() else row.sd / 2)
        figures |= _rounded(name, value, error)
    return VariableBaseline(**figures, stretched=row.tail_index is not None)


def _from_seeds(rows: Sequence[VariableResult]) -> VariableBaseline:
    figures: dict[str, Any] = {"nan_fits": sum(row.nan_draws > 0 for row in rows)}
    figures["heavy_tail"] = 2 * sum(row.heavy_tail for row in rows) > len(rows)
    for name in (*STATISTICS, *BULK):
        values = np.array([v for row in rows if (v := getattr(row, name)) is not None])
        if len(values):
            unit = float(np.abs(values).max()) or 1.0  # 1e200 cannot be squared
            spread = float((values / unit).std(ddof=1)) * unit if len(values) > 1 else 0.0
            mean = float((values / unit).mean()) * unit
            figures |= _rounded(name, mean, spread / math.sqrt(len(values)))
    return VariableBaseline(**figures, stretched=any(row.tail_index is not None for row in rows))


def _rounded(name: str, value: float, error: float) -> dict[str, float]:
    """To a hundredth of the error, so that a diff is not all noise digits."""
    digits = 12
    if value and error:
        digits = min(max(math.ceil(math.log10(abs(value)) - math.log10(error)) + 3, 1), 15)
    return {name: float(f"{value:.{digits}g}"), f"{name}_se": float(f"{error:.3g}")}
