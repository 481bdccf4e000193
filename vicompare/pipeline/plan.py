"""The fits that an experiment asks for, and which of them need which."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from statistics import fmean

from vicompare.config.entries import MethodEntry
from vicompare.config.experiment import FILE_REFERENCE
from vicompare.config.method_options import BEST
from vicompare.config.schema import MAX_SEED
from vicompare.execution.graph import Order
from vicompare.execution.task import Call
from vicompare.fit import Traits
from vicompare.methods import load_method
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.results.records import FitName, FitResult, MethodResult

FRESH_SEEDS = 5
_MOST_TRIED = 4  # settings of one sweep; with more, one would pass by luck


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a command wants of the fits, beyond what the config says."""

    repeats: int  # of each method but MCMC and the reference
    read_cache: bool
    cache_from: float = 0  # the CPU seconds from which a fit is worth caching
    weigh: bool = True  # whether k-hat, the ELBO and LOO are wanted
    outputs: bool = True  # and the values that `predictive` names
    repeat_reference: bool = False  # if it is an approximation, to measure its own seed noise
    margin: float = 2  # standard errors from a verdict to its best and worst case
    quantile_errors: bool = False
    settle: bool = True  # the quick reference stops at settled verdicts, and not at a precision
    confirm: bool = True  # a sweep's winner, at fresh seeds


@dataclass(frozen=True, kw_only=True)
class PlannedFit:
    entry: MethodEntry
    traits: Traits
    repeat: int
    seed: int
    weigh: bool
    needs: tuple[FitName, ...]

    @property
    def name(self) -> FitName:
        return FitName(self.entry.name, self.repeat)

    @property
    def resamples(self) -> bool:
        return bool(getattr(self.entry.options, "resample", False))

    def again(self, repeat: int) -> "PlannedFit":
        return replace(
            self, repeat=repeat, seed=(self.seed + repeat - self.repeat) % (MAX_SEED + 1)
        )


@dataclass(frozen=True)
class Plan:
    fits: dict[FitName, PlannedFit]
    reference: FitName | None

    @property
    def methods(self) -> list[MethodResult]:
        return [
            MethodResult(
                name=fit.entry.name,
                method=fit.entry.method,
                kind=fit.traits.kind,
                recommendable=fit.traits.kind == "independent"
                and not fit.traits.needs_reference
                and name != self.reference,
                sweep=fit.entry.sweep,
                written=fit.entry.written,
            )
            for name, fit in self.fits.items()
            if fit.repeat == 1
        ]

    def including(self, fits: list[PlannedFit]) -> "Plan":
        return replace(self, fits=self.fits | {fit.name: fit for fit in fits})

    def longest_first(self, parameters: int) -> list[PlannedFit]:
        """But ahead of all, those that others wait for."""

        def effort(fit: PlannedFit) -> float:
            quadratic = fit.traits.quadratic(fit.entry.options)
            return fit.traits.effort * (1 + parameters / 50 if quadratic else 1)

        needed = {name for fit in self.fits.values() for name in fit.needs}
        return sorted(self.fits.values(), key=lambda f: (f.name in needed, effort(f)), reverse=True)


def plan_fits(inputs: Inputs, request: Request) -> Plan:
    experiment, fits = inputs.experiment, []
    swept = request.confirm and any(entry.sweep for entry in experiment.methods)
    if inputs.program.simulates_data and (request.repeats > 1 or swept):
        raise experiment.error(
            "repeats",
            "the program draws random numbers in `transformed data`, so each seed has another "
            "posterior and fits cannot be repeated or checked. Pass those numbers as data.",
        )
    named = FILE_REFERENCE if experiment.reference_files else experiment.reference_method
    reference = FitName(named, 1) if named else None
    for entry in experiment.methods:
        traits = load_method(entry.method).TRAITS
        once = traits.kind == "chains" or (entry.name == named and not request.repeat_reference)
        first = PlannedFit(
            entry=entry,
            traits=traits,
            repeat=1,
            seed=experiment.settings.seed,
            weigh=request.weigh,
            needs=(reference,) if reference and traits.needs_reference else (),
        )
        fits += [first.again(repeat + 1) for repeat in range(1 if once else request.repeats)]
    plan = Plan({fit.name: fit for fit in _with_starts(fits, request)}, reference)
    try:
        TopologicalSorter({name: fit.needs for name, fit in plan.fits.items()}).prepare()
    except CycleError as cycle:
        circle = " needs ".join(name.method for name in reversed(cycle.args[1]))
        raise experiment.error("methods", f"{circle}. Choose another `start`.") from None
    return plan


def _with_starts(fits: list[PlannedFit], request: Request) -> list[PlannedFit]:
    """With the needs of warm starts and of the quick reference, and the ELBOs to choose by."""
    approximations = [
        fit.name for fit in fits if fit.traits.kind == "independent" and not fit.needs
    ]
    firsts = tuple(name for name in approximations if name.repeat == 1)
    choosing = any(fit.entry.quick or fit.entry.options.starts_from == BEST for fit in fits)
    names = {fit.entry.name for fit in fits}

    def completed(fit: PlannedFit) -> PlannedFit:
        if fit.entry.quick:
            return replace(fit, needs=tuple(approximations) if request.settle else firsts)
        if start := fit.entry.options.starts_from:
            named = start in names and (start, fit.entry.name) != (BEST, BEST)
            return replace(fit, needs=(FitName(start, 1),) if named else firsts)
        return replace(fit, weigh=True) if choosing and fit.name in firsts else fit

    return list(map(completed, fits))


def confirmations(
    plan: Plan, records: Mapping[FitName, FitResult], repeats: int
) -> list[PlannedFit]:
    """The fits that come next: for each sweep with no confirmed winner, its cheapest hope.

    The best of many noisy fits flatters, so it is fitted again at fresh seeds.
    """
    sweeps: dict[str, list[list[FitResult]]] = {}
    for method in plan.methods:
        if method.sweep and method.recommendable:
            fits = [record for name, record in records.items() if name.method == method.name]
            sweeps.setdefault(method.sweep, []).append(fits)
    more = []
    for settings in sweeps.values():
        tried = [fits for fits in settings if len(fits) > repeats]
        hopes = [fits for fits in settings if _all_good(fits)]
        if not hopes or any(map(_all_good, tried)) or len(tried) >= _MOST_TRIED:
            continue
        cheapest = min(hopes, key=lambda fits: fmean(fit.cpu_seconds or 0 for fit in fits))
        first = plan.fits[FitName(cheapest[0].method, 1)]
        more += [first.again(repeats + 1 + index) for index in range(FRESH_SEEDS)]
    return more


def confirmed(fits: list[FitResult], repeats: int) -> bool | None:
    return _all_good(fits) if len(fits) > repeats else None


def _all_good(fits: list[FitResult]) -> bool:
    return all(fit.verdict == "good" for fit in fits)


def order_of(inputs: Inputs, fit: PlannedFit) -> Order:
    call = Call(
        method=fit.entry.method,
        options=fit.entry.options.model_dump(exclude_none=True, exclude={"resample"}),
        draws=inputs.draws_of(fit.entry),
        seed=fit.seed,
        weigh=fit.weigh or fit.resamples,
    )
    timeout = inputs.experiment.settings.timeout
    return Order(
        call=call, timeout=timeout, threads=fit.entry.options.threads, label=fit.entry.name
    )


def in_parts(order: Order, count: int) -> list[Order]:
    return [replace(order, call=replace(order.call, part=part)) for part in range(count)]
