"""From a study to its fits: plan them, take what the cache has, and run the rest, longest first."""

import hashlib
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from vicompare.config.experiment import MethodEntry
from vicompare.config.schema import MAX_SEED
from vicompare.methods import load_method
from vicompare.methods.base import Fit, Traits
from vicompare.runner import cache
from vicompare.runner.preflight import draws_of
from vicompare.runner.session import Session
from vicompare.runner.study import Study
from vicompare.runner.tasks import Outcome, Task, load, store_fit


@dataclass(frozen=True)
class Plan:
    repeats: int  # of each method but MCMC and the reference
    weigh: bool  # whether k-hat and the ELBO are wanted
    read_cache: bool
    write_cache: bool
    repeat_reference: bool = False  # if it is an approximation, to measure its own seed noise


@dataclass(eq=False)
class PlannedFit:
    entry: MethodEntry
    traits: Traits
    repeat: int
    seed: int
    files: list[Path] = field(default_factory=list)
    futures: list[Future[Outcome]] = field(default_factory=list)  # of the parts not in the cache


@dataclass(frozen=True)
class FinishedFit:
    fit: Fit | None
    outcome: Outcome


def plan_fits(study: Study, repeats: int, repeat_reference: bool = False) -> list[PlannedFit]:
    experiment, planned = study.experiment, []
    for entry in experiment.methods:
        traits = load_method(entry.method).TRAITS
        is_reference = entry.name == experiment.reference_method
        once = traits.kind == "chains" or (is_reference and not repeat_reference)
        for index in range(1 if once else repeats):
            seed = (experiment.settings.seed + index) % (MAX_SEED + 1)
            planned.append(PlannedFit(entry, traits, index + 1, seed))
    if study.program.simulates_data and repeats > 1:
        raise experiment.error(
            "repeats",
            "the program draws random numbers in `transformed data`, so each seed has another "
            "posterior and fits cannot be repeated or checked. Pass those numbers as data.",
        )
    return planned


class Fitter:
    def __init__(
        self, study: Study, session: Session, plan: Plan, executable: Path, data_file: Path
    ) -> None:
        self._study, self._session, self._plan = study, session, plan
        self._executable, self._data_file = executable, data_file
        self._futures: list[Future[Outcome]] = []
        self._count = 0

    def start(
        self, fits: Sequence[PlannedFit], parameters: int, reference: Fit | None = None
    ) -> None:
        reference_file, reference_key = None, ""
        if reference and fits:
            reference_file = self._data_file.with_name("reference.zip")
            store_fit(reference_file, Fit(reference.names, reference.draws, 0))
            reference_key = hashlib.sha256(reference.draws.tobytes()).hexdigest()

        def effort(fit: PlannedFit) -> float:
            return fit.traits.effort * (
                1 + parameters / 50 * fit.traits.quadratic(fit.entry.options)
            )

        for fit in sorted(fits, key=effort, reverse=True):
            for part in range(fit.traits.parts(fit.entry.options)):
                self._start_part(fit, part, reference_file, reference_key)

    def as_finished(self, fits: Sequence[PlannedFit]) -> Iterator[tuple[PlannedFit, FinishedFit]]:
        waiting = list(fits)
        while waiting:
            ready = next((f for f in waiting if all(part.done() for part in f.futures)), None)
            self._session.check_running()
            if ready:
                waiting.remove(ready)
                yield ready, self._collect(ready)
            else:
                unfinished = [part for fit in waiting for part in fit.futures if not part.done()]
                wait(unfinished, timeout=1, return_when=FIRST_COMPLETED)

    def abandon(self) -> None:
        for future in self._futures:
            future.cancel()

    def _start_part(
        self, fit: PlannedFit, part: int, reference: Path | None, reference_key: str
    ) -> None:
        study = self._study
        task = Task(
            study.program,
            study.declarations.parameters,
            study.kept,
            draws_of(study, fit.entry),
            fit.entry.method,
            fit.entry.options.model_dump(exclude_none=True),
            fit.seed,
            part,
            self._plan.weigh,
            study.experiment.settings.timeout,
            self._executable,
            self._data_file,
            reference,
        )
        key = study.key(
            task.method, task.options, task.draws, task.seed, part, task.weigh, reference_key
        )
        self._count += 1
        fit.files.append(target := self._data_file.with_name(f"fit-{self._count}.zip"))
        if self._plan.read_cache and cache.fetch(key, target):
            return
        future = self._session.submit_fit(task, target)
        fit.futures.append(future)
        self._futures.append(future)
        future.add_done_callback(partial(self._part_done, fit, key, target))

    def _part_done(self, fit: PlannedFit, key: str, target: Path, future: Future[Outcome]) -> None:
        if future.cancelled() or future.exception():
            return
        if future.result().lasting and self._plan.write_cache:
            cache.keep(key, target)
        # After a timeout or a crash, the other chains would be run for nothing.
        if future.result().failure and not future.result().lasting:
            for sibling in fit.futures:
                sibling.cancel()

    def _collect(self, planned: PlannedFit) -> FinishedFit:
        for future in planned.futures:
            if not future.cancelled():
                future.result()
        files = [path for path in planned.files if path.exists()]
        outcomes: list[Outcome] = [load(path, "outcome") for path in files]
        failure = next((outcome.failure for outcome in outcomes if outcome.failure), "")
        log = "\n".join(outcome.log for outcome in outcomes)
        outcome = Outcome(failure, log, all(outcome.lasting for outcome in outcomes))
        if failure:
            return FinishedFit(None, outcome)
        fit = _joined([load(path, "fit") for path in files])
        return FinishedFit(replace(fit, weights=outcomes[0].weights), outcome)


def _joined(parts: list[Fit]) -> Fit:
    first = parts[0]
    if len(parts) == 1:
        return first
    return replace(
        first,
        draws=np.concatenate([part.draws for part in parts]),
        cpu_seconds=sum(part.cpu_seconds for part in parts),
        output_seconds=sum(part.output_seconds for part in parts),
        columns={
            key: np.concatenate([part.columns[key] for part in parts]) for key in first.columns
        },
        warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
        counts={key: sum(part.counts[key] for part in parts) for key in first.counts},
    )
