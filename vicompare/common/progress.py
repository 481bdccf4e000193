"""How the stages tell the user what is going on, without knowing about terminals."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Says nothing. The command line supplies one that writes to stderr."""

    def say(self, message: str) -> None:
        pass

    def warn(self, message: str) -> None:
        pass

    @contextmanager
    def working(self, label: str) -> Iterator[Callable[[str], None]]:
        """Mark a step as under way. Yields a function that gives it a newer label."""
        yield lambda label: None

    @contextmanager
    def counting(
        self, label: str, total: int, unit: str = "fit"
    ) -> Iterator[Callable[[str], None]]:
        """A step made of many. Yields a function to call as each one ends."""
        yield lambda description: None


class Pace:
    """A count, and the time left at the recent rate, which a burst from the cache soon leaves."""

    def __init__(self, total: int) -> None:
        self.total, self.done = total, 0
        self._moments = deque([time.monotonic()], maxlen=30)

    def step(self) -> None:
        self.done += 1
        self._moments.append(time.monotonic())

    def __str__(self) -> str:
        count = f"{self.done:,} of {self.total:,}"
        if len(self._moments) < 4 or self.done == self.total:
            return count
        each = (self._moments[-1] - self._moments[0]) / (len(self._moments) - 1)
        return f"{count}, about {rough_time(each * (self.total - self.done))} left"


def rough_time(seconds: float) -> str:
    unit, size = ("s", 1) if seconds < 90 else ("min", 60) if seconds < 7200 else ("h", 3600)
    return f"{seconds / size:.0f} {unit}"
