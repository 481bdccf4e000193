"""Running other programs, such that a run can end those that it started and no others."""

import signal
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")


class Children:
    """The programs started within `watching`, from that thread or through `Threads`."""

    def __init__(self) -> None:
        self.running: set[subprocess.Popen[str]] = set()
        self.ended = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        token = _CHILDREN.set(self)
        try:
            yield
        finally:
            _CHILDREN.reset(token)

    def end(self) -> None:
        self.ended = True
        for process in list(self.running):
            _kill_tree(process)


_CHILDREN: ContextVar[Children | None] = ContextVar("children", default=None)


class Threads(ThreadPoolExecutor):
    """Its work belongs to whoever submitted it."""

    def submit(self, fn: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        return super().submit(copy_context().run, fn, *args, **kwargs)


def run_process(
    command: Sequence[str | Path],
    *,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    timeout: float | None = None,
) -> subprocess.CompletedProcess[str]:
    children = _CHILDREN.get() or Children()
    with subprocess.Popen(
        command,
        cwd=cwd,
        env=env,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    ) as process:
        children.running.add(process)
        try:
            if children.ended:
                raise CancelledError
            output, errors = process.communicate(timeout=timeout)
        except BaseException:
            _kill_tree(process)
            raise
        finally:
            children.running.discard(process)
    return subprocess.CompletedProcess(command, process.returncode, output, errors)


def ended_by_signal(what: str, status: int) -> str:
    hint = " It may have run out of memory." if status == -signal.SIGKILL else ""
    return f"{what} was ended by signal {-status} ({signal.strsignal(-status)}).{hint}"


def _kill_tree(process: subprocess.Popen[str]) -> None:
    import psutil

    if process.returncode is None:  # else its number may be another's by now
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            for member in [parent, *parent.children(recursive=True)]:
                with suppress(psutil.Error):
                    member.kill()
