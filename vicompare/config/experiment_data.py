"""The data that an experiment names, read."""

from pathlib import Path
from typing import Any

from vicompare.config.experiment import Experiment
from vicompare.data.loaded import LoadedData
from vicompare.data.sources import merged, read_data_file
from vicompare.data.table import read_table


def read_data(experiment: Experiment) -> LoadedData:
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
    values, origins = merged(sources)
    return LoadedData(values=values, origins=origins)
