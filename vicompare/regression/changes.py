"""Compare a refit with a baseline. A change must be large enough to matter, and beyond noise."""

from collections.abc import Iterator
from dataclasses import replace

from vicompare.common.errors import listed
from vicompare.common.names import is_within
from vicompare.config.schema import Check, Tolerance
from vicompare.config.selection import QUICK
from vicompare.metrics import tails
from vicompare.regression.baseline import (
    BULK,
    STATISTICS,
    Baseline,
    MethodBaseline,
    VariableBaseline,
)
from vicompare.regression.findings import Change, MethodCheck
from vicompare.regression.significance import MCSE_FREEDOM, Estimate, allowance, more_often

# A method is too noisy when a change of this size, in sds or as a share of the sd, could hide.
_MUST_SEE = {"mean": 0.3, "sd": 0.25}
_TOLERANCE_OF = {"mean": "mean", "centre": "mean", "sd": "sd", "width": "sd"}  # else `quantile`
_QUANTILE_FREEDOM = 15  # its MCSE rests on the few draws around it
_FEWEST_FITS = 3
_ROUNDING = 1e-9


def find_changes(
    old: Baseline, new: Baseline, settings: Check, *, same_posterior: bool = False
) -> list[MethodCheck]:
    """With `same_posterior`, a method whose options are the same can differ by chance alone."""
    shared = [name for name in new.methods if name in old.methods]
    checks = []
    for name in dict.fromkeys([*new.methods, *old.methods]):
        checks.append(check := MethodCheck(name))
        if name not in shared:
            check.faults.append("It is new." if name in new.methods else "It is no longer run.")
            if name == QUICK:
                check.faults.append("Give `--quick` to both `baseline` and `check`, or to neither.")
            continue
        before, after = old.methods[name], new.methods[name]
        if before.kind != after.kind:
            check.faults.append(f"It was {before.method} and is now {after.method}.")
            continue
        _compare_counts(check, before, after, settings.false_alarm_rate / len(shared))
        if before.successes and after.successes:
            same = same_posterior and before.options == after.options
            compare_variables(check, before, after, settings, old, same=same)
            # The method with most figures vouches for the others, through their verdicts.
            most = max(len(method.variables) for method in old.methods.values())
            if before.omitted and len(before.variables) == most and not same:
                check.unchecked = f"The baseline has no figures for {before.omitted:,} variables."
    return checks


def _compare_counts(
    check: MethodCheck, old: MethodBaseline, new: MethodBaseline, level: float
) -> None:
    failures = (
        f"It failed in {new.failures} of {new.fits} fits (baseline: {old.failures} of {old.fits})."
    )
    if more_often(old.failures, old.fits, new.failures, new.fits, level):
        check.faults.append(f"{failures} {new.reason}")
    elif new.failures or old.failures:
        check.notes.append(failures)
    fewest = 1 if new.kind == "chains" else _FEWEST_FITS
    if not check.faults and min(old.successes, new.successes) < fewest:
        check.unchecked = "Too few fits succeeded to compare their summaries."

    if new.health == "untrustworthy" and old.health != "untrustworthy":
        check.faults.append(f"It can no longer be trusted: {new.reason}")
    elif "untrustworthy" in (old.health, new.health):
        check.unchecked = "Its chains could not be trusted when the baseline was recorded."
    elif (old.health, new.health) == ("healthy", "caution"):
        check.notes.append(f"It now calls for caution: {new.reason}")

    for worse in (("poor",), ("fair", "poor")):
        possibly = sum(old.worst_case.get(verdict, 0) for verdict in worse)
        surely = sum(new.best_case.get(verdict, 0) for verdict in worse)
        judged = sum(old.worst_case.values()), sum(new.best_case.values())
        if more_often(possibly, judged[0], surely, judged[1], level):
            check.faults.append(f"Its verdicts were {_counted(old)}, and are {_counted(new)}.")
            break


def _counted(method: MethodBaseline) -> str:
    return ", ".join(f"{verdict} in {count}" for verdict, count in sorted(method.verdicts.items()))


def _reference_sds(baseline: Baseline) -> dict[str, float]:
    """The unit for a point estimate, which has no sd of its own."""
    methods = sorted(baseline.methods.values(), key=lambda method: method.kind == "chains")
    rows = (item for method in methods for item in method.variables.items())
    return {name: (row.heavy_tail and row.width) or row.sd for name, row in rows if row.sd}


