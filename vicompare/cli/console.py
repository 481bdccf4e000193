"""Results to stdout; progress, warnings and errors to stderr."""

import re
import shutil
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from vicompare.common.errors import UserError
from vicompare.common.progress import Pace, Progress
from vicompare.report.logged_progress import LoggedProgress
from vicompare.report.text import printable

_BAR = 24  # characters
_COLOURS = {"good": "green", "fair": "yellow", "poor": "red", "failed": "red", "FAIL": "red"}
_VERDICT_CELL = re.compile(rf"(?<=  )({'|'.join(_COLOURS)})\b")


def width() -> int:
    return max(shutil.get_terminal_size().columns, 40)


def show(lines: Iterable[str]) -> None:
    text = printable("\n".join(lines))
    click.echo(_VERDICT_CELL.sub(lambda word: click.style(word[0], fg=_COLOURS[word[0]]), text))


def complain(error: UserError) -> None:
    click.echo(f"{click.style('Error:', fg='red')} {printable(str(error))}", err=True)


def console_progress() -> Progress:
    return _LiveProgress() if sys.stderr.isatty() else LoggedProgress()


class _LiveProgress(LoggedProgress):
    """A spinner for each step under way, which leaves nothing on the screen."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._display: Any = None

    def say(self, message: str) -> None:
        with self._lock:
            if self._display:
                self._display.console.print(printable(message), markup=False, highlight=False)
            else:
                super().say(message)

    @contextmanager
    def counting(
        self, label: str, total: int, unit: str = "fit"
    ) -> Iterator[Callable[[str], None]]:
        pace = Pace(total)
        with self.working(f"{label} 0/{total}") as relabel:

            def step(description: str) -> None:
                pace.step()
                bar = ("━" * (_BAR * pace.done // total)).ljust(_BAR, "·")
                fits = f"{pace.done}/{total}  {description}"
                relabel(f"{label} {fits if unit == 'fit' else f'{bar} {pace}'}")

            yield step

    @contextmanager
    def working(self, label: str) -> Iterator[Callable[[str], None]]:
        from rich import console, progress

        with self._lock:
            if self._display is None:
                self._display = progress.Progress(
                    progress.SpinnerColumn(),
                    progress.TimeElapsedColumn(),
                    progress.TextColumn("{task.description}", markup=False),
                    console=console.Console(stderr=True),
                    transient=True,
                    redirect_stdout=False,
                )
                self._display.start()
            display = self._display
            task = display.add_task(printable(label), total=None)
        try:
            yield lambda text: display.update(task, description=printable(text))
        finally:
            with self._lock:
                display.remove_task(task)
                if not display.tasks:
                    display.stop()
                    self._display = None
