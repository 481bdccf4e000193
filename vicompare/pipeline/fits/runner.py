"""Running planned fits, with word of each as it ends, and handing them to the judge."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial

from vicompare.common.progress import Progress
from vicompare.config.experiment import FILE_REFERENCE
from vicompare.execution.graph import Workplace, run_graph
from vicompare.execution.pool import Pool
from vicompare.judging.assessment import Candidate
from vicompare.judging.judge import Entrant
from vicompare.pipeline.fits.outcomes import Finished
from vicompare.pipeline.fits.resampling import resampled
from vicompare.pipeline.fits.steps import files_job, jobs_for
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.plan import PlannedFit, Request
from vicompare.results.records import FitName, FitResult

_FILES = FitName(FILE_REFERENCE, 1)
_LONG_WAIT = 60  # seconds


class Fitting:
    def __init__(
        self,
        inputs: Inputs,
        request: Request,
        place: Workplace,
        pool: Pool,
        progress: Progress,
        from_files: Finished | None,
    ) -> None:
        self._inputs, self._request, self._place, self._pool = inputs, request, place, pool
        self._progress, self._from_files = progress, from_files
        self._ended: dict[FitName, Finished] = {}

    @property
    def lasting(self) -> bool:
        return all(finished.outcome.lasting for finished in self._ended.values())

    def run(self, fits: Sequence[PlannedFit]) -> Iterator[Entrant]:
        inputs, planned = self._inputs, {fit.name: fit for fit in fits}
        jobs = jobs_for(fits, inputs, self._request, self._progress)
        if self._from_files and not self._ended:
            jobs = {_FILES: files_job(inputs, self._from_files, self._request)} | jobs
        label = (
            f"Confirming {fits[0].entry.name}"
            if self._ended
            else f"Fitting {inputs.experiment.label}"
        )
        repeated = any(fit.repeat > 1 for fit in fits)
        graph, held, named = run_graph(jobs, self._ended, self._place, self._pool), [], False
        with closing(graph), self._progress.counting(label, len(fits)) as step, self._hinting():
            for name, finished in graph:
                self._ended[name], fit = finished, planned.get(name)
                if fit is None:
                    held.append(self._entrant(name, None, finished))
                else:
                    seed = f" (seed {fit.seed})" if repeated else ""
                    step(f"{name.method}{seed}: {_ending(finished)}")
                    named |= not finished.outcome.failure
                    yield self._entrant(name, fit, finished)
                # Files come after a fit, which has the variables' names even if the probe failed.
                if held and named:
                    yield held.pop()
        yield from held

    @contextmanager
    def _hinting(self) -> Iterator[None]:
        def hint() -> None:
            if (name := self._inputs.full_reference) and FitName(name, 1) not in self._ended:
                self._progress.say("MCMC may take minutes more. `--quick` gives verdicts sooner.")

        timer = threading.Timer(_LONG_WAIT, hint)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def _entrant(self, name: FitName, planned: PlannedFit | None, finished: Finished) -> Entrant:
        """`planned` is None for draws from files."""
        failure = finished.outcome.failure
        idle = planned.entry.options.idle if planned else {}
        warnings = [f"`{option}` has no effect {when}." for option, when in idle.items()]
        record = FitResult(
            *name,
            seed=planned.seed if planned else None,
            status="failed" if failure else "ok",
            reason=failure,
            cpu_seconds=(finished.outcome.cpu_seconds or None) if failure else None,
            cached=finished.cached,
            timed_out=finished.outcome.timed_out,
            **{**finished.facts, "warnings": [*warnings, *finished.facts.get("warnings", ())]},
        )

        def candidate() -> Candidate:
            fit = self._inputs.relabelled(finished.load())
            predictions = finished.predictions() if finished.predictions else None
            if planned is None:
                return Candidate(record, fit, "chains", predictions=predictions)
            options, traits = planned.entry.options, planned.traits
            takes_resample = hasattr(options, "resample")
            return Candidate(
                record,
                fit,
                traits.kind,
                factorised=traits.factorised(options) and not fit.corrected,
                advice="" if options.follow(traits.advice) else traits.advice,
                resampled=partial(resampled, fit, planned.seed) if takes_resample else None,
                predictions=predictions,
            )

        log = finished.outcome.log if planned else None
        return Entrant(record=record, log=log, candidate=candidate)


def _ending(finished: Finished) -> str:
    ending = "failed" if finished.outcome.failure else f"{finished.outcome.cpu_seconds:.3g} s"
    return f"{ending}, cached" if finished.cached else ending
