"""How the stages tell the user what is going on, without knowing about terminals."""

from collections.abc import Iterator
from contextlib import contextmanager


class Progress:
    """Says nothing. The command line supplies one that writes to stderr."""

    def say(self, message: str) -> None:
        pass

    def warn(self, message: str) -> None:
        pass

    @contextmanager
    def working(self, label: str, *, announce: bool = True) -> Iterator[None]:
        """Mark a step as under way. Without `announce` it is shown only on a live terminal."""
        yield
