"""The cache folder, content hashes, and writes that cannot leave half a file."""

import fcntl
import hashlib
import json
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from vicompare.common.errors import UserError


def cache_dir(*parts: str) -> Path:
    root = os.environ.get("VICOMPARE_CACHE_DIR") or platformdirs.user_cache_dir("vicompare")
    folder = Path(root).expanduser().absolute().joinpath(*parts)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(
            f"Cannot create the cache folder {folder}: {error.strerror}. "
            "Set VICOMPARE_CACHE_DIR to a folder that you can write to."
        ) from None
    return folder


def digest(*values: object) -> str:
    """A short hash of JSON-like values."""
    text = json.dumps(values, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:12]}.tmp")


def write_atomically(path: Path, text: str) -> None:
    temporary = temporary_beside(path)
    try:
        with temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def locked_folder(folder: Path, *, wait: bool = True) -> Iterator[None]:
    """Hold the folder against other runs. Without `wait`, raise BlockingIOError if one has it."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError:
            if not wait:  # some network file systems cannot lock a folder at all
                raise
        yield
    finally:
        os.close(descriptor)


@contextmanager
def fits_folder() -> Iterator[Path]:
    """Scratch for Stan's files. CmdStan would take a comma in their path for a list of files."""
    if "," in str((parent := cache_dir("scratch")).resolve()) + str(parent):
        with tempfile.TemporaryDirectory(prefix="vicompare-", ignore_cleanup_errors=True) as name:
            yield Path(name)
    else:
        with scratch_folder(parent, "run-") as folder:
            yield folder


@contextmanager
def scratch_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """A folder that is removed afterwards, or by a later run if this one is killed."""
    for other in parent.glob(prefix + "[0-9a-f]" * 12):
        with suppress(OSError), locked_folder(other, wait=False):
            # A new one that is still empty may be about to be locked by its owner.
            if any(other.iterdir()) or time.time() - other.stat().st_mtime > 1:
                shutil.rmtree(other)
    folder = parent / f"{prefix}{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    try:
        with locked_folder(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
