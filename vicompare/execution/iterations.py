"""How far a long chain has got: read from Stan's console in its process, and shown in ours."""

import io
import os
import re
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

from vicompare.common.progress import Progress, rough_time
from vicompare.execution.server import notify

LONG = 20.0  # seconds; a chain that ends sooner is never shown
_ITERATION = re.compile(r"Iteration: +(\d+) / (\d+)")


class Iteration(NamedTuple):
    done: int
    total: int


class Listener(io.TextIOBase):
    """A fit's stdout. With `show_console` cmdstanpy echoes Stan to it, while its file lags."""

    _echo = False

    def write(self, text: str) -> int:
        if text != "\n":  # print ends its line apart
            self._echo = text.startswith("Chain [")
        if not self._echo:
            os.write(1, text.encode(errors="replace"))
        elif found := _ITERATION.search(text):
            notify(Iteration(int(found[1]), int(found[2])))
        return len(text)


class Follower(ExitStack):
    """Shows one chain's iterations, from when it has proved long until it is closed."""

    def __init__(self, name: str, progress: Progress) -> None:
        super().__init__()
        self._name, self._progress = name, progress
        self._started = self._last_time = time.monotonic()
        self._last_done = 0
        self._relabel: Callable[[str], None] | None = None

    def see(self, iteration: Iteration) -> None:
        (done, total), now = iteration, time.monotonic()
        # At the latest pace, since warm-up starts far slower than the chain goes on.
        left = (total - done) * (now - self._last_time) / max(done - self._last_done, 1)
        self._last_time, self._last_done = now, done
        if now - self._started < LONG or done in (1, total):
            return
        label = f"{self._name}: iteration {done:,} of {total:,}, about {rough_time(left)} left"
        if self._relabel:
            self._relabel(label)
        else:
            self._relabel = self.enter_context(self._progress.working(label))
