"""Data files by their kind, and several sources merged into one mapping."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from vicompare.common.errors import UserError
from vicompare.data import kinds
from vicompare.data.arrays import read_npz
from vicompare.data.files import open_file
from vicompare.data.json_data import parse_json
from vicompare.data.r_values import stan_variables
from vicompare.data.text import plain_spaces

_ACCEPTED = (
    "`data` reads JSON, R dumps, .rds, .RData and .npz, and `table` reads CSV, .xlsx, .xls, .ods "
    "and Parquet. Export it as one of those."
)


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
    """Every variable in the file. `conform` judges those that the program declares."""
    file = open_file(path, "data file")
    if file.kind in kinds.R_FILES:
        from vicompare.data.r_saved import read_saved

        return stan_variables(read_saved(file), file.source)
    if file.kind is kinds.NPZ:
        return read_npz(file)
    if file.kind in kinds.BINARY_DATA or file.name.suffix.lower() in (".csv", ".tsv"):
        raise UserError(
            f"{path} is a table. Name it under `table`, with the `columns` that Stan should get."
        )
    with file.owning_up_to_its_name():
        text = file.text(_ACCEPTED)
        if ".json" not in path.name.lower() and not text.lstrip().startswith(("{", "[")):
            from vicompare.data.rdump import parse_rdump

            return parse_rdump(plain_spaces(text), file.source)
        data = parse_json(text, file.source)
    if not isinstance(data, dict):
        raise UserError(f'{path} should hold one JSON object, such as {{"N": 2, "y": [0, 1]}}.')
    return data
