"""Run jobs that need other jobs, taking from the cache what it has.

A job is a generator. It is started with the results of those that it needs, yields each batch of
orders that it wants carried out, is sent what they gave, and returns its own result.
"""

from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import asdict, dataclass, field, replace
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


@dataclass
class _Batch:
    files: dict[Path, str] = field(default_factory=dict)  # with their keys
    futures: dict[Path, Future[Outcome]] = field(default_factory=dict)  # of those not cached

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
            for file, key in self.files.items()
            if file.exists()
        ]


def run_graph(
    jobs: Mapping[Any, Job[Result]], known: Mapping[Any, Result], place: Workplace, pool: Pool
) -> Generator[tuple[Any, Result], None, None]:
    """Each job's name and result, as it ends. Of those that are ready, the first starts first."""
    waiting, results = dict(jobs), dict(known)
    running: dict[Any, tuple[Steps[Result], _Batch | None]] = {}
    dispatcher = _Dispatcher(place, pool)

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
                running[name] = steps, dispatcher.start(orders)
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
            for future in batch.unfinished if batch else ():
                future.cancel()


class _Dispatcher:
    def __init__(self, place: Workplace, pool: Pool) -> None:
        self._place, self._pool = place, pool

    def start(self, orders: Sequence[Order]) -> _Batch:
        place, batch = self._place, _Batch()
        for order in orders:
            target = place.folder / f"fit-{next(_NUMBERS)}.zip"
            key = batch.files[target] = place.key(asdict(order.call), order.given_key)
            if place.read_cache and cache.fetch(key, target):
                continue
            task = Task(
                posterior=place.posterior,
                call=order.call,
                files=replace(place.files, given=self._stored(order)),
                timeout=order.timeout,
                threads=order.threads,
                label=order.label,
            )
            batch.futures[target] = self._pool.submit_task(task, target)
        for target, future in batch.futures.items():
            future.add_done_callback(partial(self._done, batch, target))
        return batch

    def _stored(self, order: Order) -> Path | None:
        if order.given is None:
            return None
        path = self._place.folder / f"given-{digest(order.given_key, order.call.method)}.zip"
        if not path.exists():
            store(path, "given", order.given)
        return path

    def _done(self, batch: _Batch, target: Path, future: Future[Outcome]) -> None:
        if future.cancelled() or future.exception():
            return
        outcome = future.result()
        if outcome.lasting and outcome.cpu_seconds >= self._place.cache_from:
            cache.keep(batch.files[target], target)
        # After a timeout or a crash, the other chains would be run for nothing.
        if outcome.failure and not outcome.lasting:
            for sibling in batch.unfinished:
                sibling.cancel()
