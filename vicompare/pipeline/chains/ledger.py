"""The account of a fit that is made of many tasks: their cost, time, logs and cache keys."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from vicompare.common.storage import digest
from vicompare.execution.graph import Order, Steps
from vicompare.execution.task import Outcome, load, timeout_reason
from vicompare.fit import Fit, Given
from vicompare.methods.mcmc import Options
from vicompare.pipeline.fits.outcomes import Finished, joined_outcomes
from vicompare.pipeline.plan import in_parts
from vicompare.results.records import FitName


class Ledger:
    def __init__(self, order: Order, needed: Mapping[FitName, Finished], *more: Any) -> None:
        """`more` is whatever else decides its course."""
        keys = [(name, done.key, done.outcome.failure) for name, done in needed.items()]
        self.order, self.key = order, digest(keys, more)
        self.cpu_seconds = self.elapsed = 0.0  # the second is per chain, as `timeout` is
        self.options = Options.model_validate(order.call.options)
        self.next_id = 1  # no two legs share their random numbers
        self.last = Outcome()
        self.lasting = self._cached = True
        self._logs: list[str] = []

    @property
    def seconds_left(self) -> float | None:
        return self.order.timeout and max(self.order.timeout - self.elapsed, 1e-3)

    def run(
        self,
        title: str,
        task: Callable[..., Fit] | None,
        given: Given | None,
        parts: int = 1,
        options: Mapping[str, Any] | None = None,
    ) -> Steps[list[Fit]]:
        """One batch of a task, or of ordinary MCMC. Its fits, or none if it failed.

        `options` go over the entry's own, and None unsets one.
        """
        call = self.order.call
        merged = {k: v for k, v in {**call.options, **(options or {})}.items() if v is not None}
        method = f"{task.__module__}:{task.__name__}" if task else call.method
        order = replace(
            self.order,
            call=replace(call, method=method, options=merged),
            timeout=self.seconds_left,
            given=given,
            given_key=digest(self.key, title, call),
        )
        self.next_id += parts
        done = yield in_parts(order, parts)
        self.last = joined_outcomes([part.outcome for part in done])
        self.key = digest(self.key, [part.key for part in done])
        self.cpu_seconds += self.last.cpu_seconds
        self.elapsed += order.timeout or 0 if self.last.timed_out else self.last.wall_seconds
        self.lasting &= self.last.lasting
        self._cached &= all(part.cached for part in done)
        self._logs.append(f"=== {title}: {self.last.cpu_seconds:.3f} CPU s ===\n{self.last.log}")
        return [] if self.last.failure else [load(part.file, "fit") for part in done]

    def note(self, text: str) -> None:
        self._logs.append(f"{text}\n")

    @contextmanager
    def charging(self) -> Iterator[None]:
        """Work that is done here, between the tasks."""
        started = time.thread_time()
        yield
        self.cpu_seconds += time.thread_time() - started

    def finished(self, fit: Fit | None, **facts: Any) -> Finished:
        """Without a fit, it fails as its last batch did."""
        outcome = Outcome(log="\n".join(self._logs), lasting=self.lasting)
        if fit is None:
            reason = (
                timeout_reason(self.order.timeout) if self.last.timed_out else self.last.failure
            )
            outcome = replace(outcome, failure=reason, timed_out=self.last.timed_out)

        def load_fit() -> Fit:
            assert fit is not None
            return replace(fit, cpu_seconds=self.cpu_seconds)

        return Finished(
            outcome=replace(outcome, cpu_seconds=self.cpu_seconds),
            key=self.key,
            cached=self._cached,
            load=load_fit,
            facts=facts,
        )
