"""Data files by their kind, and several sources merged into one mapping."""

from pathlib import Path
from typing import Any

from vicompare.common.errors import UserError
from vicompare.data import kinds
from vicompare.data.arrays import read_npz
from vicompare.data.files import ACCEPTED, open_file
from vicompare.data.json_data import parse_json
from vicompare.data.r_values import stan_variables
from vicompare.data.text import plain_spaces


def read_data_file(path: Path) -> dict[str, Any]:
    """Every variable in the file. `conform` judges those that the program declares."""
    file = open_file(path, "data file")
    if file.kind in kinds.R_FILES:
        from vicompare.data.r_saved import read_saved

        return stan_variables(read_saved(file), file.source)
    if file.kind is kinds.NPZ:
        return read_npz(file)
    if file.kind in (*kinds.WORKBOOKS, kinds.PARQUET) or file.suffix in (".csv", ".tsv"):
        raise UserError(
            f"{path} is a table. Name it under `table`, with the `columns` that Stan should get."
        )
    text = file.text(ACCEPTED)
    if not text and file.suffix not in (".r", ".rdump"):  # which is how R dumps no variables
        raise UserError(f"{path} is empty. Copy or save it again.")
    if file.suffix != ".json" and not text.lstrip().startswith(("{", "[")):
        from vicompare.data.rdump import parse_rdump

        return parse_rdump(plain_spaces(text), file.source)
    data = parse_json(text, file.source)
    if not isinstance(data, dict):
        raise UserError(f'{path} should hold one JSON object, such as {{"N": 2, "y": [0, 1]}}.')
    return data
