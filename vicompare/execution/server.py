"""The process that work is forked from. `isolation.py` is the other end."""

import gc
import os
import selectors
import signal
import socket
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection

from vicompare import own_process

MODULE_BYTES = 100  # of the name of one more module to import


class Notice(str):
    """Words for the user, sent between the values that the work yields."""


_connection: Connection | None = None  # in a forked process


def notify(message: str) -> None:
    if _connection:
        _connection.send(Notice(message))


def serve(descriptor: int, modules: Sequence[str]) -> None:
    _preload(modules)
    control, (lifeline, held) = socket.socket(fileno=descriptor), os.pipe()
    forked: dict[socket.socket, int] = {}  # process numbers, by the socket that ends each
    with selectors.PollSelector() as selector:
        selector.register(control, selectors.EVENT_READ)
        while True:
            ready = selector.select()[0][0].fileobj
            assert isinstance(ready, socket.socket)
            if ready is not control:
                selector.unregister(ready)
                _end(forked.pop(ready), ready)
                continue
            kind, received, _, _ = socket.recv_fds(control, 1, 2)
            if kind == b"i":
                import_module(control.recv(MODULE_BYTES, socket.MSG_WAITALL).decode().strip())
                gc.freeze()
                continue
            if not received:
                break
            work, status = received[0], socket.socket(fileno=received[1])
            if not (number := os.fork()):
                for unused in (control, status, *forked):
                    unused.close()
                os.close(held)
                _work(work, lifeline)
            os.close(work)
            forked[status] = number
            selector.register(status, selectors.EVENT_READ)
    for status, number in forked.items():
        _end(number, status)


def _preload(modules: Sequence[str]) -> None:
    """So that no fit pays for an import."""
    gc.disable()
    from vicompare.methods import METHODS, load_method

    warnings.simplefilter("ignore")  # overflow on the way to an optimum is routine
    own_process.claim()
    with own_process.deferring("cmdstanpy", ["pandas", "xarray"]):
        import_module("cmdstanpy")
    for module in ("numpy.random", "numpy.ma", "stanli", "bridgestan"):
        with suppress(ImportError):  # stanli is needed only by some methods, which then say so
            import_module(module)
    with own_process.deferring("matplotlib", ["PIL"], absent=["mpl_toolkits"]):
        for module in ("vicompare.execution.task", *modules):
            import_module(module)
    for method in METHODS:
        load_method(method).Options.model_rebuild()
    warnings.simplefilter("ignore")  # ahead of the filters that libraries have added
    gc.freeze()  # or the first collection in each fork would copy every page
    gc.enable()


def _end(number: int, status: socket.socket) -> None:
    """It is reaped only after the kill, which therefore cannot hit another with its number."""
    for kill in (os.killpg, os.kill):  # it may not have made its group yet
        with suppress(OSError):
            kill(number, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(number, 0)[1])
    with status, suppress(OSError):
        status.send(str(code).encode())
        status.recv(1, socket.MSG_DONTWAIT)  # closing with it unread would lose the answer


def _work(descriptor: int, lifeline: int) -> None:
    global _connection
    try:
        os.setsid()  # Stan joins this group, so one signal ends both
        os.set_inheritable(descriptor, False)
        threading.Thread(target=_die_with_server, args=[lifeline], daemon=True).start()
        connection = _connection = Connection(descriptor)
        work, arguments = connection.recv()
        connection.send(None)
        try:
            for value in work(*arguments):
                connection.send(value)
        except Exception as error:
            connection.send(error)
        os._exit(0)
    finally:
        os._exit(1)


def _die_with_server(lifeline: int) -> None:
    os.read(lifeline, 1)
    os.killpg(0, signal.SIGKILL)
