"""One experiment against its baseline: by its points where they suffice, or else by a refit."""

from dataclasses import replace

from vicompare.common.errors import listed
from vicompare.common.names import base_of
from vicompare.config.experiment import Experiment
from vicompare.config.schema import Check
from vicompare.execution.pool import Pool
from vicompare.fit import FitFailed
from vicompare.pipeline.executable import Built, build
from vicompare.pipeline.inputs.reading import Inputs, read_inputs
from vicompare.regression.baseline import Baseline, read_baseline
from vicompare.regression.changes import find_changes
from vicompare.regression.correlations import compare_correlations
from vicompare.regression.evidence import CannotTell, Evidence, differing, gather
from vicompare.regression.findings import Findings, MethodCheck
from vicompare.regression.points import program_at
from vicompare.regression.reweighting import POSTERIOR, reweigh
from vicompare.regression.snapshot import (
    Snapshot,
    check_tolerance_names,
    method_options,
    needs_others,
    refuse_datasets,
    take_snapshot,
    unfitted,
)

_INPUTS = ("program", "data", "options", "reference")
_VERSIONS = {"stan": "Stan version", "vicompare": "vicompare version"}
_UNCHANGED, _NONE_RUN = "The posterior is unchanged.", "No method was run."


def check_experiment(experiment: Experiment, pool: Pool, *, fast: bool = False) -> Findings:
    refuse_datasets(experiment)
    recorded = read_baseline(experiment.path)
    inputs = read_inputs(experiment, pool.toolchain, pool.progress)
    check_tolerance_names(inputs, inputs.wanted, base_of)
    check = _Check(recorded, inputs, pool)
    try:
        findings = check.fast() if fast else check.refit()
    except CannotTell as reason:
        pool.progress.say(f"{experiment.label}: refitting, since {reason}.")
        findings = replace(check.refit(), account=f"Every method was refitted, since {reason}.")
    account = f"{findings.account} {check.built.note if check.built else ''}".strip()
    return replace(
        findings, account=account, differences=differences(recorded, inputs), labels=inputs.labels
    )


def differences(baseline: Baseline, inputs: Inputs) -> list[str]:
    now = unfitted(inputs)
    found = [name for name in _INPUTS if baseline.hashes.get(name) != now.hashes.get(name)]
    return found + _other_versions(baseline, inputs)


def _other_versions(baseline: Baseline, inputs: Inputs) -> list[str]:
    was, now = baseline.versions, inputs.versions
    return [
        f"{words} ({was.get(name)}, now {now[name]})"
        for name, words in _VERSIONS.items()
        if was.get(name) != now[name]
    ]


def compare_refit(
    old: Baseline, refit: Snapshot, settings: Check, evidence: Evidence | None, same: bool = False
) -> list[MethodCheck]:
    checks = find_changes(old, refit.baseline, settings, same_posterior=same)
    for check in checks:
        if check.name == old.chains == refit.baseline.chains and old.correlations:
            check.figures += compare_correlations(check.name, old, refit.sample, settings, evidence)
    return checks


