"""A small finished run as one cache entry, so that repeating it needs no ArviZ and no plotting."""

import zipfile
from contextlib import suppress
from pathlib import Path

from vicompare.common.storage import cache_dir, scratch_folder
from vicompare.execution import cache
from vicompare.results.folder import files_in

_LARGEST = 50_000_000  # bytes; a larger run is put together again from its cached fits


def keep_run(key: str, folder: Path, figures: str) -> None:
    names = files_in(folder)
    if sum((folder / name).stat().st_size for name in names) > _LARGEST:
        return
    with suppress(OSError), scratch_folder(cache_dir("scratch"), "run-") as scratch:
        with zipfile.ZipFile(scratch / "run.zip", "w") as archive:
            archive.writestr("outcome", figures)
            for name in names:
                archive.write(folder / name, name)
        cache.keep(key, scratch / "run.zip")


def restore_run(key: str, folder: Path) -> str | None:
    """Unpack the run's files into `folder` and return its figures, if it is in the cache."""
    with scratch_folder(cache_dir("scratch"), "run-") as scratch:
        if not cache.fetch(key, scratch / "run.zip"):
            return None
        with zipfile.ZipFile(scratch / "run.zip") as archive:
            archive.extractall(folder, [name for name in archive.namelist() if name != "outcome"])
            return archive.read("outcome").decode()
