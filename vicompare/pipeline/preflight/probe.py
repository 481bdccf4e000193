"""Checks that need the compiled program, made once so that a mistake is not five failed fits."""

import re
import subprocess
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from vicompare.common.errors import ToolchainError, UserError
from vicompare.common.names import base_of
from vicompare.data.declarations import missing_message
from vicompare.engine.executable import Executable, read_names, without_warmup
from vicompare.execution.task import Files
from vicompare.methods import load_method
from vicompare.metrics.relabel import component_columns
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.inputs.variables import reported_elements

_PAST_THE_DATA = "Initialization|Rejecting initial|stage=parameter initialization"
_MISSHAPEN = [[[[[[[0]]]]]]]


@dataclass(frozen=True, kw_only=True)
class Probe:
    """What the program told of itself. Little, if Stan found nowhere to start."""

    names: tuple[str, ...] | None = None  # of the kept variables' elements
    sizes: dict[str, int] = field(default_factory=dict)  # of each parameter
    predicted: dict[str, str] = field(default_factory=dict)  # the last element of each
    gradient_seconds: float = 0.0


def probe_program(inputs: Inputs, files: Files) -> Probe:
    """Have the program read its data, and take one step."""
    settings, folder = inputs.experiment.settings, files.data.parent
    executable, inits = Executable(files.executable, files.data, folder, settings.seed), None
    if not any(load_method(e.method).TRAITS.differentiates for e in inputs.experiment.methods):
        # One gradient on large data takes a gigabyte. Misshapen inits stop Stan just before it.
        inits = dict.fromkeys(inputs.declarations.parameters, _MISSHAPEN)
    try:
        result = executable.run(
            without_warmup(1), inputs.kept + inputs.predicted, inits=inits, timeout=settings.timeout
        )
    except subprocess.TimeoutExpired:
        return Probe()
    if names := read_names(executable.output):
        return _found(inputs, names, result.stdout)
    console = result.stdout + result.stderr
    if result.returncode == 127:
        raise ToolchainError(f"{result.stderr.strip()}\nRun `vicompare cache clear --all`.")
    if "cannot write" in console:
        raise OSError(28, "Stan cannot write there; the disk may be full", str(folder))
    if result.returncode > 0 and not re.search(_PAST_THE_DATA, console):
        raise _data_error(inputs, result.stderr.strip() or console.strip()[-500:])
    return Probe()


def _found(inputs: Inputs, names: list[str], console: str) -> Probe:
    bases, timed = list(map(base_of, names)), re.search(r"evaluation took (\S+) seconds", console)
    pairs = list(zip(bases, names, strict=True))
    return Probe(
        names=tuple(name for base, name in pairs if base in inputs.kept),
        sizes=Counter(base for base in bases if base in inputs.declarations.parameters),
        predicted={base: name for base, name in pairs if base in inputs.predicted},
        gradient_seconds=float(timed[1]) if timed else 0,
    )


def _data_error(inputs: Inputs, message: str) -> UserError:
    config = inputs.experiment.path
    named = re.search(
        r"variable name=(\w+)|Exception: \w+_model(?:_namespace::\w+)?: (\w+)", message
    )
    name = (named[1] or named[2]) if named else ""
    if name in inputs.declarations.data and name not in inputs.origins:
        return UserError(f"{config}: {missing_message(name)}")
    source = inputs.origins.get(name, config)
    if sizes := re.search(r"dims declared=\((.*?)\); dims found=\((.*?)\)", message):
        declared, found = (size.replace(",", " x ") or "1" for size in sizes.groups())
        return UserError(
            f"{source}: '{name}' has size {found}, but the program declares size {declared}. "
            "Correct its values, or the variable that gives its size."
        )
    message = re.sub(r"Exception: (\w+_model(_namespace::\w+)?: )?", "", message)
    return UserError(
        f"{source}: the program refuses the data: {inputs.program.with_user_paths(message)}\n"
        "Correct the data, or the declaration."
    )


def choose_variables(inputs: Inputs, names: Sequence[str]) -> list[str]:
    """The elements to report, in the order in which the config asks for them."""
    experiment = inputs.experiment
    chosen = reported_elements(experiment, inputs.declarations, names)
    if relabel := experiment.settings.relabel:
        try:
            component_columns(names, relabel.by, relabel.companions)
        except ValueError as error:
            raise experiment.error("relabel", f"relabel: {error}") from None
    return chosen
