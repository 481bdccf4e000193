"""A whole comparison, stage by stage. `run`, `baseline` and `check` all go through it."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial

from vicompare.config.experiment import FILE_REFERENCE
from vicompare.execution.graph import Workplace, run_graph
from vicompare.execution.pool import Pool
from vicompare.execution.task import Files, Posterior
from vicompare.judging.assessment import Assessor, Candidate
from vicompare.judging.judge import Entrant, Judge, Observer
from vicompare.metrics import arviz
from vicompare.pipeline import preflight
from vicompare.pipeline.finished import Finished
from vicompare.pipeline.inputs import Inputs
from vicompare.pipeline.jobs import jobs_for
from vicompare.pipeline.plan import Plan, PlannedFit, Request, plan_fits
from vicompare.pipeline.reference_files import check_shapes, read_reference
from vicompare.results.records import FitName, FitResult, MethodResult, Pair
from vicompare.storage import cache_dir, scratch_folder
from vicompare.toolchain.programs import compile_program


@dataclass(frozen=True, kw_only=True)
class Comparison:
    reference: str | None
    methods: list[MethodResult]
    fits: list[FitResult]
    pairs: list[Pair]
    lasting: bool  # no timeout or crash had a hand in it


def compare_methods(
    inputs: Inputs, pool: Pool, request: Request, observer: Observer = lambda *seen: None
) -> Comparison:
    plan = plan_fits(inputs, request)
    preflight.check_memory(inputs, 1)
    pool.server.start()
    from_files = read_reference(inputs)
    judge = Judge(partial(_assessor, inputs, request, from_files), plan.reference, observer)
    with compiled(inputs, pool, request) as place:
        names = preflight.probe(inputs, place.files)
        if names is not None:
            judge.assessor(names)
        parameters = preflight.check_size(inputs, names, pool.progress)
        lasting = True
        for name, finished in _fit(plan, inputs, from_files, parameters, place, pool):
            lasting &= finished.outcome.lasting
            judge.take(_entrant(inputs, name, plan.fits.get(name), finished))
    return _comparison(plan, judge, lasting)


@contextmanager
def compiled(inputs: Inputs, pool: Pool, request: Request) -> Iterator[Workplace]:
    """The executable, and a scratch folder with the data in it."""
    building = pool.submit(
        compile_program, inputs.program, inputs.toolchain, pool.jobs, pool.progress
    )
    executable = building.result()
    with scratch_folder(cache_dir("scratch"), "run-") as folder:
        (folder / "data.json").write_bytes(inputs.data)
        yield Workplace(
            posterior=Posterior(inputs.program, inputs.declarations.parameters, inputs.kept),
            files=Files(executable=executable, data=folder / "data.json"),
            folder=folder,
            key=inputs.key,
            read_cache=request.read_cache,
            write_cache=request.write_cache,
        )


def _fit(
    plan: Plan,
    inputs: Inputs,
    from_files: Finished | None,
    parameters: int,
    place: Workplace,
    pool: Pool,
) -> Iterator[tuple[FitName, Finished]]:
    known = {FitName(FILE_REFERENCE, 1): from_files} if from_files else {}
    graph = run_graph(jobs_for(plan, inputs, parameters), known, place, pool)
    unseen = dict(known)
    repeated = any(name.repeat > 1 for name in plan.fits)
    label = f"Fitting {inputs.experiment.path.name}"
    with closing(graph), pool.progress.counting(label, len(plan.fits)) as report_step:
        arviz.import_soon()
        for name, finished in graph:
            seed = f" (seed {plan.fits[name].seed})" if repeated else ""
            report_step(f"{name.method}{seed}: {_ending(finished)}")
            yield name, finished
            # Files come after a fit, which has the variables' names even if the probe failed.
            if unseen and not finished.outcome.failure:
                yield unseen.popitem()
    yield from unseen.items()


def _ending(finished: Finished) -> str:
    ending = "failed" if finished.outcome.failure else f"{finished.outcome.cpu_seconds:.3g} s"
    return f"{ending}, cached" if finished.cached else ending


def _assessor(
    inputs: Inputs, request: Request, from_files: Finished | None, names: Sequence[str]
) -> Assessor:
    variables = preflight.choose_variables(inputs, names)
    if from_files:
        check_shapes(inputs, from_files.load(), names, variables)
    return Assessor(
        variables,
        inputs.declarations.parameters,
        inputs.experiment.settings.thresholds,
        margin=request.margin,
        quantile_errors=request.quantile_errors,
    )


def _entrant(
    inputs: Inputs, name: FitName, planned: PlannedFit | None, finished: Finished
) -> Entrant:
    """`planned` is None for draws from files."""
    failure = finished.outcome.failure
    record = FitResult(
        *name,
        seed=planned.seed if planned else None,
        status="failed" if failure else "ok",
        reason=failure,
        cached=finished.cached,
    )

    def candidate() -> Candidate:
        fit = inputs.relabelled(finished.load())
        if planned is None:
            return Candidate(record, fit, "chains")
        factorised = planned.traits.factorised(planned.entry.options)
        return Candidate(record, fit, planned.traits.kind, factorised, planned.traits.advice)

    return Entrant(
        record=record, log=finished.outcome.log if planned else None, candidate=candidate
    )


def _comparison(plan: Plan, judge: Judge, lasting: bool) -> Comparison:
    methods, order = plan.methods, list(plan.fits)
    if plan.reference and plan.reference not in plan.fits:
        methods.insert(0, MethodResult(FILE_REFERENCE, None, "chains", recommendable=False))
        order.insert(0, plan.reference)
    return Comparison(
        reference=plan.reference.method if plan.reference else None,
        methods=methods,
        fits=[judge.records[name] for name in order],
        pairs=judge.pairs,
        lasting=lasting,
    )
