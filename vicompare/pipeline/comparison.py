"""A whole comparison, stage by stage. Every command that fits goes through it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from vicompare.common.progress import Progress
from vicompare.config.experiment import FILE_REFERENCE
from vicompare.execution.graph import Workplace
from vicompare.execution.pool import Pool
from vicompare.execution.task import Files, Posterior
from vicompare.judging.assessment import Assessor
from vicompare.judging.description import Describer
from vicompare.judging.judge import Judge, Observer
from vicompare.metrics import arviz
from vicompare.pipeline.executable import Built, build
from vicompare.pipeline.fits.outcomes import Finished
from vicompare.pipeline.fits.runner import Fitting
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.inputs.reference_files import check_shapes, read_reference
from vicompare.pipeline.plan import Plan, Request, confirmations, confirmed, plan_fits
from vicompare.pipeline.preflight import limits
from vicompare.pipeline.preflight.probe import choose_variables, probe_program
from vicompare.results.records import FitResult, MethodResult, Pair

_ARVIZ = "arviz_stats.base"  # loaded into the server where its forks need it


@dataclass(frozen=True, kw_only=True)
class Comparison:
    reference: str | None
    methods: list[MethodResult]
    fits: list[FitResult]
    pairs: list[Pair]
    built: Built
    sizes: dict[str, int]  # of each parameter
    names: tuple[str, ...]  # of the kept variables' elements
    lasting: bool  # no timeout or crash had a hand in it


def compare_methods(
    inputs: Inputs,
    pool: Pool,
    request: Request,
    observer: Observer = lambda *seen: None,
    *,
    built: Built | None = None,
    progress: Progress | None = None,
) -> Comparison:
    plan, progress = plan_fits(inputs, request), progress or pool.progress
    limits.check_memory(inputs, 1)
    pool.server.start([_ARVIZ] if inputs.predicted and request.weigh else [])
    from_files = read_reference(inputs)
    built = built or pool.wait_for(partial(build, inputs, pool), chore=arviz.array_stats)
    judge = Judge(partial(_assessor, inputs, request, from_files), plan.reference, observer)
    with workplace(inputs, built, pool, request) as place:
        probe = probe_program(inputs, place.files)
        if probe.names is not None:
            judge.assessor(probe.names)
        limits.check_size(inputs, probe, progress)
        fitting = Fitting(inputs, request, place, pool, progress, from_files)
        fits = plan.longest_first(sum(probe.sizes.values()))
        while fits:
            for entrant in fitting.run(fits):
                judge.take(entrant)
            plan = plan.including(fits)
            fits = confirmations(plan, judge.records, request.repeats) if request.confirm else []
    return Comparison(
        reference=plan.reference.method if plan.reference else None,
        methods=(methods := _methods(plan, judge, request)),
        fits=_in_order(judge, methods),
        pairs=judge.pairs,
        built=built,
        sizes=probe.sizes,
        names=probe.names or (),
        lasting=fitting.lasting,
    )


@contextmanager
def workplace(inputs: Inputs, built: Built, pool: Pool, request: Request) -> Iterator[Workplace]:
    """A scratch folder with the data in it."""
    parameters, stanc = inputs.declarations.parameters, inputs.toolchain.stanc(pool.progress)
    with pool.scratch() as folder:
        (folder / "data.json").write_bytes(inputs.data)
        yield Workplace(
            posterior=Posterior(inputs.program, parameters, inputs.kept, built.interpreted),
            files=Files(executable=built.executable, stanc=stanc, data=folder / "data.json"),
            folder=folder,
            key=partial(inputs.key, built.identity),
            read_cache=request.read_cache,
            cache_from=request.cache_from,
            chore=arviz.array_stats,  # its import takes longer than a small program's fits
        )


def _assessor(
    inputs: Inputs, request: Request, from_files: Finished | None, names: Sequence[str]
) -> Assessor:
    variables = choose_variables(inputs, names)
    if from_files:
        check_shapes(inputs, from_files.load(), names, variables)
    describer = Describer(
        variables=variables,
        parameters=inputs.declarations.parameters,
        quantile_errors=request.quantile_errors,
    )
    return Assessor(describer, inputs.experiment.settings.thresholds, margin=request.margin)


def _methods(plan: Plan, judge: Judge, request: Request) -> list[MethodResult]:
    methods = []
    if plan.reference and plan.reference not in plan.fits:
        methods.append(MethodResult(FILE_REFERENCE, None, "chains", recommendable=False))
    for method in plan.methods:
        fits = [fit for fit in judge.records.values() if fit.method == method.name]
        methods.append(replace(method, confirmed=confirmed(fits, request.repeats)))
    return methods


def _in_order(judge: Judge, methods: Sequence[MethodResult]) -> list[FitResult]:
    position = {method.name: index for index, method in enumerate(methods)}
    return sorted(judge.records.values(), key=lambda fit: (position[fit.method], fit.repeat))
