"""What the experiments of one command share: the cores, a toolchain, perhaps a cluster."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, as_completed, wait
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self, TypeVar

from vicompare.common.errors import UserError, as_user_errors
from vicompare.common.processes import Children, Threads
from vicompare.common.progress import Progress
from vicompare.common.storage import fits_folder
from vicompare.execution import cache
from vicompare.execution.cores import Cores
from vicompare.execution.isolation import ForkServer
from vicompare.execution.iterations import Follower, Iteration
from vicompare.toolchain.base import Toolchain
from vicompare.toolchain.choice import choose_toolchain

if TYPE_CHECKING:
    from vicompare.execution.cluster import Cluster
    from vicompare.execution.task import Outcome, Task

Item = TypeVar("Item")
Value = TypeVar("Value")

_EXPERIMENTS_ON_A_CLUSTER = 32
_WORTH_A_CHORE = 1  # seconds of waiting; about what a chore takes, so a short wait is not prolonged


class Pool:
    def __init__(
        self,
        jobs: int,
        progress: Progress,
        *,
        scheduler: str | None = None,
        server: ForkServer | None = None,
    ) -> None:
        """Without a `server` it starts one, and ends it on the way out."""
        cache.size_limit()  # a bad setting is refused now, not after the fits
        self.jobs, self.progress = jobs, progress
        self.server, self._owns_server = server or ForkServer(), server is None
        self._children, self._watching = Children(), ExitStack()
        self._workers, self._cores = Threads(jobs), Cores(jobs)
        self._experiments = Threads(_EXPERIMENTS_ON_A_CLUSTER if scheduler else jobs)
        self._datasets = Threads(_EXPERIMENTS_ON_A_CLUSTER if scheduler else jobs + 1)
        self._awaited = Threads(_EXPERIMENTS_ON_A_CLUSTER if scheduler else jobs)
        # Each waits only for those after it.
        self._threads = (self._experiments, self._datasets, self._awaited, self._workers)
        self._lock = threading.Lock()
        self._toolchain: Toolchain | None = None
        self._stopping = False
        self._said: set[str] = set()
        self._cluster: Cluster | None = None
        if scheduler:
            from vicompare.execution import cluster

            self._cluster = cluster.Cluster(scheduler, progress)

    def __enter__(self) -> Self:
        self._watching.enter_context(self._children.watching())
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        try:
            if error:
                self.stop()
            for threads in self._threads:
                threads.shutdown()
        except KeyboardInterrupt:
            self.stop()
            raise
        finally:
            self._watching.close()
            if self._cluster:
                self._cluster.close()
            if self._owns_server:
                self.server.close()
        cache.trim()

    def stop(self) -> None:
        """Abandon everything under way, and leave no process of ours behind."""
        self._stopping = True
        for threads in self._threads:
            threads.shutdown(wait=False, cancel_futures=True)
        if self._cluster:
            self._cluster.close()
        self._children.end()
        self.server.close()

    def check_running(self) -> None:
        """A fit that we killed must not be mistaken for one that failed."""
        if self._stopping:
            raise CancelledError

    @property
    def toolchain(self) -> Toolchain:
        with self._lock:
            self._toolchain = self._toolchain or choose_toolchain(self.jobs, self.progress)
            return self._toolchain

    def submit(
        self, function: Callable[..., Value], *arguments: Any, cores: int = 1
    ) -> Future[Value]:
        """Run on this machine, once that many of its cores are free."""

        def work() -> Value:
            with self._cores.taking(cores):
                self.check_running()
                return function(*arguments)

        return self._workers.submit(work)

    def wait_for(self, work: Callable[[], Value], chore: Callable[[], object]) -> Value:
        """The result of `work`. If that takes a while, this thread does `chore` meanwhile."""
        future = self._awaited.submit(work)
        if not wait([future], _WORTH_A_CHORE).done:
            chore()
        return future.result()

    def submit_task(self, task: "Task", target: Path) -> "Future[Outcome]":
        if self._cluster:
            return self._cluster.submit(task, target, self.toolchain.stan_version)
        if task.threads > self.jobs:
            self.warn_once(f"--jobs is {self.jobs}, so no fit gets {task.threads} threads.")
            task = replace(task, threads=self.jobs)
        return self.submit(self._run_here, task, target, cores=task.threads)

    def _run_here(self, task: "Task", target: Path) -> "Outcome":
        from vicompare.execution.task import run_task

        name = f"{task.label or task.call.method}, chain {task.call.part + 1}"
        with Follower(name, self.progress) as follower:

            def heed(news: str | Iteration) -> None:
                if isinstance(news, Iteration):
                    follower.see(news)
                else:
                    self.warn_once(news)

            return run_task(task, target, self.server, heed)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder for the files of tasks."""
        with fits_folder() as folder:
            try:
                yield folder
            finally:
                if self._cluster:
                    self._cluster.forget(folder)

    def warn_once(self, message: str) -> None:
        """Repeats and data sets would each say the same."""
        if message not in self._said:
            self._said.add(message)
            self.progress.warn(message)

    def say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self.progress.say(message)

    def as_they_end(
        self, function: Callable[[Item], Value], datasets: Iterable[Item]
    ) -> Iterator[Value]:
        """Enough at a time to keep the cores busy. An error abandons those not yet begun."""
        futures = [self._datasets.submit(function, dataset) for dataset in datasets]
        try:
            for future in as_completed(futures):
                yield future.result()
        finally:
            for future in futures:
                future.cancel()

    def for_each(
        self, function: Callable[[Item], Value], experiments: Sequence[Item]
    ) -> list[Value | UserError]:
        """Run a suite. One experiment's error is its result, and does not stop the rest."""

        def guarded(experiment: Item) -> Value | UserError:
            try:
                with as_user_errors():
                    return function(experiment)
            except UserError as error:
                return error

        if len(experiments) == 1:  # in this thread, where Ctrl-C reaches it at once
            return [guarded(experiments[0])]
        return list(self._experiments.map(guarded, experiments))
