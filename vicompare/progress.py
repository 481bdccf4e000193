"""How the stages tell the user what is going on, without knowing about terminals."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Says nothing. The command line supplies one that writes to stderr."""

    def say(self, message: str) -> None:
        pass

    def warn(self, message: str) -> None:
        pass

    @contextmanager
    def working(self, label: str) -> Iterator[None]:
        """Mark a step as under way."""
        yield

    @contextmanager
    def counting(self, label: str, total: int) -> Iterator[Callable[[str], None]]:
        """A step made of many. Yields a function to call as each one ends."""
        yield lambda description: None
