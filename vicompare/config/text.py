"""The one place where a user's file becomes text."""

import codecs
import re
from pathlib import Path

from vicompare.errors import UserError, did_you_mean

# UTF-32 comes first because its little-endian mark starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, what: str, limit: int | None = None) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(-1 if limit is None else limit + 1)
    except FileNotFoundError:
        beside = [entry.name for entry in path.parent.glob("*")]
        raise UserError(
            f"The {what} {path} does not exist.{did_you_mean(path.name, beside)}"
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UserError(f"Cannot read the {what} {path}: {reason}.") from None
    if limit is not None and len(content) > limit:
        raise UserError(
            f"The {what} {path} is larger than the limit of {limit >> 20} MB. "
            "Keep data in files of their own, named under `data` or `table`."
        )
    return content


def read_text(path: Path, what: str, limit: int | None = None) -> str:
    return decode(read_bytes(path, what, limit), str(path))


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """Text with \\n line ends, from any encoding that editors and spreadsheets save."""
    try:
        text = content.decode(_marked(content) or encoding or _unmarked(content))
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        hint = " Export a spreadsheet as CSV." if content[:2] in (b"PK", b"\xd0\xcf") else ""
        raise UserError(f"{source} is not readable as text. Save it as UTF-8.{hint}")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")  # a doubled mark; DOS's end-of-file byte


def plain_spaces(text: str) -> str:
    """Undo the no-break and zero-width spaces that arrive with pasted text."""
    return re.sub("[\u200b\ufeff]", "", re.sub("[\u00a0\u202f]", " ", text))


def _marked(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def _unmarked(content: bytes) -> str:
    head = content[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    for encoding in ("utf-8", "cp1252"):
        try:
            content.decode(encoding)
            return encoding
        except UnicodeDecodeError:
            continue
    # Numbers and Stan names are ASCII in every code page, so a wrong guess only affects labels.
    return "latin-1"
