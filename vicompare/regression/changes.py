"""Compare a refit with a baseline. A change must be large enough to matter, and beyond noise."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from vicompare.common.errors import listed
from vicompare.common.names import is_within
from vicompare.config.schema import Check, Tolerance
from vicompare.config.selection import QUICK
from vicompare.regression.baseline import STATISTICS, Baseline, MethodBaseline, VariableBaseline
from vicompare.regression.significance import Estimate, allowance, more_often

Outcome = Literal["pass", "FAIL", "too noisy", "not checked"]

# A method is too noisy when a change of this size, in sds or as a share of the sd, could hide.
_MUST_SEE = {"mean": 0.3, "sd": 0.25}
_FEWEST_FITS = 3
# An MCSE is itself an estimate, about as good as a spread over this many degrees of freedom.
_MCSE_FREEDOM = {"mean": 50, "sd": 50, "q5": 15, "q95": 15}
_ROUNDING = 1e-9
_INPUTS = ("program", "data", "options", "reference")


@dataclass(frozen=True)
class Change:
    method: str
    variable: str
    statistic: str
    old: float
    new: float
    allowed: float

    @property
    def excess(self) -> float:
        return abs(self.new - self.old) / self.allowed


@dataclass
class MethodCheck:
    name: str
    changes: list[Change] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    noisy: list[str] = field(default_factory=list)  # variables
    unchecked: str = ""  # why some or all of it could not be compared
    notes: list[str] = field(default_factory=list)
    checked: int = 0  # variables compared sharply enough

    @property
    def outcome(self) -> Outcome:
        if self.changes or self.faults:
            return "FAIL"
        return "not checked" if self.unchecked else "too noisy" if self.noisy else "pass"

    @property
    def remarks(self) -> list[str]:
        remarks = [*self.faults, self.unchecked, *self.notes]
        if self.noisy:
            remarks.append(
                f"A change of 0.3 sd, or of 25% in sd, could hide in {listed(self.noisy, 3)}."
            )
        return list(filter(None, remarks))


@dataclass(frozen=True)
class Findings:
    methods: list[MethodCheck]
    differences: list[str]  # which inputs are not the baseline's

    @property
    def changes(self) -> list[Change]:
        changes = (change for method in self.methods for change in method.changes)
        return sorted(changes, key=lambda change: -change.excess)

    @property
    def regressed(self) -> bool:
        return any(method.outcome == "FAIL" for method in self.methods)

    @property
    def failed(self) -> bool:
        """A check that could see nothing has not passed."""
        return self.regressed or not any(method.checked for method in self.methods)


def find_changes(old: Baseline, new: Baseline, settings: Check) -> Findings:
    shared = [name for name in new.methods if name in old.methods]
    comparisons = len(STATISTICS) * sum(len(new.methods[name].variables) for name in shared)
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
            level = settings.false_alarm_rate / max(comparisons, 1)
            _compare_variables(check, before, after, settings, level, _reference_sds(old))
    differences = [name for name in _INPUTS if old.hashes.get(name) != new.hashes.get(name)]
    if (was := old.versions.get("stan")) != (now := new.versions.get("stan")):
        differences.append(f"Stan version ({was}, now {now})")
    return Findings(checks, differences)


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
    return {name: row.sd for m in methods for name, row in m.variables.items() if row.sd}


def _compare_variables(
    check: MethodCheck,
    old: MethodBaseline,
    new: MethodBaseline,
    settings: Check,
    level: float,
    reference_sds: dict[str, float],
) -> None:
    for verb, here, there in (("New", new, old), ("Gone", old, new)):
        if names := [name for name in here.variables if name not in there.variables]:
            check.faults.append(f"{verb}: {listed(names)}.")
    shared = [name for name in new.variables if name in old.variables]
    spoilt = {name for name in shared if old.variables[name].nan_fits}
    if nan := [name for name in shared if new.variables[name].nan_fits and name not in spoilt]:
        check.faults.append(f"NaN or infinite draws in {listed(nan)}.")
    if spoilt:
        check.unchecked = f"The baseline had NaN draws in {listed(sorted(spoilt))}."
    if new.kind != "chains" and min(old.successes, new.successes) < _FEWEST_FITS:
        return

    for name in shared:
        before, after = old.variables[name], new.variables[name]
        if before.nan_fits or after.nan_fits:
            continue
        unit = (
            before.sd if before.sd is not None else reference_sds.get(name, abs(before.mean or 0))
        )
        tolerance, sharp = _tolerance(settings, name), False
        for statistic, was, now in _estimates(before, after, old, new):
            small = unit * getattr(tolerance, statistic if statistic in _MUST_SEE else "quantile")
            small = max(small, _ROUNDING * abs(was.value), 1e-300)
            noise = allowance(was, now, level)
            if abs(now.value - was.value) > (allowed := max(small, noise)):
                check.changes.append(
                    Change(check.name, name, statistic, was.value, now.value, allowed)
                )
            if statistic in _MUST_SEE:
                visible = noise <= max(small, _MUST_SEE[statistic] * unit)
                sharp = visible and (sharp or statistic == "mean")
        if not sharp:
            check.noisy.append(name)
        elif old.health != "untrustworthy":
            check.checked += 1


def _estimates(
    before: VariableBaseline, after: VariableBaseline, old: MethodBaseline, new: MethodBaseline
) -> Iterator[tuple[str, Estimate, Estimate]]:
    def estimate(row: VariableBaseline, method: MethodBaseline, name: str) -> Estimate | None:
        value, error = getattr(row, name), getattr(row, f"{name}_se")
        freedom = _MCSE_FREEDOM[name] if method.kind == "chains" else method.successes - 1
        known = value is not None and error is not None
        return Estimate(value, error, freedom) if known else None

    for name in STATISTICS:
        if (was := estimate(before, old, name)) and (now := estimate(after, new, name)):
            # Chains that never saw a rare event show no error, yet have about the other side's.
            if before.q5 == before.q95 == after.q5 == after.q95 and 0 in (before.sd, after.sd):
                was, now = (replace(side, error=max(was.error, now.error)) for side in (was, now))
            yield name, was, now


def _tolerance(settings: Check, variable: str) -> Tolerance:
    """An element's own settings override its array's, and those the overall ones."""
    tolerance = settings.tolerance
    for name in sorted(settings.variables, key=len):
        if is_within(variable, name.replace(" ", "")):
            own = settings.variables[name].model_dump(exclude_unset=True)
            tolerance = tolerance.model_copy(update=own)
    return tolerance
