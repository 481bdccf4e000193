"""Work in a process of its own, so that it can be timed out, can crash, and dies with us.

The processes are forked from a server that has already imported the heavy libraries.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import forkserver
from multiprocessing.connection import Connection, wait
from typing import Any

_CONTEXT = multiprocessing.get_context("forkserver")
_LOCK = threading.Lock()  # starting a process polls all the others, which is not thread-safe


class Ended(Exception):
    """The process stopped without an answer."""


def warm_up(modules: Sequence[str] = ()) -> None:
    """Start the server now, so that its imports overlap with ours."""
    with _LOCK:
        _CONTEXT.set_forkserver_preload([*modules, "vicompare.runner.preload"])
        # Otherwise a user's own random.py in the working folder would shadow a library.
        os.environ["PYTHONSAFEPATH"] = "1"
        # Results must not depend on the number of cores, nor fits compete for them.
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
            os.environ[name] = "1"
        os.environ.pop("MALLOC_TRIM_THRESHOLD_", None)  # Dask's setting, which slows the fits
        forkserver.ensure_running()


@contextmanager
def isolated(work: Callable[..., Iterator[Any]], *arguments: Any) -> Iterator[Callable[..., Any]]:
    """Run a generator function elsewhere. Yields `receive(timeout)`, which gets its next value."""
    reader, writer = _CONTEXT.Pipe(duplex=False)
    process = _CONTEXT.Process(target=_serve, args=(writer, work, arguments))
    with _LOCK, writer:
        process.start()

    def receive(timeout: float | None = None) -> Any:
        if not reader.poll(timeout):
            raise TimeoutError
        try:
            value = reader.recv()
        except (EOFError, OSError):
            with _LOCK:
                process.join(2)
            raise Ended(_describe(process.exitcode)) from None
        if isinstance(value, Exception):
            raise value
        return value

    try:
        yield receive
    finally:
        reader.close()
        for kill in (os.killpg, os.kill):  # it may not have made its group yet
            with suppress(OSError):
                kill(process.pid or 0, signal.SIGKILL)


def call_isolated(function: Callable[..., Any], *arguments: Any) -> Any:
    with isolated(_call, function, arguments) as receive:
        return receive()


def kill_descendants() -> None:
    import psutil

    for child in reversed(psutil.Process().children(recursive=True)):
        with suppress(psutil.Error):
            command = " ".join(child.cmdline())
            # The server itself leaves with us, and tidies up as it goes.
            if child.ppid() != os.getpid() or "multiprocessing" not in command:
                child.kill()


def _call(function: Callable[..., Any], arguments: Sequence[Any]) -> Iterator[Any]:
    yield function(*arguments)


def _serve(
    writer: Connection, work: Callable[..., Iterator[Any]], arguments: Sequence[Any]
) -> None:
    os.setsid()  # Stan joins this group, so one signal ends both
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(BrokenPipeError):
        try:
            for value in work(*arguments):
                writer.send(value)
        except Exception as error:
            writer.send(error)
        # Stay until killed, so that the kill cannot hit another process with our number.
        signal.pause()


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os.killpg(0, signal.SIGKILL)


def _describe(status: int | None) -> str:
    if status is not None and status < 0:
        hint = " It may have run out of memory." if status == -signal.SIGKILL else ""
        return f"Its process was ended by signal {-status} ({signal.strsignal(-status)}).{hint}"
    return f"Its process exited with status {status}."
