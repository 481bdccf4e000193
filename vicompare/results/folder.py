"""Replacing a results folder's files: all or none, and only those that vicompare wrote.

New files are staged inside the folder. One rename commits them, and they are then moved into
place. If the run dies while moving them, the next one to open the folder finishes the job.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from vicompare.common.errors import UserError, listed
from vicompare.common.storage import locked_folder, scratch_folder
from vicompare.results.files import HTML_MARK, REPORT_FILE, RESULTS_FILE
from vicompare.results.records import GENERATOR

_COMMITTED = ".vicompare-committed"


def files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def is_our_page(path: Path) -> bool:
    try:
        with path.open(errors="replace") as file:
            return HTML_MARK in file.read(1000)
    except OSError:
        return False


def refuse_to_replace(folder: Path, foreign: Iterable[str]) -> None:
    if foreign := list(foreign):
        raise UserError(
            f"{folder} already holds {listed(foreign)}, which no earlier run accounts for. "
            "vicompare replaces only its own files: move these away, or choose another --out."
        )


def check_free(folder: Path, names: Sequence[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse now, rather than after the fits, if writing these files would fail or lose inputs."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise UserError(f"{folder} is a file. --out takes a folder.")
    if folder.is_dir():
        with settled(folder):
            own = _own_files(folder)
            _check_free(folder, names, own)
        replaced = {(folder / name).resolve() for name in own}
        if lost := [str(path) for path in inputs if path.resolve() in replaced]:
            raise UserError(
                f"This run reads {listed(lost)}, and would remove it with the earlier results. "
                f"Copy it out of {folder}, or choose another --out."
            )


@contextmanager
def settled(folder: Path) -> Iterator[None]:
    """Hold the folder, with any interrupted replacement completed."""
    if not folder.is_dir():
        raise UserError(f"{folder} is not a folder. Name one that `vicompare run` wrote.")
    with locked_folder(folder):
        _move_into_place(folder)
        yield


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield a folder to write the new files in. They replace the old ones if all goes well."""
    created = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with scratch_folder(folder, ".vicompare-") as scratch:
            staged = scratch / "new"
            staged.mkdir()
            yield staged
            names = files_in(staged)
            for name in names:
                with (staged / name).open("rb") as file:
                    os.fsync(file.fileno())
            with settled(folder):
                _check_free(folder, names, _own_files(folder))
                for name in names:  # the last step that needs disk space
                    (folder / name).parent.mkdir(exist_ok=True)
                try:
                    staged.rename(folder / _COMMITTED)
                    _move_into_place(folder)
                except KeyboardInterrupt:
                    _move_into_place(folder)
                    raise
    finally:
        if created:
            with suppress(OSError):
                folder.rmdir()  # succeeds only if nothing was written


def _check_free(folder: Path, names: Sequence[str], own: set[str]) -> None:
    taken = [name for name in names if name not in own and os.path.lexists(folder / name)]
    parents = {name.split("/")[0] for name in names if "/" in name}
    refuse_to_replace(folder, taken + [name for name in parents if (folder / name).is_file()])


def _own_files(folder: Path) -> set[str]:
    own = {REPORT_FILE} if is_our_page(folder / REPORT_FILE) else set()
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        stored = json.loads((folder / RESULTS_FILE).read_bytes())
        if stored["generator"] == GENERATOR:
            paths = map(Path, stored["files"])
            inside = (p.as_posix() for p in paths if not p.is_absolute() and ".." not in p.parts)
            own |= {RESULTS_FILE, *inside}
    return own


def _move_into_place(folder: Path) -> None:
    committed = folder / _COMMITTED
    if (committed / RESULTS_FILE).is_file():
        wanted = json.loads((committed / RESULTS_FILE).read_bytes())["files"]
        for name in _own_files(folder) - set(wanted):
            with suppress(OSError):
                (folder / name).unlink()
        # results.json goes last: until then the old one still says which files are stale.
        for name in sorted(files_in(committed), key=lambda name: name == RESULTS_FILE):
            (committed / name).replace(folder / name)
    shutil.rmtree(committed, ignore_errors=True)
