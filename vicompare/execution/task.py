"""One fit, or one chain of it, run in its own process and stored in one file."""

import os
import pickle
import pkgutil
import shutil
import sys
import tempfile
import time
import traceback
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vicompare.engine.stan_run import CONSOLE_FILES
from vicompare.execution.isolation import Ended, ForkServer, Heed, Work
from vicompare.execution.iterations import Listener
from vicompare.execution.server import notify
from vicompare.fit import Fit, FitCrashed, FitFailed, Given, Problem, Weights
from vicompare.methods import load_method
from vicompare.program import Program

_LOG_BYTES = 1 << 20
_NEARLY_FULL = 8 << 20
# glibc hands memory back between ADVI's iterations unless told not to, doubling its time.
_ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": str(1 << 30), "MALLOC_MMAP_THRESHOLD_": str(1 << 30)}


@dataclass(frozen=True)
class Posterior:
    program: Program
    parameters: tuple[str, ...]
    kept: tuple[str, ...]
    interpreted: bool = False


@dataclass(frozen=True, kw_only=True)
class Call:
    """What is asked of a method. With the posterior and what it is given, it decides the result."""

    method: str  # or any function like a method's `fit`, as "module:name"
    options: dict[str, Any]
    draws: int
    seed: int
    part: int = 0
    weigh: bool = False


@dataclass(frozen=True, kw_only=True)
class Files:
    """They differ from machine to machine."""

    executable: Path
    stanc: Path
    data: Path
    given: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Task:
    posterior: Posterior
    call: Call
    files: Files
    timeout: float | None
    threads: int = 1
    label: str = ""  # under which its progress is shown


@dataclass(frozen=True, kw_only=True)
class Outcome:
    failure: str = ""
    log: str = ""
    lasting: bool = True  # the same task would end the same way, so it may be cached
    cpu_seconds: float = 0.0  # of a failure, all that its processes used
    weights: Weights | None = None
    wall_seconds: float = 0.0
    timed_out: bool = False


def run_task(
    task: Task, target: Path, server: ForkServer, heed: Heed = lambda news: None
) -> Outcome:
    """Write the fit and its outcome to `target`. Only a fault of this machine raises.

    `heed` is given each warning and each `Iteration` as it comes.
    """
    with tempfile.TemporaryDirectory(dir=target.parent, ignore_cleanup_errors=True) as name:
        folder = Path(name)
        with server.isolated(_work, task, folder, target, heed=heed) as work:
            outcome = _await(work, task.timeout)
            if outcome.failure:
                outcome = replace(outcome, cpu_seconds=work.cut_short())
        if outcome.failure and shutil.disk_usage(folder).free < _NEARLY_FULL:
            raise OSError(28, "No space left on device", str(folder.parent))
        outcome = replace(outcome, log=task.posterior.program.with_user_paths(_log(folder)))
    store_outcome(target, outcome)
    return outcome


def timeout_reason(seconds: float | None) -> str:
    return f"Timed out after {seconds:g} s. Raise `timeout` to let it finish."


def store(path: Path, member: str, value: object) -> None:
    with zipfile.ZipFile(path, "w") as archive, archive.open(member, "w", force_zip64=True) as file:
        pickle.dump(value, file, protocol=5)


def store_outcome(path: Path, outcome: Outcome) -> None:
    with zipfile.ZipFile(path, "w" if outcome.failure else "a") as archive:
        archive.writestr("outcome", pickle.dumps(outcome))


def load(path: Path, member: str) -> Any:
    """These files are trusted as far as the executables beside them."""
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return pickle.load(file)


def _await(work: Work, timeout: float | None) -> Outcome:
    started = time.monotonic()
    try:
        seconds = work.receive(timeout)
    except TimeoutError:
        return Outcome(failure=timeout_reason(timeout), lasting=False, timed_out=True)
    except (Ended, FitCrashed) as error:
        return Outcome(failure=str(error), lasting=False)
    except FitFailed as error:
        return Outcome(failure=str(error))
    outcome = Outcome(cpu_seconds=seconds, wall_seconds=time.monotonic() - started)
    try:
        return replace(outcome, weights=work.receive(timeout))
    except (TimeoutError, Ended, FitFailed) as error:
        weights = Weights(None, note=f"No k-hat or ELBO: {str(error) or 'their run timed out.'}")
        return replace(outcome, weights=weights, lasting=type(error) is FitFailed)


def _work(task: Task, folder: Path, target: Path) -> Iterator[float | Weights | None]:
    """In the fit's own process: yield its cost once it is stored, and then its weights."""
    console = os.open(folder / "process.txt", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for descriptor in (1, 2):  # a program's print() must not reach the user's tables
        os.dup2(console, descriptor)
    sys.stdout = Listener()
    os.environ.update(_ALLOCATOR, STAN_NUM_THREADS=str(task.threads))
    posterior, call, files = task.posterior, task.call, task.files
    inits = call.options.get("opt_args", {}).get("inits") or call.options.get("inits")
    problem = Problem(
        program=posterior.program,
        executable=files.executable,
        stanc=files.stanc,
        data_file=files.data,
        parameters=posterior.parameters,
        kept=posterior.kept,
        draws=call.draws,
        folder=folder,
        part=call.part,
        threads=task.threads,
        inits=inits if isinstance(inits, dict) else None,
        given=load(files.given, "given") if files.given else Given(),
        warn=_warn,
    )
    try:
        fit = _carry_out(call, problem)
        store(target, "fit", replace(fit, weigh=None))
        yield fit.cpu_seconds
        yield fit.weigh() if fit.weigh and call.weigh else None
    except (FitFailed, OSError):
        raise
    except Exception as error:  # a fault in one method must not cost the user the others
        traceback.print_exc()
        raise FitCrashed(f"Unexpected {type(error).__name__}: {error} (see its log).") from None


def _carry_out(call: Call, problem: Problem) -> Fit:
    options: Any = call.options
    if ":" in call.method:
        work = pkgutil.resolve_name(call.method)
    else:
        method = load_method(call.method)
        work, options = method.fit, method.Options.model_validate(call.options)
    fit: Fit = work(problem, options, call.seed)
    return fit


def _warn(message: str) -> None:
    print(message, flush=True)  # on a cluster the log is all that comes back
    notify(message)


def _log(folder: Path) -> str:
    consoles = sorted(folder.glob(f"*/{CONSOLE_FILES}"), key=lambda path: path.stat().st_mtime_ns)
    sections = []
    for path in (*consoles, folder / "process.txt"):
        with suppress(OSError), path.open("rb") as file:
            text = file.read(_LOG_BYTES)
            if (left_out := path.stat().st_size - 2 * _LOG_BYTES) > 0:
                file.seek(-_LOG_BYTES, os.SEEK_END)
                text += f"\n[{left_out:,} bytes left out]\n".encode()
            if text := text + file.read():
                step = path.parent.name if path.parent != folder else "in process"
                sections.append(f"--- {step} ---\n{text.decode(errors='replace')}")
    return "\n".join(sections).replace(f"{folder}/", "").replace(f"{folder.parent}/", "")
