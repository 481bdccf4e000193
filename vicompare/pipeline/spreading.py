"""ArviZ's diagnostics of many variables, on all the cores. They take 2 ms a variable."""

from functools import partial
from typing import Any

import numpy as np

from vicompare.execution.pool import Pool
from vicompare.fit import Array, Kind
from vicompare.metrics.summary import Summary, summarise

_FEWEST, _MOST = 200, 1000  # variables to a process: worth starting one, and small to send


def summarise_on(pool: Pool, draws: Array, kind: Kind, **options: Any) -> Summary:
    count = draws.shape[2]
    pieces = min(count // _FEWEST, max(pool.jobs, -(-count // _MOST)))
    if kind != "chains" or pieces < 2 or pool.jobs < 2:
        return summarise(draws, kind, **options)
    work = partial(summarise, kind=kind, **options)
    futures = [
        pool.submit(pool.server.call, work, part) for part in np.array_split(draws, pieces, 2)
    ]
    parts = [vars(future.result()) for future in futures]
    return Summary(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
