"""Finished fits, and small finished runs, as checksummed files in a folder of bounded size."""

import os
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path

from vicompare.common.errors import UserError
from vicompare.common.storage import cache_dir, temporary_beside

FITS = "fits"
_DEFAULT_MEGABYTES = 2000


def size_limit() -> int:
    given = os.environ.get("VICOMPARE_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not (given.isascii() and given.isdigit()):
        raise UserError(f"VICOMPARE_CACHE_MB is '{given}'. Set it to a whole number of megabytes.")
    return int(given) * 1_000_000


def fetch(key: str, target: Path) -> bool:
    """Put the entry at `target`, where no other run can evict it. A damaged one is dropped."""
    entry = cache_dir(FITS) / f"{key}.zip"
    if not entry.exists():
        return False
    try:
        _link(entry, target)
        with zipfile.ZipFile(target) as archive:
            if archive.testzip() is None and "outcome" in archive.namelist():
                os.utime(entry)
                return True
    except Exception:  # zipfile has many ways to complain of damage
        pass
    for path in (entry, target):
        path.unlink(missing_ok=True)
    return False


def keep(key: str, source: Path) -> None:
    entry = cache_dir(FITS) / f"{key}.zip"
    temporary = temporary_beside(entry)
    with suppress(OSError):  # a cache that cannot be written costs only time
        _link(source, temporary)
        temporary.replace(entry)
    temporary.unlink(missing_ok=True)


def trim() -> None:
    """Drop the entries used longest ago until the rest are within the limit."""
    entries = []
    for entry in os.scandir(cache_dir(FITS)):
        with suppress(OSError):
            entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    room = size_limit()
    for _, size, path in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            Path(path).unlink(missing_ok=True)


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
