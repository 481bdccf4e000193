"""One call of the compiled program through cmdstanpy: its output, its cost, or why it failed."""

import logging
import os
import re
import resource
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from vicompare.common.names import base_of
from vicompare.common.processes import ended_by_signal
from vicompare.engine.executable import read_names, read_numbers
from vicompare.fit import Array, BadInits, FitCrashed, FitFailed, NoStart, Problem
from vicompare.toolchain.base import OUTPUTS

CONSOLE_FILES = "*stdout.txt"
SIG_FIGS = 15  # Stan's default of 8 loses a posterior that is narrow beside its mean

_CHATTER = re.compile(
    r"^\s*(Path \[\d+\] ?:)?\s*($|[-\d]|Iter\b|iter\b|Iteration:|Initial log joint|Chain \[)"
    r"|^\s*\w+ = |^\s*\w+$|Gradient evaluation took|transitions using|Adjust your expect"
    r"|^Begin |^Drawing a sample|^Calculating |^Generating draws|^Success!|^iteration:"
    r"|EXPERIMENTAL|This procedure has not|or buggy\.|^If this warning|^but if this warning"
    r"|^This variational approximation is not|Best Iter:|^Informational Message: The maximum"
    r"|^Pathfinder iteration: \d+ failed|^Not charged:"
)
_UNCHARGED = re.compile(r"^Not charged: ([\d.]+) s of set-up, ([\d.]+) s of output", re.MULTILINE)
_LEAST_SECONDS = 1e-4
_NO_START = re.compile(
    "Initialization.* failed|Cannot compute ELBO using the initial"
    "|No pathfinders ran successfully|dropped evaluations has reached"
)
_MISSHAPEN_INITS = re.compile(r"initialization; variable name=(\w+);.*?dims declared=\((.*?)\)")
_UNBOUNDED_INITS = re.compile(r"\b\w+_free: ")  # Stan's functions that undo a constraint


@dataclass(frozen=True)
class StanOutput:
    names: tuple[str, ...]
    draws: Array  # draw, variable
    columns: dict[str, Array]  # those that end in __
    console: str
    cpu_seconds: float  # the algorithm's alone
    output_seconds: float
    result: Any  # cmdstanpy's own object


class _ExitStatus(logging.Handler):
    """cmdstanpy logs the exit status, but does not always act on it or pass it on."""

    status = 0

    def emit(self, record: logging.LogRecord) -> None:
        if match := re.search(r"error: code '(-?\d+)'", record.getMessage()):
            self.status = int(match[1])


def run_stan(
    problem: Problem,
    call: str,
    step: str,
    seed: int,
    environment: Mapping[str, str] | None = None,
    **keywords: Any,
) -> StanOutput:
    """`call` names the CmdStanModel method. `step` names a folder for this call alone."""
    folder = problem.folder / step
    folder.mkdir()
    logger, exit_status = logging.getLogger("cmdstanpy"), _ExitStatus()
    logger.addHandler(exit_status)
    logger.propagate = False
    keywords = {"sig_figs": SIG_FIGS} | keywords
    try:
        # CmdStan writes a program's profile.csv wherever it is run.
        with chdir(folder), _setting({OUTPUTS: " ".join(problem.kept), **(environment or {})}):
            model = _model(problem.executable)
            before = _child_seconds()
            result = getattr(model, call)(
                data=str(problem.data_file), seed=seed, output_dir=folder, **keywords
            )
            seconds = _child_seconds() - before
    except (RuntimeError, ValueError) as error:
        raise _failure(problem, _console(folder), exit_status.status, error) from None
    finally:
        logger.removeHandler(exit_status)
    console = _console(folder)
    # cmdstanpy has already decided whether a failed line search is fatal.
    if exit_status.status < 0 or (exit_status.status and call != "optimize"):
        raise _failure(problem, console, exit_status.status, None)
    csv_file = result.csv_files[0] if call == "sample" else result.csv_file
    names, draws, columns = _read_csv(Path(csv_file), problem)
    setup, output = map(float, found.groups()) if (found := _UNCHARGED.search(console)) else (0, 0)
    return StanOutput(
        names=names,
        draws=draws,
        columns=columns,
        console=console,
        cpu_seconds=max(seconds - setup - output, _LEAST_SECONDS),
        output_seconds=output,
        result=result,
    )


@cache
def _model(executable: Path) -> Any:
    """Making one runs the executable, to ask for its version."""
    import cmdstanpy

    class Model(cmdstanpy.CmdStanModel):
        # Sampling and Pathfinder ask again, and that process would be charged to them.
        exe_info = cache(cmdstanpy.CmdStanModel.exe_info)

    return Model(exe_file=executable)


@contextmanager
def _setting(variables: Mapping[str, str]) -> Iterator[None]:
    """cmdstanpy passes on this process's environment, and takes no other."""
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]


def require_rows(problem: Problem, output: StanOutput, rows: int) -> None:
    if len(output.draws) != rows:
        raise FitFailed(
            f"Stan stopped after {len(output.draws):,} of {rows:,} draws. "
            f"{stans_reason(problem, output.console)}"
        )


def stans_reason(problem: Problem, console: str) -> str:
    lines = [line.strip() for line in console.splitlines() if not _CHATTER.search(line)]
    rejections = [i for i, line in enumerate(lines[:-2]) if "Rejecting initial" in line]
    if rejections and any("Initialization" in line and "failed" in line for line in lines):
        why = lines[rejections[-1] + 1 : rejections[-1] + 3]
        lines = ["Initialization failed:", why[-1] if "Error evaluating" in why[0] else why[0]]
    if lines and lines[-1].startswith("Exception:"):
        lines = lines[-1:]
    reason = " ".join(dict.fromkeys(lines[-2:]))
    reason = problem.program.with_user_paths(re.sub(r"\bstan::[\w:]+: ", "", reason))[:600]
    return f"{reason}." if reason[-1:].isalnum() else reason


def _failure(problem: Problem, console: str, status: int, error: Exception | None) -> FitFailed:
    if status < 0:
        return FitCrashed(ended_by_signal("Stan", status))
    if misshapen := _MISSHAPEN_INITS.search(console):
        return BadInits.sized(misshapen[1], re.findall(r"\d+", misshapen[2]))
    if problem.inits and "initial value" in console and _UNBOUNDED_INITS.search(console):
        return BadInits.out_of_bounds()
    reason = stans_reason(problem, console) if status else ""
    reason = reason or " ".join(str(error or "").split())[:600]
    if "dropped evaluations" in reason and "Begin stochastic gradient ascent" in console:
        return FitFailed(f"Its steps led to where the density is not finite. Stan says: {reason}")
    if _NO_START.search(f"{reason} {console[-2000:]}"):
        return NoStart(f"Stan says: {reason}")
    return FitFailed(reason or f"Stan exited with status {status} and gave no reason.")


def _child_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _console(folder: Path) -> str:
    return "".join(path.read_text(errors="replace") for path in folder.glob(CONSOLE_FILES))


def _read_csv(path: Path, problem: Problem) -> tuple[tuple[str, ...], Array, dict[str, Array]]:
    """The kept names and their draws, and Stan's own columns."""
    names = read_names(path)
    own = [i for i, name in enumerate(names) if name.endswith("__")]
    wanted = [i for i, name in enumerate(names) if base_of(name) in problem.kept]
    used = sorted(own + wanted)
    table = read_numbers(path, used)
    columns = {names[i]: table[:, used.index(i)].copy() for i in own}
    return tuple(names[i] for i in wanted), table[:, np.searchsorted(used, wanted)], columns
