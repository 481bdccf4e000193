"""The files that R and other programs wrote, and what is in them."""

from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from vicompare.common.errors import UserError
from vicompare.data.declarations import conform
from vicompare.data.table import read_tables
from vicompare.data.table_spec import Table

FILES = Path(__file__).parent / "files"

PLOTS = {
    "rows": "N",
    "columns": {"y": "yield", "X": ["treated", "plot"]},
    "factors": {"site": {"column": "site", "count": "J"}, "plot": "plot", "arm": "treated"},
}
PLOTS_DATA = {
    "N": 6,
    "y": [4.625, -0.03, 1500, 0.1, 2.25, 1e-7],
    "X": [(1, 30), (0, 0), (1, 100), (1, 0), (0, 30), (0, 9)],
    "site": [4, 1, 2, 1, 4, 3],
    "J": 4,
    "plot": [3, 1, 4, 1, 3, 2],
    "arm": [2, 1, 2, 2, 1, 1],
}
PLOTS_LEVELS = {
    "site": ["east", "Île", "north", "west"],
    "plot": ["0", "9", "30", "100"],
    "arm": ["FALSE", "TRUE"],
}


def spec(**keys):
    return Table(file="unused", **keys)


def conformed(value, kind="real", dimensions=0):
    declared = {"v": {"type": kind, "dimensions": dimensions}}
    return conform({"v": value}, {"v": "d.json"}, declared, "c.yaml")["v"]


def message(function, *arguments):
    with pytest.raises(UserError) as caught:
        function(*arguments)
    return str(caught.value)


def read_table(path, table):
    return read_tables([(table, path)])


def parse_table(text, source, table):
    """As a file of that name and text would be read."""
    with TemporaryDirectory() as folder, chdir(folder):
        Path(source).write_text(text, encoding="utf-8")
        return read_table(Path(source), table)


def read_frame(frame, table, source):
    return read_tables([(table.model_copy(update={"file": source}), frame)])
