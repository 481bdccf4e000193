"""Each planned fit as a job for the graph: the tasks that it orders, and what it makes of them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from vicompare.common.progress import Progress
from vicompare.common.storage import digest
from vicompare.execution.graph import Job, Steps
from vicompare.fit import Given
from vicompare.pipeline.chains.fixed_length import fixed_length
from vicompare.pipeline.chains.quick import quick_reference
from vicompare.pipeline.fits.outcomes import Finished, from_parts
from vicompare.pipeline.fits.predictions import with_predictions
from vicompare.pipeline.fits.resampling import with_resampling
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.plan import PlannedFit, Request, in_parts, order_of
from vicompare.results.records import FitName


def jobs_for(
    fits: Iterable[PlannedFit], inputs: Inputs, request: Request, progress: Progress
) -> dict[FitName, Job[Finished]]:
    def steps(fit: PlannedFit, results: Sequence[Finished]) -> Steps[Finished]:
        needed = dict(zip(fit.needs, results, strict=True))
        if fit.entry.quick:
            finished = yield from quick_reference(inputs, fit, needed, request, progress)
        elif fit.entry.options.starts_from or getattr(fit.entry.options, "reparameterise", False):
            finished = yield from fixed_length(inputs, fit, needed)
        else:
            finished = yield from _ordinary(inputs, fit, needed)
        if fit.resamples:
            finished = with_resampling(finished, fit.seed)
        return (yield from _predicted(inputs, finished, request, fit.repeat))

    return {fit.name: Job(fit.needs, partial(steps, fit)) for fit in fits}


def files_job(inputs: Inputs, from_files: Finished, request: Request) -> Job[Finished]:
    return Job((), lambda needed: _predicted(inputs, from_files, request, 1))


def _predicted(
    inputs: Inputs, finished: Finished, request: Request, repeat: int
) -> Steps[Finished]:
    if not request.weigh:
        return finished
    return (yield from with_predictions(inputs, finished, keep=request.outputs and repeat == 1))


def _ordinary(inputs: Inputs, fit: PlannedFit, needed: dict[FitName, Finished]) -> Steps[Finished]:
    order = order_of(inputs, fit)
    if usable := {name: done for name, done in needed.items() if not done.outcome.failure}:
        parameters = inputs.declarations.parameters
        fits = {n.method: inputs.relabelled(f.load()).only(parameters) for n, f in usable.items()}
        key = digest([done.key for done in usable.values()], inputs.experiment.settings.relabel)
        order = replace(order, given=Given(fits), given_key=key)
    return from_parts((yield in_parts(order, fit.traits.parts(fit.entry.options))))
