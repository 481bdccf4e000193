"""Work in a process of its own, so that it can be timed out, can crash, and dies with us.

The processes are forked from a server that has already imported the heavy libraries. That of
multiprocessing will not do: it runs the user's script again, and takes this process's environment.
"""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from vicompare.common.processes import ended_by_signal
from vicompare.execution.cores import ONE_THREAD
from vicompare.execution.server import FORK, IMPORT, MODULE_BYTES, Notice

Heed = Callable[[Any], None]

PLOTTING = "vicompare.report.plots.drawing"  # for a server that will draw
# On macOS a fork may crash once system libraries are loaded, as they are by NumPy and matplotlib.
PRELOADS = sys.platform != "darwin"
_BOOTSTRAP = (
    "import json, sys; sys.path[:], *arguments = json.loads(sys.argv[1]); "
    "from vicompare.execution.server import serve; serve(*arguments)"
)


class Ended(Exception):
    """The process stopped without an answer."""


class Work:
    """A generator function that is running in a forked process."""

    def __init__(self, values: Connection, status: Connection, heed: Heed) -> None:
        self._values, self._status, self._heed = values, status, heed
        self._number: int | None = None
        self._set_up_seconds = 0.0
        self._ending: tuple[int | None, float] | None = None

    def begin(self, function: Callable[..., Iterator[Any]], arguments: Sequence[Any]) -> None:
        """Returns once it has begun, so that no timeout or cost counts the imports."""
        with suppress(EOFError, OSError):  # the first `receive` says what went wrong
            self._number = self._status.recv()
            self._values.send((function, arguments))
            self._set_up_seconds = self._values.recv()

    def receive(self, timeout: float | None = None) -> Any:
        """The next value, or TimeoutError after so many seconds."""
        started, value = time.monotonic(), Notice(None)
        while isinstance(value, Notice):
            if not self._values.poll(timeout and max(timeout - (time.monotonic() - started), 0)):
                raise TimeoutError
            try:
                value = self._values.recv()
            except (EOFError, OSError):
                raise Ended(_describe(self.end()[0])) from None
            if isinstance(value, Notice):
                self._heed(value.news)
        if isinstance(value, Exception):
            raise value
        return value

    def end(self) -> tuple[int | None, float]:
        """Have the server kill and reap the process. Gives its exit status and CPU seconds."""
        if self._ending is None:
            self._ending = None, 0.0
            with suppress(EOFError, OSError):
                self._status.send(None)
                self._ending = self._status.recv()
        return self._ending

    def cut_short(self) -> float:
        """End it, and give the CPU seconds that it used, those of a Stan still running included."""
        import psutil

        running = 0.0
        if self._number and not self._ending:
            with suppress(psutil.Error):
                for child in psutil.Process(self._number).children(recursive=True):
                    running += sum(child.cpu_times()[:2])
        return running + max(self.end()[1] - self._set_up_seconds, 0)


class ForkServer:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._started: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._closed = False
        self._loaded: set[str] = set()

    @property
    def usable(self) -> bool:
        return not self._closed and (not self._started or self._started[0].poll() is None)

    def start(self, modules: Sequence[str] = ()) -> None:
        """Call this early, so that its imports overlap with ours. Later calls add modules."""
        with self._lock:
            if self._closed:
                return
            self._started = self._started or _start_process()
            for module in set(modules) - self._loaded if PRELOADS else ():
                self._loaded.add(module)
                with suppress(OSError):
                    self._started[1].sendall(IMPORT + module.encode().ljust(MODULE_BYTES))

    def close(self) -> None:
        """End the server, and with it all the work that it has forked."""
        with self._lock:
            self._closed = True
            if self._started:
                process, control = self._started
                with suppress(OSError):
                    control.shutdown(socket.SHUT_RDWR)
                control.close()
                process.wait()

    @contextmanager
    def isolated(
        self,
        function: Callable[..., Iterator[Any]],
        *arguments: Any,
        heed: Heed = lambda news: None,
    ) -> Iterator[Work]:
        """Run a generator function elsewhere."""
        self.start()
        (values, their_values), (status, their_status) = Pipe(), Pipe()
        with values, status:
            with their_values, their_status:
                with self._lock, suppress(OSError):
                    if self._started:
                        ends = [their_values.fileno(), their_status.fileno()]
                        socket.send_fds(self._started[1], [FORK], ends)
                # macOS may drop a descriptor that its sender closes before it has arrived.
                while self.usable and not status.poll(0.1):
                    pass
            work = Work(values, status, heed)
            try:
                work.begin(function, arguments)
                yield work
            finally:
                work.end()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self.isolated(_call, function, arguments) as work:
            return work.receive()


_lasting = ForkServer()
_LASTING_LOCK = threading.Lock()


def lasting_server() -> ForkServer:
    """One that stays until this process ends, for a process that is vicompare's own."""
    global _lasting
    with _LASTING_LOCK:
        if not _lasting.usable:
            _lasting = ForkServer()
        return _lasting


def _start_process() -> tuple[subprocess.Popen[bytes], socket.socket]:
    control, theirs = socket.socketpair()
    for end in (control, theirs):
        end.setblocking(True)  # whatever default the calling program has set
    environment = os.environ | ONE_THREAD
    environment.pop("MALLOC_TRIM_THRESHOLD_", None)  # Dask's setting slows the fits
    with theirs:
        arguments = json.dumps([_import_path(), theirs.fileno(), PRELOADS])
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOTSTRAP, arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            env=environment,
            pass_fds=[theirs.fileno()],
            start_new_session=True,  # Ctrl-C is ours to act on
        )
    return process, control


def _import_path() -> list[str]:
    """Ours, without the folders where a user's own random.py would shadow a library."""
    own = {Path.cwd().resolve(), Path(sys.argv[0] if sys.argv else "").resolve().parent}
    # The script may itself be a library's, as in a Jupyter kernel.
    own = {path for path in own if not any(path.glob("*.dist-info"))}
    paths = [os.path.abspath(entry) for entry in sys.path if Path(entry).resolve() not in own]
    home = str(Path(__file__).parents[2])
    return paths if home in paths else [home, *paths]


def _call(function: Callable[..., Any], arguments: Sequence[Any]) -> Iterator[Any]:
    yield function(*arguments)


def _describe(status: int | None) -> str:
    if status is None:
        return "Its process was lost."
    if status < 0:
        return ended_by_signal("Its process", status)
    return f"Its process exited with status {status}."
