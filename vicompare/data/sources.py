"""Data files by their kind, and several sources merged into one mapping."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from vicompare.data.json_data import parse_json, read_maybe_zipped
from vicompare.data.rdump import parse_rdump
from vicompare.data.text import plain_spaces
from vicompare.errors import UserError


def merged(sources: Iterable[tuple[str, dict[str, Any]]]) -> tuple[dict[str, Any], dict[str, str]]:
    """The values of all (origin, data) pairs, and for each value its origin."""
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    for origin, data in sources:
        for name, value in data.items():
            if name in values:
                raise UserError(
                    f"The data variable '{name}' is set in both {origins[name]} and {origin}. "
                    "Remove one of the two."
                )
            values[name], origins[name] = value, origin
    return values, origins


def read_data_file(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".csv", ".tsv"):
        raise UserError(
            f"{path} is a table. Name it under `table`, with the `columns` that Stan should get."
        )
    text = read_maybe_zipped(path, "data file")
    if ".json" not in path.name.lower() and not text.lstrip().startswith(("{", "[")):
        return parse_rdump(plain_spaces(text), str(path))
    data = parse_json(text, str(path))
    if not isinstance(data, dict):
        raise UserError(f'{path} should hold one JSON object, such as {{"N": 2, "y": [0, 1]}}.')
    return data