def compare_variables(
    check: MethodCheck,
    old: MethodBaseline,
    new: MethodBaseline,
    settings: Check,
    baseline: Baseline,
    *,
    same: bool = False,
) -> None:
    """`same` says that nothing has changed, and so that nothing can hide in the noise."""
    shared = _compare_names(check, old, new)
    spoilt = {name for name in shared if old.variables[name].nan_fits}
    if nan := [name for name in shared if new.variables[name].nan_fits and name not in spoilt]:
        check.faults.append(f"NaN or infinite draws in {listed(nan)}.")
    if spoilt:
        check.unchecked = f"The baseline had NaN draws in {listed(sorted(spoilt))}."
    if new.kind != "chains" and min(old.successes, new.successes) < _FEWEST_FITS:
        return

    comparisons = len(STATISTICS) * sum(len(m.variables) for m in baseline.methods.values())
    level, reference_sds = settings.false_alarm_rate / max(comparisons, 1), _reference_sds(baseline)
    heavy = []
    for name in shared:
        before, after = old.variables[name], new.variables[name]
        if before.nan_fits or after.nan_fits:
            continue
        statistics, unit = STATISTICS, before.sd
        if (before.heavy_tail or after.heavy_tail) and before.width and after.width is not None:
            statistics, unit = (*BULK, "q5", "q95"), before.width
            heavy.append(name)
        elif unit is None:
            unit = reference_sds.get(name, abs(before.mean or 0))
        tolerance, visible = tolerance_for(settings, name), []
        for statistic, was, now in _estimates(statistics, before, after, old, new):
            kind = _TOLERANCE_OF.get(statistic, "quantile")
            small = max(unit * getattr(tolerance, kind), _ROUNDING * abs(was.value), 1e-300)
            noise = allowance(was, now, level)
            check.figures.append(
                Change(check.name, name, statistic, was.value, now.value, max(small, noise), small)
            )
            if kind in _MUST_SEE:
                visible.append(noise <= max(small, _MUST_SEE[kind] * unit))
        if not same and not (visible and all(visible)):
            check.noisy.append(name)
        elif old.health != "untrustworthy":
            check.checked += 1
    if heavy and new.kind == "chains":
        check.notes.append(f"For a heavy tail in {listed(heavy, 3)}, it went by {tails.BULK}.")


def _compare_names(check: MethodCheck, old: MethodBaseline, new: MethodBaseline) -> list[str]:
    """The variables that both have figures for."""
    for verb, here, there in (("New", new, old), ("Gone", old, new)):
        names = [name for name in here.variables if name not in there.variables]
        if names and not there.omitted:
            check.faults.append(f"{verb}: {listed(names)}.")
    was, now = (len(side.variables) + side.omitted for side in (old, new))
    if was != now and old.omitted:
        check.faults.append(f"It had {was:,} variables, and has {now:,}.")
    return [name for name in new.variables if name in old.variables]


def _estimates(
    statistics: tuple[str, ...],
    before: VariableBaseline,
    after: VariableBaseline,
    old: MethodBaseline,
    new: MethodBaseline,
) -> Iterator[tuple[str, Estimate, Estimate]]:
    def estimate(row: VariableBaseline, method: MethodBaseline, name: str) -> Estimate | None:
        value, error = getattr(row, name), getattr(row, f"{name}_se")
        of_chains = MCSE_FREEDOM if name in _TOLERANCE_OF else _QUANTILE_FREEDOM
        freedom = of_chains if method.kind == "chains" else method.successes - 1
        known = value is not None and error is not None
        return Estimate(value, error, freedom) if known else None

    for name in statistics:
        if (was := estimate(before, old, name)) and (now := estimate(after, new, name)):
            # Chains that never saw a rare event show no error, yet have about the other side's.
            if before.q5 == before.q95 == after.q5 == after.q95 and 0 in (before.sd, after.sd):
                was, now = (replace(side, error=max(was.error, now.error)) for side in (was, now))
            yield name, was, now


def tolerance_for(settings: Check, variable: str) -> Tolerance:
    """An element's own settings override its array's, and those the overall ones."""
    tolerance = settings.tolerance
    for name in sorted(settings.variables, key=len):
        if is_within(variable, name.replace(" ", "")):
            own = settings.variables[name].model_dump(exclude_unset=True)
            tolerance = tolerance.model_copy(update=own)
    return tolerance
