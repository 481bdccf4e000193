"""The one place where a user's file becomes text."""

import codecs
import re
from pathlib import Path

from vicompare.common.errors import UserError, did_you_mean

# UTF-32 comes first because its little-endian mark starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FENCED = re.compile(r"```\w*(\n.*\n)```\s*", re.DOTALL)  # pasted from Markdown
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f]")


class NotText(UserError):
    """The file is binary, so no other encoding would help."""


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


def read_text(path: Path, what: str) -> str:
    return decode(read_bytes(path, what), str(path))


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """Text with \\n line ends, from any encoding that editors and spreadsheets save."""
    stated = _marked(content) or encoding
    try:
        named = stated or _unmarked(content)
        text = content.decode(named) if named else _guessed(content)
    except UnicodeError:
        if stated:
            raise UserError(
                f"{source} is not readable as {stated} text. Save it as UTF-8."
            ) from None
        text = "\0"
    head = text[:2000]
    if "\0" in text or len(_CONTROL.findall(head)) > 1 + len(head) / 25:
        raise NotText(f"{source} is binary or damaged, where text is needed. Is it the right file?")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a doubled mark; DOS's end-of-file byte
    fenced = _FENCED.fullmatch(text)
    return fenced[1] if fenced else text


def encoding_is_unknown(content: bytes) -> bool:
    return not (_marked(content) or _unmarked(content))


def plain_spaces(text: str) -> str:
    """Undo the no-break and zero-width spaces that arrive with pasted text."""
    return re.sub("[\u200b\ufeff]", "", re.sub("[\u00a0\u202f]", " ", text))


def _marked(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def _unmarked(content: bytes) -> str | None:
    head = content[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _guessed(content: bytes) -> str:
    """Numbers and Stan names are ASCII in every code page, so a wrong guess only affects labels."""
    text = content.decode("utf-8", "replace")
    stray, accented = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    return text if stray <= accented / 4 else content.decode("cp1252", "replace")
