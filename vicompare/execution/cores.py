"""This machine's cores, of which a fit with threads takes several."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Results must not depend on the number of cores, nor fits compete for them.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def usable_cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):  # a container's own limit
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(count or 1, -(-int(quota) // int(period)))
    return count or 1


class Cores:
    def __init__(self, count: int) -> None:
        self._free = threading.Semaphore(count)
        self._queue = threading.Lock()  # one taker at a time, or two could each hold half

    @contextmanager
    def taking(self, count: int) -> Iterator[None]:
        with self._queue:
            for _ in range(count):
                self._free.acquire()
        try:
            yield
        finally:
            self._free.release(count)
