"""Compressed files, expanded up to a limit."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from importlib import import_module

from vicompare.common.errors import UserError
from vicompare.data.kinds import BZIP2, GZIP, XZ

MAX_EXPANDED = 512 << 20  # bytes
MAX_VALUES = 50_000_000  # in formats where a few bytes can stand for any number of them

CODECS = {GZIP: "gzip", BZIP2: "bz2", XZ: "lzma"}
_PIECE = 1 << 20
_KEPT_UNMEASURED = 64 << 20


def damaged(source: str) -> UserError:
    return UserError(
        f"{source} is damaged or cut short. Copy or download it again. If instead it is protected "
        "by a password, open it and save a copy without the password."
    )


def check_size(size: int, source: str) -> None:
    if size > MAX_EXPANDED:
        raise UserError(
            f"{source} expands to more than the limit of {MAX_EXPANDED >> 20} MB. Save only what "
            "the program needs, or save it uncompressed as CSV or JSON, which have no limit."
        )


def check_count(count: float, source: str, fix: str = "Save only what the program needs.") -> None:
    if count > MAX_VALUES:
        raise UserError(f"{source} expands to more than the limit of {MAX_VALUES:,} values. {fix}")


def expand(content: bytes, kind: str, source: str) -> bytes:
    """Anything large is measured before it is kept, so that a refusal takes little memory."""
    size, kept = 0, []
    for piece in _pieces(content, kind, source):
        size += len(piece)
        check_size(size, source)
        if size <= _KEPT_UNMEASURED:
            kept.append(piece)
    return b"".join(kept if size <= _KEPT_UNMEASURED else _pieces(content, kind, source))


def _pieces(content: bytes, kind: str, source: str) -> Iterator[bytes]:
    module = import_module(CODECS[kind])
    try:
        with module.open(io.BytesIO(content)) as file:
            while piece := file.read(_PIECE):
                yield piece
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)):
        raise damaged(source) from None


def open_archive(content: bytes, source: str) -> zipfile.ZipFile:
    """A zip archive whose members are all whole, and no larger than they claim to be."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_size(sum(member.file_size for member in archive.infolist()), source)
        for member in archive.infolist():
            with archive.open(member) as file:  # reading to the end compares the checksum
                while file.read(_PIECE):
                    pass
    except (UserError, MemoryError):
        raise
    except Exception:  # zipfile passes on the errors of each codec
        raise damaged(source) from None
    return archive
