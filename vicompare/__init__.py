"""Compare Stan's fast approximations with MCMC.

The names in `__all__` are the public ones. Every submodule is internal.
"""

from typing import TYPE_CHECKING, Any

from vicompare.api.functions import check, load, run
from vicompare.common.errors import UserError as Error
from vicompare.version import __version__

if TYPE_CHECKING:
    from vicompare.api.answers import Check, Results

__all__ = ["Check", "Error", "Results", "__version__", "check", "load", "run"]


def __getattr__(name: str) -> Any:
    """These two bring NumPy with them, so they wait until they are wanted."""
    if name in ("Check", "Results"):
        from vicompare.api import answers

        return getattr(answers, name)
    raise AttributeError(f"module 'vicompare' has no attribute {name!r}")
