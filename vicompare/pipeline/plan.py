"""The fits that an experiment asks for, and which of them need which."""

from dataclasses import dataclass

from vicompare.config.experiment import FILE_REFERENCE, MethodEntry
from vicompare.config.schema import MAX_SEED
from vicompare.fit import Traits
from vicompare.methods import load_method
from vicompare.pipeline.inputs import Inputs
from vicompare.results.records import FitName, MethodResult


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a command wants of the fits, beyond what the config says."""

    repeats: int  # of each method but MCMC and the reference
    read_cache: bool
    write_cache: bool
    weigh: bool = True  # whether k-hat and the ELBO are wanted
    repeat_reference: bool = False  # if it is an approximation, to measure its own seed noise
    margin: float = 2  # standard errors from a verdict to its best and worst case
    quantile_errors: bool = False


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
            )
            for name, fit in self.fits.items()
            if fit.repeat == 1
        ]

    def longest_first(self, parameters: int) -> list[PlannedFit]:
        def effort(fit: PlannedFit) -> float:
            quadratic = fit.traits.quadratic(fit.entry.options)
            return fit.traits.effort * (1 + parameters / 50 if quadratic else 1)

        return sorted(self.fits.values(), key=effort, reverse=True)


def plan_fits(inputs: Inputs, request: Request) -> Plan:
    experiment, fits = inputs.experiment, []
    named = FILE_REFERENCE if experiment.reference_files else experiment.reference_method
    reference = FitName(named, 1) if named else None
    for entry in experiment.methods:
        traits = load_method(entry.method).TRAITS
        once = traits.kind == "chains" or (entry.name == named and not request.repeat_reference)
        fits += [
            PlannedFit(
                entry=entry,
                traits=traits,
                repeat=index + 1,
                seed=(experiment.settings.seed + index) % (MAX_SEED + 1),
                weigh=request.weigh,
                needs=(reference,) if reference and traits.needs_reference else (),
            )
            for index in range(1 if once else request.repeats)
        ]
    if inputs.program.simulates_data and request.repeats > 1:
        raise experiment.error(
            "repeats",
            "the program draws random numbers in `transformed data`, so each seed has another "
            "posterior and fits cannot be repeated or checked. Pass those numbers as data.",
        )
    return Plan({fit.name: fit for fit in fits}, reference)
