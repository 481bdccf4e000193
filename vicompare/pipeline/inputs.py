"""An experiment with its program and data read and checked: all that needs no C++ compiler."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import vicompare
from vicompare.config.experiment import Experiment, MethodEntry
from vicompare.config.experiment_data import read_data
from vicompare.data.declarations import conform, stan_json
from vicompare.errors import did_you_mean, listed
from vicompare.execution.versions import library_versions, source_digest
from vicompare.fit import Fit
from vicompare.methods import load_method
from vicompare.metrics.relabel import component_columns, relabel
from vicompare.names import base_of
from vicompare.program import Program
from vicompare.progress import Progress
from vicompare.storage import digest, file_digest
from vicompare.toolchain.base import Toolchain
from vicompare.toolchain.sources import read_program
from vicompare.toolchain.stanc import Declarations, read_declarations


@dataclass(frozen=True, kw_only=True)
class Inputs:
    experiment: Experiment
    program: Program
    toolchain: Toolchain
    declarations: Declarations
    data: bytes  # Stan JSON
    origins: dict[str, str]  # where each data variable was set

    @property
    def wanted(self) -> list[str]:
        """The variables or elements to report."""
        default = [*self.declarations.parameters, *self.declarations.transformed]
        return [name.replace(" ", "") for name in self.experiment.settings.variables or default]

    @property
    def kept(self) -> tuple[str, ...]:
        """The declared variables whose draws are needed."""
        spec = self.experiment.settings.relabel
        relabelled = [spec.by, *spec.companions] if spec else []
        return tuple(
            sorted({*self.declarations.parameters, *map(base_of, self.wanted), *relabelled})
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
        return {"vicompare": vicompare.__version__} | stan | library_versions()

    def draws_of(self, entry: MethodEntry) -> int:
        return getattr(entry.options, "draws", None) or self.experiment.settings.draws

    def relabelled(self, fit: Fit) -> Fit:
        if (spec := self.experiment.settings.relabel) is None:
            return fit
        runs = component_columns(fit.names, spec.by, spec.companions)
        return replace(fit, draws=relabel(fit.draws, runs))

    def key(self, *more: Any) -> str:
        """A cache key that changes with anything that could change a fit."""
        code = source_digest(), self.toolchain.identity, self.versions
        return digest(self.hashes["program"], self.hashes["data"], self.kept, code, more)


def read_inputs(experiment: Experiment, toolchain: Toolchain, progress: Progress) -> Inputs:
    settings = experiment.settings
    if experiment.warning:
        progress.warn(experiment.warning)
    program = read_program(
        experiment.model, settings.stanc_options, settings.cpp_options, experiment.path.parent
    )
    loaded = read_data(experiment)
    declarations = read_declarations(program, toolchain, progress)
    data = conform(loaded.values, loaded.origins, declarations.data, str(experiment.path))
    inputs = Inputs(
        experiment=experiment,
        program=program,
        toolchain=toolchain,
        declarations=declarations,
        data=stan_json(data),
        origins=loaded.origins,
    )
    _check_names(inputs)
    _check_inits(inputs)
    _check_reference(experiment)
    _warn_of_derived(inputs, progress)
    return inputs


def _check_names(inputs: Inputs) -> None:
    declared, spec = inputs.declarations.variables, inputs.experiment.settings.relabel
    named = [("variables", base_of(name)) for name in inputs.wanted]
    named += [("relabel", name) for name in (spec.by, *spec.companions)] if spec else []
    for key, name in named:
        if name not in declared:
            fix = did_you_mean(name, declared) or f" It has: {listed(declared)}."
            raise inputs.experiment.error(key, f"the program has no variable '{name}'.{fix}")


def _check_inits(inputs: Inputs) -> None:
    """Stan ignores a name that it does not know, and so a typing mistake."""
    declarations = inputs.declarations
    for entry in inputs.experiment.methods:
        options = entry.options.model_dump()
        inits = options.get("opt_args", options).get("inits")
        for values in inits if isinstance(inits, list) else [inits]:
            for name in values if isinstance(values, dict) else ():
                if name not in declarations.variables and not name.endswith("__"):
                    fix = did_you_mean(name, declarations.parameters) or " Remove it."
                    message = f"the `inits` of {entry.name} set '{name}', which the program lacks."
                    raise inputs.experiment.error("methods", message + fix)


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
