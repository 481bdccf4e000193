"""An experiment with its program and data read and checked: all that needs no C++ compiler."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import vicompare
from vicompare.config.data import read_data
from vicompare.config.declarations import conform, stan_json
from vicompare.config.experiment import Experiment
from vicompare.config.program import Program, read_program
from vicompare.errors import did_you_mean, listed
from vicompare.methods import load_method
from vicompare.names import base_of
from vicompare.progress import Progress
from vicompare.storage import digest, file_digest
from vicompare.toolchain.base import Toolchain
from vicompare.toolchain.stanc import Declarations, read_declarations

_LIBRARIES = ("cmdstanpy", "stanli", "arviz-stats", "numpy", "scipy", "pandas", "matplotlib")


@dataclass(frozen=True)
class Study:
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
        relabel = self.experiment.settings.relabel
        relabelled = [relabel.by, *relabel.companions] if relabel else []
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
        return {"vicompare": vicompare.__version__} | stan | _library_versions()

    def key(self, *more: Any) -> str:
        """A cache key that changes with anything that could change a fit."""
        code = source_digest(), self.toolchain.identity, self.versions
        return digest(self.hashes["program"], self.hashes["data"], self.kept, code, more)


def read_study(experiment: Experiment, toolchain: Toolchain, progress: Progress) -> Study:
    settings = experiment.settings
    if experiment.warning:
        progress.warn(experiment.warning)
    program = read_program(
        experiment.model, settings.stanc_options, settings.cpp_options, experiment.path.parent
    )
    values, origins = read_data(experiment)
    declarations = read_declarations(program, toolchain, progress)
    data = conform(values, origins, declarations.data, str(experiment.path))
    study = Study(experiment, program, toolchain, declarations, stan_json(data), origins)
    _check_names(study)
    _check_inits(study)
    _check_reference(experiment)
    _warn_of_derived(study, progress)
    return study


def _check_names(study: Study) -> None:
    declared, relabel = study.declarations.variables, study.experiment.settings.relabel
    named = [("variables", base_of(name)) for name in study.wanted]
    named += [("relabel", name) for name in (relabel.by, *relabel.companions)] if relabel else []
    for key, name in named:
        if name not in declared:
            fix = did_you_mean(name, declared) or f" It has: {listed(declared)}."
            raise study.experiment.error(key, f"the program has no variable '{name}'.{fix}")


def _check_inits(study: Study) -> None:
    """Stan ignores a name that it does not know, and so a typing mistake."""
    declarations = study.declarations
    for entry in study.experiment.methods:
        options = entry.options.model_dump()
        inits = options.get("opt_args", options).get("inits")
        for values in inits if isinstance(inits, list) else [inits]:
            for name in values if isinstance(values, dict) else ():
                if name not in declarations.variables and not name.endswith("__"):
                    fix = did_you_mean(name, declarations.parameters) or " Remove it."
                    message = f"the `inits` of {entry.name} set '{name}', which the program lacks."
                    raise study.experiment.error("methods", message + fix)


def _warn_of_derived(study: Study, progress: Progress) -> None:
    if relabel := study.experiment.settings.relabel:
        covered = {relabel.by, *relabel.companions, *study.declarations.parameters}
        if derived := [name for name in study.kept if name not in covered]:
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


@cache
def source_digest() -> str:
    """Installs from different commits share a version number, so caches go by the code itself."""
    root, total = Path(vicompare.__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        total.update(path.read_bytes())
    return total.hexdigest()


@cache
def _library_versions() -> dict[str, str]:
    versions = {}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
