"""Work in a process of its own, so that it can be timed out, can crash, and dies with us.

The processes are forked from a server that has already imported the heavy libraries. That of
multiprocessing will not do: it runs the user's script again, and takes this process's environment.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from vicompare.execution.server import MODULE_BYTES, Notice

Heed = Callable[[str], None]
Receive = Callable[[float | None], Any]  # the next value, or TimeoutError after so many seconds

PLOTTING = "vicompare.report.plots.drawing"  # for a server that will draw
_BOOTSTRAP = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from vicompare.execution.server import serve; serve(int(sys.argv[2]), sys.argv[3:])"
)
# Results must not depend on the number of cores, nor fits compete for them.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Ended(Exception):
    """The process stopped without an answer."""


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
            if self._started:
                for module in set(modules) - self._loaded:
                    with suppress(OSError):
                        self._started[1].sendall(b"i" + module.encode().ljust(MODULE_BYTES))
                self._loaded.update(modules)
                return
            self._loaded.update(modules)
            control, theirs = socket.socketpair()
            environment = os.environ | ONE_THREAD
            environment.pop("MALLOC_TRIM_THRESHOLD_", None)  # Dask's setting slows the fits
            arguments = [json.dumps(_import_path()), str(theirs.fileno()), *modules]
            with theirs:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _BOOTSTRAP, *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    env=environment,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,  # Ctrl-C is ours to act on
                )
            self._started = process, control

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
        self, work: Callable[..., Iterator[Any]], *arguments: Any, heed: Heed = lambda notice: None
    ) -> Iterator[Receive]:
        """Run a generator function elsewhere."""
        self.start()
        (ours, theirs), (status, their_status) = socket.socketpair(), socket.socketpair()
        for end in (ours, theirs, status, their_status):
            end.setblocking(True)  # whatever default the calling program has set
        with self._lock, theirs, their_status, suppress(OSError):
            if self._started:
                socket.send_fds(self._started[1], [b"f"], [theirs.fileno(), their_status.fileno()])

        def finish() -> int | None:
            """Have the server kill and reap the process, and give its exit status."""
            with suppress(OSError, ValueError):
                status.send(b"k")
                return int(status.recv(16))
            return None

        def receive(timeout: float | None) -> Any:
            started, value = time.monotonic(), Notice()
            while isinstance(value, Notice):
                left = timeout and max(timeout - (time.monotonic() - started), 0)
                if not connection.poll(left):
                    raise TimeoutError
                try:
                    value = connection.recv()
                except (EOFError, OSError):
                    raise Ended(_describe(finish())) from None
                if isinstance(value, Notice):
                    heed(value)
            if isinstance(value, Exception):
                raise value
            return value

        with Connection(ours.detach()) as connection, status:
            try:
                with suppress(EOFError, OSError):  # the first `receive` says what went wrong
                    connection.send((work, arguments))
                    connection.recv()  # it has begun, so no timeout counts the server's imports
                yield receive
            finally:
                finish()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self.isolated(_call, function, arguments) as receive:
            return receive(None)


_lasting = ForkServer()
_LASTING_LOCK = threading.Lock()


def lasting_server() -> ForkServer:
    """One that stays until this process ends, for a process that is vicompare's own."""
    global _lasting
    with _LASTING_LOCK:
        if not _lasting.usable:
            _lasting = ForkServer()
        return _lasting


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
        hint = " It may have run out of memory." if status == -signal.SIGKILL else ""
        return f"Its process was ended by signal {-status} ({signal.strsignal(-status)}).{hint}"
    return f"Its process exited with status {status}."
