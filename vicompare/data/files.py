"""A user's file of data or draws: unpacked, and with its kind known."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from vicompare.common.errors import UserError, listed
from vicompare.data import kinds
from vicompare.data.kinds import Kind
from vicompare.data.packing import expand, locked, open_archive
from vicompare.data.text import NotText, decode, read_bytes

_MAX_LAYERS = 3  # an .rds file is compressed already, and may be gzipped or zipped again


@dataclass(frozen=True, kw_only=True)
class UserFile:
    source: str
    name: Path  # without the extensions of compression
    kind: Kind
    content: bytes

    def text(self, accepted: str, encoding: str | None = None) -> str:
        """`accepted` is the sentence that tells what would be read in place of a binary file."""
        if self.kind is not kinds.TEXT:
            raise UserError(f"{self.source} is {self.kind.name}. {accepted}")
        try:
            return decode(self.content, self.source, encoding)
        except NotText:
            raise UserError(
                f"{self.source} is a binary file of an unknown kind, or is damaged. {accepted}"
            ) from None

    @property
    def misnamed(self) -> str:
        """A sentence, if the extension promises a binary file and there is no sign of one."""
        promised = kinds.kind_named(self.name.suffix)
        if self.kind is not kinds.TEXT or promised is None or promised is kinds.TEXT:
            return ""
        return (
            f"{self.source} is not {promised.name}, as its extension says. If it is text, rename "
            "it to end in .csv, .json or .R; if not, copy or save it again."
        )

    @contextmanager
    def owning_up_to_its_name(self) -> Iterator[None]:
        """Text is read under any name, but a wrong name may be why it makes no sense."""
        if self.misnamed and not self.content:
            raise UserError(f"{self.source} is empty. Copy or save it again.")
        try:
            yield
        except UserError as error:
            raise UserError(f"{self.misnamed}\n{error}".lstrip()) from None


def open_file(path: Path, what: str) -> UserFile:
    source, name = str(path), Path(path.name)
    content = read_bytes(path, what)
    while name.suffix.lower() in (suffix for kind in kinds.PACKED for suffix in kind.suffixes):
        name = Path(name.stem)
    promised = kinds.kind_named(name.suffix)

    kind = kinds.kind_of(content)
    for _ in range(_MAX_LAYERS):
        if kind is kinds.ZIP:
            kind, content = _unzipped(content, source, promised)
        elif kind in kinds.PACKED:
            content = expand(content, kind, source)
            kind = kinds.kind_of(content)
    if kind is kinds.LOCKED:
        raise locked(source)
    if kind in kinds.BINARY_DATA and promised not in (None, kind):
        raise UserError(
            f"{source} is {kind.name}, but has the extension {name.suffix}. "
            f"Rename it to {name.stem}{kind.suffixes[0]}."
        )
    return UserFile(source=source, name=name, kind=kind, content=content)


def _unzipped(content: bytes, source: str, promised: Kind | None) -> tuple[Kind, bytes]:
    """The archive itself if it is a format, as a workbook is, and otherwise its one member."""
    expected = promised if promised in (kinds.XLSX, kinds.ODS, kinds.NPZ) else None
    archive = open_archive(content, source, expected or kinds.ZIP)
    names = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1:] != "/"]
    manifest = "META-INF/manifest.xml"
    if manifest in names and b"encryption-data" in archive.read(manifest):
        return kinds.LOCKED, content
    if (kind := kinds.kind_of_archive(names)) is not kinds.ZIP:
        return kind, content
    if len(names) != 1:
        raise UserError(
            f"{source} is a zip archive, but not of exactly one file: it holds "
            f"{listed(names) or 'nothing'}. Unpack it, and name the file to read."
        )
    member = archive.read(names[0])
    return kinds.kind_of(member), member
