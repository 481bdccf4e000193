"""The user's initial values, checked against the program's declarations."""

from dataclasses import replace
from typing import Any, TypeVar

from vicompare.common.errors import did_you_mean, listed
from vicompare.common.progress import Progress
from vicompare.config.experiment import Experiment
from vicompare.config.method_options import MethodOptions
from vicompare.data.declarations import conform_inits
from vicompare.toolchain.stanc import Declarations

Options = TypeVar("Options", bound=MethodOptions)


def with_inits_conformed(
    experiment: Experiment, declarations: Declarations, progress: Progress
) -> Experiment:
    if derived := listed(_derived_names(experiment, declarations)):
        progress.warn(f"`inits` has no effect on {derived}: only parameters take initial values.")
    types = declarations.parameter_types
    entries = (replace(e, options=_conformed(e.options, types)) for e in experiment.methods)
    return replace(experiment, methods=tuple(entries))


def _conformed(options: Options, types: dict[str, Any]) -> Options:
    def one(inits: Any) -> Any:
        return conform_inits(inits, types) if isinstance(inits, dict) else inits

    changes = {}
    if search := getattr(options, "opt_args", None):
        changes["opt_args"] = _conformed(search, types)
    if inits := getattr(options, "inits", None):
        changes["inits"] = list(map(one, inits)) if isinstance(inits, list) else one(inits)
    changes = {key: value for key, value in changes.items() if value != getattr(options, key)}
    return options.model_copy(update=changes) if changes else options


def _derived_names(experiment: Experiment, declarations: Declarations) -> list[str]:
    """Stan ignores these, as it does a typing mistake, which is an error here."""
    named = set()
    for entry in experiment.methods:
        options = entry.options.model_dump()
        inits = options.get("opt_args", {}).get("inits") or options.get("inits")
        shared = inits == experiment.settings.inits
        for values in inits if isinstance(inits, list) else [inits]:
            for name in values if isinstance(values, dict) else ():
                named.add(name)
                if name not in declarations.variables and not name.endswith("__"):
                    fix = did_you_mean(name, declarations.parameters) or " Remove it."
                    whose = "`inits`" if shared else f"the `inits` of {entry.name}"
                    message = f"{whose} set '{name}', which the program lacks.{fix}"
                    raise experiment.error("inits" if shared else "methods", message)
    return [name for name in declarations.variables if name in named - {*declarations.parameters}]
