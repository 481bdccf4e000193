"""The data sets that a config names, each laid over its own `data` when it is wanted."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from vicompare.common.errors import UserError, did_you_mean, listed
from vicompare.config.experiment_data import read_data, read_tables_of
from vicompare.config.paths import in_natural_order, matches
from vicompare.data.files import TABLE_SUFFIXES, unpacked
from vicompare.data.loaded import LoadedData
from vicompare.data.sources import read_data_file
from vicompare.execution.pool import Pool
from vicompare.fit import Fit
from vicompare.pipeline.datasets.generator import Generator
from vicompare.pipeline.inputs.reading import Inputs

DEFAULT_COUNT = 200


@dataclass(frozen=True, kw_only=True)
class Dataset:
    name: str
    # Its inputs, and the true values as one draw if they are known. UserError if it is broken.
    load: Callable[[], tuple[Inputs, Fit | None]]


@dataclass(frozen=True, kw_only=True)
class Datasets:
    all: list[Dataset]
    generator: Generator | None = None

    def named(self, name: str) -> Dataset:
        names = [dataset.name for dataset in self.all]
        if name not in names:
            fix = did_you_mean(name, names) or f" They are: {listed(names)}."
            raise UserError(f"--dataset: there is no data set '{name}'.{fix}")
        return self.all[names.index(name)]


def find_datasets(inputs: Inputs, pool: Pool) -> Datasets:
    """`inputs` has no data yet."""
    experiment, spec = inputs.experiment, inputs.experiment.settings.datasets
    assert spec is not None
    if experiment.reference_files:
        raise experiment.error(
            "datasets", "draws from files are a reference for one data set. Use `mcmc` or `quick`."
        )
    base = read_data(experiment)
    if spec.simulate:
        generator = Generator(inputs, experiment.locate(spec.simulate), base, pool)
        load = partial(_simulated, inputs, base, generator)
        numbers = range(1, (spec.count or DEFAULT_COUNT) + 1)
        found = [Dataset(name=str(number), load=partial(load, number)) for number in numbers]
        return Datasets(all=found, generator=generator)
    paths: list[Path] = []
    for pattern in spec.files or ():
        if not (matched := matches(experiment.path, pattern)):
            message = f"no file matches '{pattern}'. Patterns are relative to the config file."
            raise experiment.error("datasets", message)
        paths += in_natural_order(matched)
    paths = list({path.resolve(): path for path in paths}.values())
    named = zip(_names(paths), paths, strict=True)
    return Datasets(all=[Dataset(name=n, load=partial(_read, inputs, base, p)) for n, p in named])


def _names(paths: Sequence[Path]) -> list[str]:
    """Their stems, or where those repeat, what tells their paths apart."""
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    if max(Counter(map(str.casefold, stems)).values()) == 1:
        return stems
    whole = [os.path.abspath(path) for path in paths]
    return [os.path.relpath(path, os.path.commonpath(whole)) for path in whole]


def _laid_over(base: LoadedData, own: LoadedData) -> LoadedData:
    origins = base.origins | own.origins
    levels = {k: v for k, v in base.levels.items() if k not in own.values} | own.levels
    replaced = set(base.origins.values()) - set(origins.values())
    notes = [note for note in base.notes if not any(source in note for source in replaced)]
    values = base.values | own.values
    return LoadedData(values=values, origins=origins, levels=levels, notes=[*own.notes, *notes])


def _read(inputs: Inputs, base: LoadedData, path: Path) -> tuple[Inputs, None]:
    tables = inputs.experiment.settings.table
    if tables and unpacked(path).suffix in (unpacked(Path(tables[0].file)).suffix, *TABLE_SUFFIXES):
        own = read_tables_of(inputs.experiment, path)
    else:
        values = read_data_file(path)
        own = LoadedData(values=values, origins=dict.fromkeys(values, str(path)))
    if not own.values.keys() & inputs.declarations.data.keys():
        raise UserError(f"{path} sets none of the program's data variables. Check its names.")
    laid = _laid_over(base, own)
    notes = [*_misspelt(inputs, base, own, path), *laid.notes]
    return inputs.with_data(replace(laid, notes=notes), str(path)), None


def _misspelt(inputs: Inputs, base: LoadedData, own: LoadedData, path: Path) -> list[str]:
    """The config's value would stand in for the data set's, unseen."""
    unused = [name for name in own.values if name not in inputs.declarations.data]
    return [
        f"{path} has no '{name}', so the config's is used."
        + hint.replace("Did you mean", "Did you mean it by")
        for name in inputs.declarations.data
        if name in base.values and name not in own.values and (hint := did_you_mean(name, unused))
    ]


def _simulated(
    inputs: Inputs, base: LoadedData, generator: Generator, number: int
) -> tuple[Inputs, Fit]:
    """The fits get a seed apart from the generator's and each other's, so no noise is shared."""
    experiment = inputs.experiment
    seeds = np.random.SeedSequence([experiment.settings.seed, number]).generate_state(2) >> 1
    own, truth = generator.draw(int(seeds[0]), f"simulated data set {number}")
    settings = experiment.settings.model_copy(update={"seed": int(seeds[1])})
    inputs = replace(inputs, experiment=replace(experiment, settings=settings))
    return inputs.with_data(_laid_over(base, own), str(experiment.path)), truth
