"""An experiment's data sources, merged into one mapping."""

from pathlib import Path
from typing import Any

from vicompare.config.experiment import Experiment
from vicompare.config.json_data import parse_json, read_maybe_zipped
from vicompare.config.rdump import parse_rdump
from vicompare.config.table import read_table
from vicompare.config.text import plain_spaces
from vicompare.errors import UserError


def read_data(experiment: Experiment) -> tuple[dict[str, Any], dict[str, str]]:
    """The values, and for each the place it came from."""
    sources: list[tuple[str, dict[str, Any]]] = []
    for index, item in enumerate(experiment.data):
        if isinstance(item, Path):
            sources.append((str(item), read_data_file(item)))
        else:
            line = experiment.lines.get(("data", index)) or experiment.lines[("data",)]
            sources.append((f"{experiment.path}:{line}", item))
    for table in experiment.settings.table:
        file = experiment.locate(table.file)
        sources.append((str(file), read_table(file, table)))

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
