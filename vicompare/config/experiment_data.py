"""The data that an experiment names, read."""

from pathlib import Path
from typing import Any

from vicompare.config.experiment import Experiment
from vicompare.data.sources import merged, read_data_file
from vicompare.data.table import read_table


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
    return merged(sources)
