"""Run jobs that need other jobs, taking from the cache what it has.

A job is a generator. It is started with the results of those that it needs, yields each batch of
orders that it wants carried out, is sent what they gave, and returns its own result.
"""

from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Generic, TypeVar

from vicompare.common.storage import digest
from vicompare.execution import cache
from vicompare.execution.pool import Pool
from vicompare.execution.task import Call, Files, Outcome, Posterior, Task, load, store
from vicompare.fit import Given

Result = TypeVar("Result")

_NUMBERS = count()  # of files, since several graphs may share a folder


@dataclass(frozen=True, kw_only=True)
class Order:
    call: Call
    timeout: float | None
    threads: int = 1
    given: Given | None = None
    given_key: str = ""  # changes whenever `given` does
    label: str = ""  # the entry's name, for its progress


@dataclass(frozen=True, kw_only=True)
class Done:
    outcome: Outcome
    file: Path
    key: str
    cached: bool


Steps = Generator[list[Order], list[Done], Result]


@dataclass(frozen=True)
class Job(Generic[Result]):
    needs: Sequence[Hashable]
    steps: Callable[[list[Result]], Steps[Result]]


@dataclass(frozen=True, kw_only=True)
class Workplace:
    """What all the jobs of one graph share."""

    posterior: Posterior
    files: Files
    folder: Path  # scratch
    key: Callable[..., str]  # for the cache
    read_cache: bool
    cache_from: float  # the CPU seconds from which a result is worth keeping
    chore: Callable[[], object]  # done once the first tasks are under way, in place of waiting


class _Batch:
    """Orders that are started together, unless the cache has them."""

    def __init__(self, orders: Sequence[Order], place: Workplace, pool: Pool) -> None:
        self.keys: dict[Path, str] = {}  # by the file that each result is in
        self.futures: dict[Path, Future[Outcome]] = {}  # of those not cached
        for order in orders:
            target = place.folder / f"fit-{next(_NUMBERS)}.zip"
            key = self.keys[target] = place.key(asdict(order.call), order.given_key)
            if not (place.read_cache and cache.fetch(key, target)):
                self.futures[target] = pool.submit_task(_task_for(order, place), target)
        for target, future in self.futures.items():
            future.add_done_callback(partial(self._done, target, place.cache_from))

    @property
    def unfinished(self) -> list[Future[Outcome]]:
        return [future for future in self.futures.values() if not future.done()]

    def collect(self) -> list[Done]:
        """An order that was dropped after another's crash gives nothing."""
        for future in self.futures.values():
            if not future.cancelled():
                future.result()
        return [
            Done(outcome=load(file, "outcome"), file=file, key=key, cached=file not in self.futures)
            for file, key in self.keys.items()
            if file.exists()
        ]

    def cancel(self) -> None:
        for future in self.unfinished:
            future.cancel()

    def _done(self, target: Path, cache_from: float, future: Future[Outcome]) -> None:
        if future.cancelled() or future.exception():
            return
        outcome = future.result()
        if outcome.lasting and outcome.cpu_seconds >= cache_from:
            cache.keep(self.keys[target], target)
        # After a timeout or a crash, the other chains would be run for nothing.
        if outcome.failure and not outcome.lasting:
            self.cancel()


def run_graph(
    jobs: Mapping[Any, Job[Result]], known: Mapping[Any, Result], place: Workplace, pool: Pool
) -> Generator[tuple[Any, Result], None, None]:
    """Each job's name and result, as it ends. Of those that are ready, the first starts first."""
    waiting, results = dict(jobs), dict(known)
    running: dict[Any, tuple[Steps[Result], _Batch | None]] = {}

    def advance() -> Iterator[tuple[Any, Result]]:
        for name, job in list(waiting.items()):
            if all(need in results for need in job.needs):
                running[name] = waiting.pop(name).steps([results[n] for n in job.needs]), None
        for name, (steps, batch) in list(running.items()):
            if batch and batch.unfinished:
                continue
            pool.check_running()
            try:
                orders = steps.send(batch.collect()) if batch else next(steps)
                running[name] = steps, _Batch(orders, place, pool)
            except StopIteration as end:
                del running[name]
                results[name] = end.value
                yield name, end.value

    try:
        while waiting or running:
            if ended := list(advance()):
                yield from ended
                continue
            unfinished = [batch.unfinished for _, batch in running.values() if batch]
            if all(unfinished):
                futures = [future for batch in unfinished for future in batch]
                place.chore()
                wait(futures, timeout=1, return_when=FIRST_COMPLETED)
            pool.check_running()
    finally:
        for _, batch in running.values():
            if batch:
                batch.cancel()


def _task_for(order: Order, place: Workplace) -> Task:
    given = None
    if order.given is not None:
        given = place.folder / f"given-{digest(order.given_key, order.call.method)}.zip"
        if not given.exists():
            store(given, "given", order.given)
    return Task(
        posterior=place.posterior,
        call=order.call,
        files=replace(place.files, given=given),
        timeout=order.timeout,
        threads=order.threads,
        label=order.label,
    )