class _Check:
    def __init__(self, recorded: Baseline, inputs: Inputs, pool: Pool) -> None:
        self.recorded, self.inputs, self.pool = recorded, inputs, pool
        self.settings = inputs.experiment.settings.check
        self.built: Built | None = None
        self.evidence: Evidence | None = None
        self.blind = ""  # why there is no evidence
        # The same text and data need no compile.
        changed = differing(unfitted(inputs).hashes, recorded.hashes)
        self.identical = not {"program", "data", "variables"}.intersection(changed)
        try:
            self.evidence = None if self.identical else self._gather()
        except FitFailed:  # a refit says why
            self.blind = "the program cannot be evaluated at the baseline's draws"
        except CannotTell as reason:
            self.blind = str(reason)
        self.same_posterior = self.evidence.same_posterior if self.evidence else self.identical

    def _gather(self) -> Evidence:
        if self.recorded.points is None:
            raise CannotTell("the baseline has no draws from MCMC")
        if self.inputs.program.simulates_data:
            raise CannotTell("the program draws random numbers in `transformed data`")
        self.built = build(self.inputs, self.pool)
        with program_at(self.inputs, self.built, self.pool) as at:
            return gather(self.inputs, at, self.recorded.points)

    def _fit(self, inputs: Inputs) -> Snapshot:
        refit = take_snapshot(inputs, self.pool, use_cache=False, built=self.built)
        self.built = refit.built
        return refit

    def refit(self) -> Findings:
        refit = self._fit(self.inputs)
        same = self.same_posterior and not _other_versions(self.recorded, self.inputs)
        findings = Findings(compare_refit(self.recorded, refit, self.settings, self.evidence, same))
        if same and not self.identical:
            return replace(findings, account=_UNCHANGED)
        if self.evidence and self.evidence.new_mode and not findings.regressed:
            fault = f"There is a new mode {self.evidence.new_mode}, which no figure shows."
            findings.methods.append(MethodCheck(POSTERIOR, faults=[fault]))
        return findings

    def fast(self) -> Findings:
        """CannotTell where it takes a whole refit."""
        recorded, evidence = self.recorded, self.evidence
        if "variables" not in recorded.hashes:
            raise CannotTell("the baseline is older than `--fast`, and needs recording again")
        if recorded.objections:
            raise CannotTell("the baseline was recorded by force")
        if versions := _other_versions(recorded, self.inputs):
            raise CannotTell(f"the {versions[0]} has changed")
        if self.blind:
            raise CannotTell(self.blind)
        then = {name: method.options for name, method in recorded.methods.items()}
        stale = differing(method_options(self.inputs), then)
        if stale and self.same_posterior:
            return self._refit_only(stale)
        if stale:
            raise CannotTell(_options_changed(stale))
        if self.same_posterior:
            return Findings(
                [self._unchanged()], account=f"{_UNCHANGED} {_NONE_RUN}", route="unchanged"
            )
        assert evidence
        if evidence.elsewhere:
            raise CannotTell(f"the density has changed {evidence.elsewhere}")
        if evidence.log_ratios is not None and self.inputs.experiment.settings.relabel:
            raise CannotTell("the density has changed, and relabelled draws cannot be reweighted")
        check, worth = reweigh(recorded, evidence, self.settings)
        check.notes.append(self._unseen)
        what = [*["the density"] * (evidence.log_ratios is not None), *sorted(evidence.changed)]
        account = (
            f"With a change in {listed(what, 4)}, the baseline's {len(evidence.sample.values):,} "
            f"draws were reweighted, and are worth {worth:,.0f}. {_NONE_RUN}"
        )
        return Findings([check], route="reweighted", account=account)

    def _unchanged(self) -> MethodCheck:
        same = "Its density and variables are the same at all of the baseline's points."
        return MethodCheck(
            POSTERIOR, notes=[] if self.identical else [same, self._unseen], checked=1
        )

    @property
    def _unseen(self) -> str:
        seen = {*self.inputs.wanted, *self.inputs.declarations.parameters}
        names = listed([name for name in self.inputs.declarations.variables if name not in seen], 3)
        return names and f"It did not look at {names}, which `variables` leaves out."

    def _refit_only(self, stale: list[str]) -> Findings:
        """Without the reference, which is the dear one, where their figures can decide."""
        experiment, recorded = self.inputs.experiment, self.recorded
        entries = tuple(entry for entry in experiment.methods if entry.name in stale)
        if (
            experiment.reference_method in stale
            or len(entries) == len(experiment.methods)
            or any(map(needs_others, entries))
            or any(method.omitted for name, method in recorded.methods.items() if name in stale)
        ):
            raise CannotTell(_options_changed(stale))
        methods = {name: method for name, method in recorded.methods.items() if name not in stale}
        run = _NONE_RUN
        if entries:
            alone = replace(experiment, methods=entries, reference_method=None)
            refit = self._fit(replace(self.inputs, experiment=alone))
            methods |= refit.baseline.methods
            run = f"It refitted only {listed(refit.baseline.methods)}, whose options changed."
        now = recorded.model_copy(update={"methods": methods})
        checks = [c for c in find_changes(recorded, now, self.settings) if c.name in stale]
        findings = Findings([self._unchanged(), *checks], account=f"{_UNCHANGED} {run}")
        if not findings.regressed and any(check.outcome != "pass" for check in checks):
            raise CannotTell(_options_changed(stale))  # only its verdicts could show a change
        return findings


def _options_changed(names: list[str]) -> str:
    return f"the methods or their options have changed ({listed(names, 3)})"
