"""An experiment with its program and data read and checked: all that needs no C++ compiler."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from vicompare.common.errors import did_you_mean, listed
from vicompare.common.labels import Labels
from vicompare.common.progress import Progress
from vicompare.common.storage import digest, file_digest
from vicompare.config.entries import MethodEntry
from vicompare.config.experiment import Experiment
from vicompare.config.experiment_data import read_data
from vicompare.data.declarations import conform, stan_json
from vicompare.data.loaded import LoadedData
from vicompare.execution.versions import library_versions, source_digest
from vicompare.fit import Fit
from vicompare.methods import load_method
from vicompare.metrics.relabel import component_columns, relabel
from vicompare.pipeline.inputs.inits import with_inits_conformed
from vicompare.pipeline.inputs.labelling import implied_widths, labels_for
from vicompare.pipeline.inputs.variables import idle_exclusions, reported_variables
from vicompare.program import Program
from vicompare.toolchain.base import Toolchain
from vicompare.toolchain.sources import read_program
from vicompare.toolchain.stanc import Declarations, read_declarations
from vicompare.version import __version__


@dataclass(frozen=True, kw_only=True)
class Inputs:
    experiment: Experiment
    program: Program
    toolchain: Toolchain
    declarations: Declarations
    data: bytes = b"{}"  # Stan JSON
    origins: dict[str, str] = field(default_factory=dict)  # where each data variable was set
    levels: dict[str, list[str]] = field(default_factory=dict)  # each factor's labels
    labels: Labels = field(default_factory=Labels)
    notes: list[str] = field(default_factory=list)  # on how the data was read

    @cached_property
    def wanted(self) -> list[str]:
        """The declared variables that are reported, in whole or in part."""
        return reported_variables(self.experiment, self.declarations)

    @property
    def kept(self) -> tuple[str, ...]:
        """The declared variables whose draws are needed."""
        spec = self.experiment.settings.relabel
        relabelled = [spec.by, *spec.companions] if spec else []
        return tuple(sorted({*self.declarations.parameters, *self.wanted, *relabelled}))

    @property
    def predicted(self) -> tuple[str, ...]:
        """The variables that `predictive` names."""
        spec = self.experiment.settings.predictive
        return tuple(filter(None, (spec.log_lik, spec.replicates))) if spec else ()

    @property
    def full_reference(self) -> str | None:
        """The reference's name, if it is MCMC that the quick reference could replace."""
        for entry in self.experiment.methods:
            if entry.name == self.experiment.reference_method and not entry.quick:
                return entry.name if load_method(entry.method).TRAITS.kind == "chains" else None
        return None

    def with_data(self, loaded: LoadedData, source: str) -> "Inputs":
        code, declared = self.program.flattened(), self.declarations.data
        widths = implied_widths(code, loaded.values)
        origins = dict.fromkeys(widths, source) | loaded.origins
        data = conform(widths | loaded.values, origins, declared, source)
        tables = self.experiment.settings.table
        idle = [
            f"The program declares nothing that the table {table.file} sets."
            for table in tables
            if not (table.key or declared.keys() & {*table.columns, *table.factors})
        ]
        return replace(
            self,
            data=stan_json(data),
            origins=origins,
            levels={name: labels for name, labels in loaded.levels.items() if name in data},
            labels=labels_for(code, loaded, data, tables),
            notes=[*loaded.all_notes, *idle, *idle_exclusions(self.experiment, self.declarations)],
        )

    @cached_property
    def hashes(self) -> dict[str, str]:
        hashes = {
            "program": self.program.fingerprint,
            "data": hashlib.sha256(self.data).hexdigest()[:24],
        }
        if files := self.experiment.reference_files:
            hashes["reference"] = digest([file_digest(path) for path in files])
        return hashes

    @property
    def versions(self) -> dict[str, str]:
        stan = {"stan": self.toolchain.stan_version, "toolchain": self.toolchain.description}
        return {"vicompare": __version__} | stan | library_versions()

    def draws_of(self, entry: MethodEntry) -> int:
        return getattr(entry.options, "draws", None) or self.experiment.settings.draws

    def relabelled(self, fit: Fit) -> Fit:
        if (spec := self.experiment.settings.relabel) is None:
            return fit
        try:
            runs = component_columns(fit.names, spec.by, spec.companions)
        except ValueError as error:
            raise self.experiment.error("relabel", f"relabel: {error}") from None
        return replace(fit, draws=relabel(fit.draws, runs))

    def key(self, *more: Any) -> str:
        """A cache key that changes with anything that could change a fit."""
        code = source_digest(), self.toolchain.identity, self.versions
        return digest(self.hashes["program"], self.hashes["data"], self.kept, code, more)


def read_inputs(experiment: Experiment, toolchain: Toolchain, progress: Progress) -> Inputs:
    loaded = read_data(experiment)
    inputs = read_without_data(experiment, toolchain, progress)
    return inputs.with_data(loaded, str(experiment.path))


def read_without_data(experiment: Experiment, toolchain: Toolchain, progress: Progress) -> Inputs:
    settings = experiment.settings
    if experiment.warning:
        progress.warn(experiment.warning)
    cpp_options = dict(settings.cpp_options)
    if any(entry.options.threads > 1 for entry in experiment.methods):
        cpp_options["STAN_THREADS"] = True
    program = read_program(
        experiment.model, settings.stanc_options, cpp_options, experiment.path.parent
    )
    declarations = read_declarations(program, toolchain, progress)
    inputs = Inputs(
        experiment=with_inits_conformed(experiment, declarations, progress),
        program=program,
        toolchain=toolchain,
        declarations=declarations,
    )
    _check_names(inputs)
    _check_reference(experiment)
    _warn_of_derived(inputs, progress)
    return inputs


def _check_names(inputs: Inputs) -> None:
    declared, spec = inputs.declarations.variables, inputs.experiment.settings.relabel
    named = [("variables", name) for name in inputs.wanted]
    named += [("relabel", name) for name in (spec.by, *spec.companions)] if spec else []
    named += [("predictive", name) for name in inputs.predicted]
    predictive, data = inputs.experiment.settings.predictive, inputs.declarations.data
    if predictive and (observed := predictive.observed) and observed not in data:
        fix = did_you_mean(observed, data) or f" It has: {listed(data)}."
        raise inputs.experiment.error("predictive", f"the program has no data '{observed}'.{fix}")
    for key, name in named:
        if name not in declared:
            fix = did_you_mean(name, declared) or f" It has: {listed(declared)}."
            raise inputs.experiment.error(key, f"the program has no variable '{name}'.{fix}")


def _warn_of_derived(inputs: Inputs, progress: Progress) -> None:
    if spec := inputs.experiment.settings.relabel:
        covered = {spec.by, *spec.companions, *inputs.declarations.parameters}
        if derived := [name for name in inputs.kept if name not in covered]:
            progress.warn(
                f"`relabel` does not recompute {listed(derived)}. If that depends on the order of "
                "the components, add it to `companions` or leave it out of `variables`."
            )


def _check_reference(experiment: Experiment) -> None:
    for entry in experiment.methods:
        traits = load_method(entry.method).TRAITS
        if entry.name == experiment.reference_method and (
            traits.kind == "point" or traits.needs_reference
        ):
            raise experiment.error(
                "reference", f"{entry.name} cannot be the reference. Name MCMC, or files of draws."
            )
