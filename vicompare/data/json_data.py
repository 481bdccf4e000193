"""JSON files, plain or compressed."""

import json
import re
from pathlib import Path
from typing import Any

from vicompare.common.errors import UserError
from vicompare.data.files import open_file
from vicompare.data.text import plain_spaces
from vicompare.data.values import may_be_out_of_range, real_or_text

# Strings are matched first, so that nothing inside one is touched.
_STRING = r'("(?:[^"\\\n]|\\.)*")'
_COMMENT = re.compile(_STRING + r"|//[^\n]*|/\*.*?\*/", re.DOTALL)
_TRAILING_COMMA = re.compile(_STRING + r"|(?<=[^\s,\[{])(\s*),(?=\s*[\]}])")
_BARE_INF = re.compile(_STRING + r"|\bInf\b")


def read_json(path: Path, what: str) -> Any:
    return parse_json(open_file(path, what).text(f"The {what} should be JSON."), str(path))


def parse_json(text: str, source: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key.strip() in mapping:
                raise UserError(f"{source}: '{key}' is set twice. Remove one of the two.")
            mapping[key.strip()] = value
        return mapping

    # Only where it is needed, since it takes the parser off its fast path.
    real = real_or_text if may_be_out_of_range(text) else float
    try:
        try:
            return json.loads(text, object_pairs_hook=without_repeats, parse_float=real)
        except json.JSONDecodeError:
            return json.loads(_tidied(text), object_pairs_hook=without_repeats, parse_float=real)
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
