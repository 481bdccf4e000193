"""Errors that reach the user as a message and an exit status, never as a traceback."""

import difflib
import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class UserError(Exception):
    """Bad usage, config, data or Stan program."""

    status = 2


class ToolchainError(UserError):
    """There is no working way to compile or run Stan."""

    status = 3


@contextmanager
def as_user_errors() -> Iterator[None]:
    """Faults of the machine become errors with a remedy."""
    try:
        yield
    except BrokenPipeError:
        raise
    except MemoryError:
        message = "Out of memory. Lower `draws` or --jobs, or list fewer `variables`."
        raise UserError(message) from None
    except OSError as fault:
        full = fault.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some space" if full else "Check the path and its permissions"
        what = f"{f'{fault.filename}: ' if fault.filename else ''}{fault.strerror or fault}"
        raise UserError(f"{what}. {fix}; earlier results are untouched.") from None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to append that names the nearest known word, or "" if none is near."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower().strip(), by_lower, n=1)
    return f" Did you mean '{by_lower[nearest[0]]}'?" if nearest else ""


def listed(names: Iterable[str], most: int = 10) -> str:
    """The first few names, and a count of the rest."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def brief(value: object, most: int = 40) -> str:
    """A value as it can be quoted in a one-line message."""
    text = repr(value)
    return text if len(text) <= most else text[: most - 3] + "..."


def counted(count: int, noun: str) -> str:
    """Such as "1 fit" or "2,000 fits"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
