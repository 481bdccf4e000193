"""Whether this process is vicompare's own, which may cut corners that a guest may not."""

import builtins
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

_claimed = False


def claim() -> None:
    global _claimed
    _claimed = True


def is_claimed() -> bool:
    return _claimed


@contextmanager
def deferring(
    importer: str, packages: Collection[str], *, absent: Collection[str] = ()
) -> Iterator[None]:
    """What `importer` takes from these packages is loaded only when it is first called.

    ArviZ's array functions import most of SciPy, and cmdstanpy imports pandas and xarray, for
    things that we never ask of them. That was a third of a small run. No other module sees a
    difference, and in a caller's own process nothing is deferred.
    """
    original = builtins.__import__

    def hook(
        name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        if not level and globals and globals.get("__name__", "").partition(".")[0] == importer:
            if name.partition(".")[0] in absent:
                raise ModuleNotFoundError(name=name)
            if name.partition(".")[0] in packages:
                return _Deferred(lambda: original(name, globals, locals, fromlist, level))
        return original(name, globals, locals, fromlist, level)

    if _claimed:
        builtins.__import__ = hook
    try:
        yield
    finally:
        builtins.__import__ = original


class _Deferred:
    def __init__(self, load: Callable[[], Any]) -> None:
        self._load, self._loaded = load, None

    def _value(self) -> Any:
        if self._loaded is None:
            self._loaded = self._load()
        return self._loaded

    def __getattr__(self, name: str) -> "_Deferred":
        if name.startswith("__"):
            raise AttributeError(name)
        return _Deferred(lambda: getattr(self._value(), name))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._value()(*arguments, **keywords)

    def __or__(self, other: Any) -> Any:
        """In an annotation."""
        return Any

    __ror__ = __or__
