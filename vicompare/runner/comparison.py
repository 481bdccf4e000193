"""Fit every method of a study and judge each against the reference. `run` and `check` share it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

from vicompare.config.experiment import FILE_REFERENCE
from vicompare.methods.base import Fit
from vicompare.metrics import arviz
from vicompare.metrics.relabel import component_columns, relabel
from vicompare.names import base_of
from vicompare.results.assessment import Assessor, Candidate
from vicompare.results.records import FitResult, MethodResult, Pair
from vicompare.runner import isolation, preflight
from vicompare.runner.fitting import FinishedFit, Fitter, Plan, PlannedFit, plan_fits
from vicompare.runner.reference_files import check_shapes, read_reference
from vicompare.runner.session import Session
from vicompare.runner.study import Study
from vicompare.storage import cache_dir, scratch_folder
from vicompare.toolchain.programs import compile_program

# Called with each fit's record, its draws unless it failed, and its log.
Observer = Callable[[FitResult, Fit | None, str | None], None]


@dataclass(frozen=True)
class Comparison:
    reference: str | None
    methods: list[MethodResult]
    fits: list[FitResult]
    pairs: list[Pair]
    lasting: bool  # no timeout or crash had a hand in it


def compare_methods(
    study: Study,
    session: Session,
    plan: Plan,
    observer: Observer = lambda record, fit, log: None,
    *,
    margin: float = 2,
    quantile_errors: bool = False,
) -> Comparison:
    experiment, progress = study.experiment, session.progress
    planned = plan_fits(study, plan.repeats, plan.repeat_reference)
    preflight.check_memory(study, 1)
    isolation.warm_up()
    from_files = read_reference(study) if experiment.reference_files else None
    executable = session.submit(
        compile_program, study.program, study.toolchain, session.jobs, progress
    ).result()

    with ExitStack() as stack:
        data_file = stack.enter_context(scratch_folder(cache_dir("scratch"), "run-")) / "data.json"
        data_file.write_bytes(study.data)
        judge = _Judge(study, observer, from_files, margin, quantile_errors)
        parameters = 1
        if (names := preflight.probe(study, executable, data_file)) is not None:
            judge.learn_names(names)
            parameters = sum(base_of(name) in study.declarations.parameters for name in names)
            preflight.check_memory(study, len(names))
            preflight.warn_of_cost(study, parameters, progress)

        fitter = Fitter(study, session, plan, executable, data_file)
        stack.callback(fitter.abandon)
        label = f"Fitting {experiment.path.name}"
        report_step = stack.enter_context(progress.counting(label, len(planned)))
        first = [fit for fit in planned if fit.entry.name == experiment.reference_method][:1]
        fitter.start([fit for fit in planned if not fit.traits.needs_reference], parameters)
        arviz.array_stats()  # imported while the first fits run

        def assess_all(fits: Sequence[PlannedFit]) -> None:
            for fit, finished in fitter.as_finished(fits):
                report_step(_describe(judge.assess(fit, finished), plan.repeats))

        assess_all(first)
        fitter.start(
            [fit for fit in planned if fit.traits.needs_reference], parameters, judge.reference
        )
        assess_all([fit for fit in planned if fit not in first])
    return judge.comparison(planned)


def _describe(record: FitResult, repeats: int) -> str:
    name = record.method + f" (seed {record.seed})" * (repeats > 1)
    ending = "failed" if record.status == "failed" else f"{record.cpu_seconds:.3g} s"
    return f"{name}: {ending}{', cached' * record.cached}"


class _Judge:
    """The variables' names come from the probe, or failing that from the first fit to succeed."""

    def __init__(
        self,
        study: Study,
        observer: Observer,
        from_files: Fit | None,
        margin: float,
        quantiles: bool,
    ) -> None:
        self._study, self._observer = study, observer
        self._margin, self._quantiles = margin, quantiles
        self._from_files = from_files
        self._assessor: Assessor | None = None
        self._records: dict[tuple[str, int], FitResult] = {}
        self._lasting = True
        self.reference = from_files

    def learn_names(self, names: Sequence[str]) -> None:
        study = self._study
        variables = preflight.choose_variables(study, names)
        thresholds, parameters = study.experiment.settings.thresholds, study.declarations.parameters
        self._assessor = Assessor(variables, parameters, thresholds, self._margin, self._quantiles)
        if self._from_files:
            check_shapes(study, self._from_files, names, variables)
            self.reference = fit = self._relabelled(self._from_files)
            candidate = Candidate(FitResult(FILE_REFERENCE, 1, None, "ok"), fit, "chains")
            self._record(self._assessor.assess_reference(candidate), fit, None)

    def assess(self, planned: PlannedFit, finished: FinishedFit) -> FitResult:
        entry, traits, outcome = planned.entry, planned.traits, finished.outcome
        self._lasting &= outcome.lasting
        record = FitResult(
            entry.name, planned.repeat, planned.seed, "ok", cached=not planned.futures
        )
        if finished.fit is None:
            failed = replace(record, status="failed", reason=outcome.failure)
            return self._record(failed, None, outcome.log)
        if self._assessor is None:
            self.learn_names(finished.fit.names)
        assert self._assessor is not None
        fit = self._relabelled(finished.fit)
        candidate = Candidate(
            record, fit, traits.kind, traits.factorised(entry.options), traits.advice
        )
        if entry.name != self._study.experiment.reference_method or planned.repeat > 1:
            return self._record(self._assessor.assess(candidate), fit, outcome.log)
        self.reference = fit
        return self._record(self._assessor.assess_reference(candidate), fit, outcome.log)

    def comparison(self, planned: Sequence[PlannedFit]) -> Comparison:
        reference = self._study.experiment.reference_method
        methods = [
            MethodResult(
                fit.entry.name,
                fit.entry.method,
                fit.traits.kind,
                fit.traits.kind == "independent"
                and not fit.traits.needs_reference
                and fit.entry.name != reference,
            )
            for fit in planned
            if fit.repeat == 1
        ]
        order = [(fit.entry.name, fit.repeat) for fit in planned]
        if self._from_files and self._assessor:
            reference = FILE_REFERENCE
            methods.insert(0, MethodResult(FILE_REFERENCE, None, "chains", False))
            order.insert(0, (FILE_REFERENCE, 1))
        pairs = self._assessor.pairs if self._assessor else []
        return Comparison(
            reference, methods, [self._records[k] for k in order], pairs, self._lasting
        )

    def _relabelled(self, fit: Fit) -> Fit:
        if (spec := self._study.experiment.settings.relabel) is None:
            return fit
        return replace(
            fit, draws=relabel(fit.draws, component_columns(fit.names, spec.by, spec.companions))
        )

    def _record(self, record: FitResult, fit: Fit | None, log: str | None) -> FitResult:
        self._records[record.method, record.repeat] = record
        self._observer(record, fit, log)
        return record
