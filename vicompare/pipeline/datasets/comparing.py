"""The comparison on each data set, reduced to its records and ranks and cached as that."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from vicompare.common.errors import ToolchainError, UserError
from vicompare.common.progress import Progress
from vicompare.execution import cache
from vicompare.execution.pool import Pool
from vicompare.execution.task import load, store
from vicompare.fit import Fit
from vicompare.judging.calibration import Ranks
from vicompare.pipeline.comparison import compare_methods, workplace
from vicompare.pipeline.datasets.ranking import Ranker
from vicompare.pipeline.datasets.sources import Dataset
from vicompare.pipeline.executable import Built, build
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.plan import Request
from vicompare.results.datasets import DatasetResult

DEAR_FIT = 5  # CPU seconds. A cheaper one is sooner run again than kept with its draws.
_TRIM_EVERY = 20  # data sets


@dataclass(frozen=True, kw_only=True)
class Reduced:
    result: DatasetResult
    ranks: dict[str, Ranks] = field(default_factory=dict)  # by method
    notes: list[str] = field(default_factory=list)


class _WarnsOnce(Progress):
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn

    def warn(self, message: str) -> None:
        self._warn(message)


class DatasetsComparison:
    def __init__(self, pool: Pool, request: Request) -> None:
        self._pool, self._request = pool, request
        self._lock = threading.Lock()
        self.built: Built | None = None  # once, with the first data that can be read

    def run(self, datasets: list[Dataset], label: str) -> list[Reduced]:
        found: dict[str, Reduced] = {}
        with self._pool.progress.counting(label, len(datasets), "data set") as step:
            for reduced in self._pool.as_they_end(self._guarded, datasets):
                found[reduced.result.name] = reduced
                step(f"{reduced.result.name}{': broken' if reduced.result.error else ''}")
                if len(found) % _TRIM_EVERY == 0 and self._any_dear(reduced):
                    cache.trim()
        return [found[dataset.name] for dataset in datasets]

    def _any_dear(self, reduced: Reduced) -> bool:
        return any((fit.cpu_seconds or 0) >= DEAR_FIT for fit in reduced.result.fits)

    def _guarded(self, dataset: Dataset) -> Reduced:
        try:
            inputs, truth = dataset.load()
        except ToolchainError:
            raise
        except UserError as error:
            return Reduced(result=DatasetResult(name=dataset.name, error=str(error)))
        built = self._built_for(inputs)  # a program that does not compile is no data set's fault
        try:
            reduced = self._cached(inputs, truth, built)
        except ToolchainError:
            raise
        except UserError as error:
            return Reduced(result=DatasetResult(name=dataset.name, error=str(error)))
        return replace(
            reduced,
            result=replace(reduced.result, name=dataset.name),
            notes=[*reduced.notes, *inputs.notes, built.note],
        )

    def _built_for(self, inputs: Inputs) -> Built:
        """The interpreter is checked on each data set, since stanli builds the data in."""
        with self._lock:
            if self.built is None:
                self.built = build(inputs, self._pool)
                return self.built
        return build(inputs, self._pool) if self.built.interpreted else self.built

    def _cached(self, inputs: Inputs, truth: Fit | None, built: Built) -> Reduced:
        config = inputs.experiment.resolved()
        config = {key: config[key] for key in config.keys() - {"datasets", "title"}}
        asked, true = inputs.experiment.asked(), truth and (truth.names, truth.flat.tolist())
        key = inputs.key("data set", built.identity, config, asked, true)
        with self._pool.scratch() as folder:
            file = folder / "reduced.zip"
            if self._request.read_cache and cache.fetch(key, file):
                reduced: Reduced = load(file, "outcome")
                fits = [replace(fit, cached=True) for fit in reduced.result.fits]
                return replace(reduced, result=replace(reduced.result, fits=fits))
            reduced, lasting = self._compare(inputs, truth, built)
            if lasting:
                store(file, "outcome", reduced)
                cache.keep(key, file)
            return reduced

    def _compare(self, inputs: Inputs, truth: Fit | None, built: Built) -> tuple[Reduced, bool]:
        pool, request = self._pool, self._request
        ranker = Ranker(inputs, truth, inputs.experiment.settings.seed) if truth else None
        progress = _WarnsOnce(pool.warn_once)
        observer = ranker or (lambda *seen: None)
        found = compare_methods(inputs, pool, request, observer, built=built, progress=progress)
        if ranker:
            with workplace(inputs, built, pool, request) as place:
                ranker.rank_log_density(ranker.find_log_densities(place, pool))
        fits = [replace(fit, variables=[], densities=[], trace=None) for fit in found.fits]
        result = DatasetResult(name="", fits=fits)
        lasting = found.lasting and (ranker is None or ranker.lasting)
        ranks, notes = (ranker.ranks, [ranker.note]) if ranker else ({}, [])
        return Reduced(result=result, ranks=ranks, notes=notes), lasting
