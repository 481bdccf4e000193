"""The process that work is forked from. `isolation.py` is the other end."""

import gc
import os
import signal
import socket
import threading
import time
import warnings
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

IMPORT, FORK = b"i", b"f"  # the two requests
MODULE_BYTES = 100  # of the name of one more module to import


class Notice(NamedTuple):
    """News for the user, sent between the values that the work yields."""

    news: Any


_connection: Connection | None = None  # in a forked process


def notify(news: object) -> None:
    if _connection:
        _connection.send(Notice(news))


def serve(descriptor: int, preloads: bool) -> None:
    """Unless it `preloads`, it stays bare, and each of its forks loads the libraries anew."""
    if preloads:
        _load_libraries()
    control, (lifeline, held) = socket.socket(fileno=descriptor), os.pipe()
    forked: dict[Connection, int] = {}  # process numbers, by the connection that ends each
    while True:
        if isinstance(ready := wait([control, *forked])[0], Connection):
            _end(forked.pop(ready), ready)
            continue
        request, received, _, _ = socket.recv_fds(control, 1, 2)
        if request == IMPORT:
            import_module(control.recv(MODULE_BYTES, socket.MSG_WAITALL).decode().strip())
            _settle()
            continue
        if not received:
            break
        work, status = received[0], Connection(received[1])
        if not (number := os.fork()):
            control.close()
            for unused in (status, *forked):
                unused.close()
            os.close(held)
            _work(work, lifeline, preloads)
        os.close(work)
        forked[status] = number
        with suppress(OSError):
            status.send(number)
    for status, number in forked.items():
        _end(number, status)
    os._exit(0)  # the command is waiting, and has no use for the libraries' tidying


def _load_libraries() -> None:
    """So that no fit is charged for an import."""
    gc.disable()
    from vicompare.methods import METHODS, load_method

    for module in ("numpy.random", "numpy.ma", "scipy.special", "cmdstanpy"):
        import_module(module)
    import_module("vicompare.execution.task")
    with suppress(ImportError):  # only some methods need them, and then say so
        import_module("stanli")
        import_module("bridgestan")
    for method in METHODS:
        load_method(method).Options.model_rebuild()
    _settle()


def _settle() -> None:
    """After imports, which add warning filters of their own."""
    warnings.simplefilter("ignore")  # overflow on the way to an optimum is routine
    gc.freeze()  # or the first collection in each fork would copy every page


def _end(number: int, status: Connection) -> None:
    """It is reaped only after the kill, which therefore cannot hit another with its number."""
    for kill in (os.killpg, os.kill):  # it may not have made its group yet
        with suppress(OSError):
            kill(number, signal.SIGKILL)
    _, code, usage = os.wait4(number, 0)
    with status, suppress(OSError, EOFError):
        if status.poll():
            status.recv()  # closing with the request unread would lose the answer
        status.send((os.waitstatus_to_exitcode(code), usage.ru_utime + usage.ru_stime))


def _work(descriptor: int, lifeline: int, preloaded: bool) -> None:
    global _connection
    try:
        os.setsid()  # Stan joins this group, so one signal ends both
        os.set_inheritable(descriptor, False)
        threading.Thread(target=_die_with_server, args=[lifeline], daemon=True).start()
        if not preloaded:
            _load_libraries()
        gc.enable()
        connection = _connection = Connection(descriptor)
        work, arguments = connection.recv()
        connection.send(time.process_time())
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
