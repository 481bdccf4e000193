"""A user's file of data or draws: unpacked, and known by its content, whatever its name."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from vicompare.common.errors import UserError, listed
from vicompare.data import kinds
from vicompare.data.packing import CODECS, expand, open_archive
from vicompare.data.text import NotText, decode, read_bytes

ACCEPTED = (
    "`data` reads JSON, R dumps, .rds, .RData and .npz, and `table` reads CSV and other delimited "
    "text, .xlsx, .xls, .ods, Parquet and R's data frames. Export it as one of those."
)
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
TABLE_SUFFIXES = (".csv", ".tsv", *WORKBOOK_SUFFIXES, ".parquet")
_MAX_LAYERS = 3  # an .rds file is compressed already, and may be gzipped or zipped again


@dataclass(frozen=True, kw_only=True)
class UserFile:
    source: str
    suffix: str  # in lower case, and not that of its compression
    kind: str
    content: bytes

    def text(self, accepted: str, encoding: str | None = None) -> str:
        """`accepted` is the sentence that tells what would be read in place of anything else."""
        with suppress(NotText):
            if self.kind is kinds.TEXT:
                return decode(self.content, self.source, encoding)
        raise UserError(f"{self.source} is of a kind that is not read, or is damaged. {accepted}")


def open_file(path: Path, what: str) -> UserFile:
    source, content = str(path), read_bytes(path, what)
    kind = kinds.kind_of(content)
    for _ in range(_MAX_LAYERS):
        if kind is kinds.ZIP:
            kind, content = _unzipped(content, source)
        elif kind in CODECS:
            content = expand(content, kind, source)
            kind = kinds.kind_of(content)
    return UserFile(source=source, suffix=unpacked(path).suffix, kind=kind, content=content)


def unpacked(path: Path) -> Path:
    """Its name in lower case, without the suffixes of its compression."""
    return Path(re.sub(r"(\.(gz|bz2|xz|zip))+$", "", path.name.lower()))


def _unzipped(content: bytes, source: str) -> tuple[str, bytes]:
    """The archive itself if it is a format, as a workbook is, and otherwise its one member."""
    archive = open_archive(content, source)
    names = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1:] != "/"]
    if (kind := kinds.kind_of_archive(names)) is not kinds.ZIP:
        return kind, content
    if len(names) != 1:
        raise UserError(
            f"{source} is of a kind that is not read, or a zip archive of other than one file: it "
            f"holds {listed(names, 3) or 'nothing'}. Export it as CSV, or unpack the file to read."
        )
    member = archive.read(names[0])
    return kinds.kind_of(member), member
