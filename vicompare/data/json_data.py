"""JSON files, plain or zipped as posteriordb keeps them."""

import io
import json
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from vicompare.data.text import decode, plain_spaces, read_bytes
from vicompare.errors import UserError

# Strings are matched first, so that nothing inside one is touched.
_STRING = r'("(?:[^"\\\n]|\\.)*")'
_COMMENT = re.compile(_STRING + r"|//[^\n]*|/\*.*?\*/", re.DOTALL)
_TRAILING_COMMA = re.compile(_STRING + r"|(?<=[^\s,\[{])(\s*),(?=\s*[\]}])")
_BARE_INF = re.compile(_STRING + r"|\bInf\b")


def read_maybe_zipped(path: Path, what: str) -> str:
    content = read_bytes(path, what)
    if path.suffix.lower() == ".zip":
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                (member,) = (n for n in archive.namelist() if not n.startswith("__MACOSX"))
                content = archive.read(member)
        except (zipfile.BadZipFile, zlib.error, ValueError, RuntimeError):
            raise UserError(f"{path} is not a zip archive of exactly one file.") from None
    return decode(content, str(path))


def read_json(path: Path, what: str) -> Any:
    return parse_json(read_maybe_zipped(path, what), str(path))


def parse_json(text: str, source: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key.strip() in mapping:
                raise UserError(f"{source}: '{key}' is set twice. Remove one of the two.")
            mapping[key.strip()] = value
        return mapping

    try:
        try:
            return json.loads(text, object_pairs_hook=without_repeats)
        except json.JSONDecodeError:
            return json.loads(_tidied(text), object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise UserError(
            f"{source}:{error.lineno}: not valid JSON at column {error.colno}: {error.msg}. "
            'Stan JSON looks like {"N": 2, "y": [0.5, 1.5]}.'
        ) from None
    except (RecursionError, ValueError):
        raise UserError(f"{source} is nested too deeply, or holds an absurd number.") from None


def _tidied(text: str) -> str:
    """Allow what hand-edited files have, and Stan's bare `Inf`, keeping the line numbers."""
    text = _COMMENT.sub(lambda m: m[1] or " " + "\n" * m[0].count("\n"), plain_spaces(text))
    text = _TRAILING_COMMA.sub(lambda m: m[1] or m[2], text)
    return _BARE_INF.sub(lambda m: m[1] or "Infinity", text)
