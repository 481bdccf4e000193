"""Progress as plain lines on stderr, for a log or a notebook."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from vicompare.common.errors import counted
from vicompare.common.progress import Pace, Progress
from vicompare.report.text import printable

_STEPS_LOGGED = 20  # a longer count shows each tenth
_QUIET_SECONDS = 60  # between two lines about one step


class Warnings(Progress):
    """Says nothing else."""

    def warn(self, message: str) -> None:
        _write(f"Warning: {message}")


class LoggedProgress(Progress):
    def say(self, message: str) -> None:
        _write(message)

    def warn(self, message: str) -> None:
        self.say(f"Warning: {message}")

    @contextmanager
    def working(self, label: str) -> Iterator[Callable[[str], None]]:
        said = -math.inf

        def relabel(text: str) -> None:
            nonlocal said
            if time.monotonic() - said >= _QUIET_SECONDS:
                said = time.monotonic()
                self.say(f"{text} ...")

        relabel(label)
        yield relabel

    @contextmanager
    def counting(
        self, label: str, total: int, unit: str = "fit"
    ) -> Iterator[Callable[[str], None]]:
        self.say(f"{label}: {counted(total, unit)} ...")
        pace = Pace(total)

        def step(description: str) -> None:
            pace.step()
            if total <= _STEPS_LOGGED:
                self.say(f"  {description}")
            elif unit != "fit" and pace.done % (total // 10) == 0:
                self.say(f"  {pace}")

        yield step


def _write(message: str) -> None:
    sys.stderr.write(f"{printable(message)}\n")
    sys.stderr.flush()
