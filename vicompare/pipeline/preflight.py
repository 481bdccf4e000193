"""Checks that need the compiled program, made once so that a mistake is not five failed fits."""

import json
import os
import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from vicompare.data.declarations import missing_message
from vicompare.engine.stan_run import outputs_list
from vicompare.errors import ToolchainError, UserError, did_you_mean
from vicompare.execution.task import Files
from vicompare.methods import load_method
from vicompare.metrics.relabel import component_columns
from vicompare.names import base_of, from_column, is_within
from vicompare.pipeline.inputs import Inputs
from vicompare.processes import run_process
from vicompare.progress import Progress

_COPIES_IN_MEMORY = 6  # of one fit's draws, at the peak of reading and comparing them
_QUADRATIC_WARNING = 1000  # parameters
_PAST_THE_DATA = "Initialization|Rejecting initial|stage=parameter initialization"
_MISSHAPEN = [[[[[[[0]]]]]]]
_ONE_STEP = (
    "method=sample num_samples=1 num_warmup=0 adapt engaged=0 algorithm=hmc engine=nuts max_depth=1"
)


def probe(inputs: Inputs, files: Files) -> tuple[str, ...] | None:
    """Have the program read its data. Returns the kept variables' names, if Stan got that far."""
    executable, data_file = files.executable, files.data
    settings, output = inputs.experiment.settings, data_file.with_name("probe.csv")
    arguments = ["data", f"file={data_file}", "output", f"file={output}"]
    if not any(load_method(e.method).TRAITS.differentiates for e in inputs.experiment.methods):
        # One gradient on large data takes a gigabyte. Misshapen inits stop Stan just before it.
        inits = data_file.with_name("misshapen.json")
        inits.write_text(json.dumps(dict.fromkeys(inputs.declarations.parameters, _MISSHAPEN)))
        arguments.append(f"init={inits}")
    command = [str(executable), *arguments, "random", f"seed={settings.seed}", *_ONE_STEP.split()]
    try:
        result = run_process(
            command,
            cwd=output.parent,  # CmdStan writes a program's profile.csv wherever it is run
            env=os.environ | {"VICOMPARE_OUTPUTS": outputs_list(inputs.kept)},
            timeout=settings.timeout,
        )
    except subprocess.TimeoutExpired:
        return None
    except OSError as error:
        raise ToolchainError(
            f"Cannot run the compiled program {executable}: {error.strerror}. "
            "Set VICOMPARE_CACHE_DIR to a folder where programs may run."
        ) from None
    with suppress(OSError), output.open(errors="replace") as file:
        for line in file:
            if line.startswith("lp__"):
                names = (from_column(column) for column in line.strip().split(","))
                return tuple(name for name in names if base_of(name) in inputs.kept)
    console = result.stdout + result.stderr
    if result.returncode == 127:
        raise ToolchainError(f"{result.stderr.strip()}\nRun `vicompare cache clear --all`.")
    if "cannot write" in console:
        raise OSError(28, "Stan cannot write there; the disk may be full", str(output.parent))
    if result.returncode > 0 and not re.search(_PAST_THE_DATA, console):
        raise _data_error(inputs, result.stderr.strip() or console.strip()[-500:])
    return None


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
    by_base: dict[str, list[str]] = {}
    for name in names:
        by_base.setdefault(base_of(name), []).append(name)
    chosen: list[str] = []
    for wanted in inputs.wanted:
        elements = by_base.get(base_of(wanted), [])
        found = [name for name in elements if is_within(name, wanted)]
        if not found and wanted != base_of(wanted):
            hint = did_you_mean(wanted, elements[:1000])
            raise experiment.error("variables", f"the program has no element {wanted}.{hint}")
        chosen += found
    if not chosen or not by_base.keys() & set(inputs.declarations.parameters):
        raise experiment.error(
            "data",
            "with this data, every parameter or chosen variable has size zero. Check the sizes.",
        )
    if relabel := experiment.settings.relabel:
        try:
            component_columns(names, relabel.by, relabel.companions)
        except ValueError as error:
            raise experiment.error("relabel", f"relabel: {error}") from None
    return list(dict.fromkeys(chosen))


def check_size(inputs: Inputs, names: Sequence[str] | None, progress: Progress) -> int:
    """Refuse what cannot fit and warn of what will be slow. Returns the number of parameters."""
    if names is None:
        return 1
    parameters = sum(base_of(name) in inputs.declarations.parameters for name in names)
    check_memory(inputs, len(names))
    warn_of_cost(inputs, parameters, progress)
    return parameters


def check_memory(inputs: Inputs, variables: int) -> None:
    available = _memory()
    for entry in inputs.experiment.methods:
        rows = max(inputs.draws_of(entry), load_method(entry.method).TRAITS.rows(entry.options))
        needed = rows * (variables + 8) * 8 * _COPIES_IN_MEMORY  # Stan adds columns of its own
        if needed > available:
            raise inputs.experiment.error(
                "draws",
                f"{rows:,} draws of {variables:,} variable(s) need about {needed / 1e9:,.0f} GB of "
                f"memory, and this machine has {available / 1e9:.0f} GB. Lower `draws`, or list "
                "fewer `variables`.",
            )


def warn_of_cost(inputs: Inputs, parameters: int, progress: Progress) -> None:
    for entry in inputs.experiment.methods:
        quadratic = load_method(entry.method).TRAITS.quadratic(entry.options)
        if quadratic and parameters >= _QUADRATIC_WARNING:
            progress.warn(
                f"The cost of {entry.name} grows with the square of the {parameters:,} parameters, "
                "or faster. It may take hours: set a `timeout`, or leave it out of `methods`."
            )


def _memory() -> int:
    import psutil

    total: int = psutil.virtual_memory().total
    with suppress(OSError, ValueError):  # a container's own limit
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
