"""A cache folder that is either whole or rebuilt: locked, checksummed, renamed into place."""

import json
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from vicompare.common.progress import Progress

_MANIFEST = "contents.json"
_CHECKSUM_BYTES = 64 << 20  # reading all of a precompiled header would slow every compile


def ensure_entry(
    folder: Path, build: Callable[[Path], None], progress: Progress, only: Sequence[str] = ()
) -> Path:
    """Build the entry unless it is whole. `only` limits the check to the files about to be used."""
    if is_whole(folder, only):
        return folder
    with _locked(folder, progress):
        if is_whole(folder, only):
            return folder
        if folder.exists():
            progress.warn(f"The cache entry {folder} is damaged and will be rebuilt.")
        unfinished = folder.with_name(f"{folder.name}.building")
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir(exist_ok=True)
        try:
            build(unfinished)
            contents = {
                str(path.relative_to(unfinished)): _checksum(path)
                for path in unfinished.rglob("*")
                if path.is_file()
            }
            (unfinished / _MANIFEST).write_text(json.dumps(contents))
            shutil.rmtree(folder, ignore_errors=True)
            unfinished.rename(folder)
        finally:
            shutil.rmtree(unfinished, ignore_errors=True)
    return folder


def is_whole(folder: Path, only: Sequence[str] = ()) -> bool:
    try:
        contents = json.loads((folder / _MANIFEST).read_bytes())
        return all(_checksum(folder / name) == contents[name] for name in only or contents)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _checksum(path: Path) -> str:
    status = path.stat()
    with path.open("rb") as file:
        crc = zlib.crc32(file.read(min(status.st_size, _CHECKSUM_BYTES)))
    return f"{status.st_size}-{crc:x}{'x' if status.st_mode & 0o100 else ''}"


@contextmanager
def _locked(folder: Path, progress: Progress) -> Iterator[None]:
    import filelock

    lock = filelock.FileLock(folder.with_name(f"{folder.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        with progress.working("Waiting for another build of the same thing"):
            lock.acquire()
    try:
        yield
    finally:
        lock.release()
