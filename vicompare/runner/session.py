"""What the experiments of one command share: a pool of cores, a toolchain, perhaps a cluster."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self, TypeVar

from vicompare.errors import UserError
from vicompare.progress import Progress
from vicompare.runner import cache
from vicompare.toolchain.base import Toolchain
from vicompare.toolchain.choice import choose_toolchain

if TYPE_CHECKING:
    from vicompare.runner.cluster import Cluster
    from vicompare.runner.tasks import Outcome, Task

Item = TypeVar("Item")
Value = TypeVar("Value")

_EXPERIMENTS_ON_A_CLUSTER = 32


class Session:
    def __init__(self, jobs: int, progress: Progress, scheduler: str | None = None) -> None:
        cache.size_limit()  # a bad setting is refused now, not after the fits
        self.jobs, self.progress = jobs, progress
        self._cores = ThreadPoolExecutor(jobs)
        self._experiments = ThreadPoolExecutor(_EXPERIMENTS_ON_A_CLUSTER if scheduler else jobs)
        self._lock = threading.Lock()
        self._toolchain: Toolchain | None = None
        self._stopping = False
        self._cluster: Cluster | None = None
        if scheduler:
            from vicompare.runner import cluster

            self._cluster = cluster.Cluster(scheduler, progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        if error:
            self.stop()
        self._experiments.shutdown()
        self._cores.shutdown()
        if self._cluster:
            self._cluster.close()
        cache.trim()

    def stop(self) -> None:
        """Abandon everything under way, and leave no process behind."""
        from vicompare.runner.isolation import kill_descendants

        self._stopping = True
        for pool in (self._experiments, self._cores):
            pool.shutdown(wait=False, cancel_futures=True)
        if self._cluster:
            self._cluster.close()
        kill_descendants()

    def check_running(self) -> None:
        """A fit that we killed must not be mistaken for one that failed."""
        if self._stopping:
            raise CancelledError

    @property
    def toolchain(self) -> Toolchain:
        with self._lock:
            self._toolchain = self._toolchain or choose_toolchain(self.jobs, self.progress)
            return self._toolchain

    def submit(self, function: Callable[..., Value], *arguments: Any) -> Future[Value]:
        """Run on one of this machine's cores."""
        return self._cores.submit(function, *arguments)

    def submit_fit(self, task: "Task", target: Path) -> "Future[Outcome]":
        from vicompare.runner.tasks import run_task

        if self._cluster:
            return self._cluster.submit(task, target, self.toolchain.stan_version)
        return self.submit(run_task, task, target)

    def for_each(
        self, function: Callable[[Item], Value], experiments: Sequence[Item]
    ) -> list[Value | UserError]:
        """Run a suite. One experiment's error is its result, and does not stop the rest."""

        def guarded(experiment: Item) -> Value | UserError:
            try:
                return function(experiment)
            except UserError as error:
                return error
            except OSError as error:
                return UserError.from_os_error(error)

        if len(experiments) == 1:  # in this thread, where Ctrl-C reaches it at once
            return [guarded(experiments[0])]
        return list(self._experiments.map(guarded, experiments))
