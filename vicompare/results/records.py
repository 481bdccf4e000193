"""The result records. `results.json` is exactly these, so a field may be added but never changed.

A figure that does not apply is None, never 0 or NaN.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from vicompare.common.labels import Labels
from vicompare.config.schema import Thresholds
from vicompare.fit import Kind, Trace

FORMAT_VERSION = 1
GENERATOR = "vicompare"

Grade = Literal["good", "fair", "poor", "unknown"]
Standing = Literal["healthy", "caution", "untrustworthy"]


def figure(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True)
class Health:
    standing: Standing
    findings: list[str]
    remedy: str = ""
    max_rhat: float | None = None
    min_ess_bulk: float | None = None
    min_ess_tail: float | None = None
    divergences: int | None = None


@dataclass(frozen=True, kw_only=True)
class Quick:
    """How the quick reference went."""

    rounds: int
    # Settled; precise enough; out of draws; out of time; a second mode; or a round that failed.
    ending: Literal["settled", "precise", "draws", "timeout", "modes", "failure"]
    # A variable in which a chain from elsewhere stayed apart from the rest.
    apart: str | None = None


@dataclass(frozen=True, kw_only=True)
class Loo:
    observations: int
    high_k: int  # observations whose Pareto k is above its threshold
    correction: Literal["weights", "not needed", "none"]  # for being an approximation
    elpd: float | None = None  # None if it is withheld
    se: float | None = None
    difference: float | None = None  # from the reference's
    difference_se: float | None = None
    note: str = ""


class FitName(NamedTuple):
    method: str  # the entry's name
    repeat: int


@dataclass(frozen=True)
class VariableResult:
    variable: str
    mean: float | None = None
    median: float | None = None
    sd: float | None = None
    mad: float | None = None
    q5: float | None = None
    q95: float | None = None
    mcse_mean: float | None = None
    mcse_sd: float | None = None
    mcse_q5: float | None = None
    mcse_q95: float | None = None
    rhat: float | None = None
    ess_bulk: float | None = None
    ess_tail: float | None = None
    nan_draws: int = 0
    mean_error: float | None = None
    mean_error_se: float | None = None
    sd_ratio: float | None = None
    sd_ratio_se: float | None = None
    wasserstein: float | None = None
    # What stands in for the mean and sd where the tail is too heavy for them to settle.
    centre: float | None = None
    width: float | None = None
    mcse_centre: float | None = None
    mcse_width: float | None = None
    tail_index: float | None = None
    heavy_tail: bool = False
    by_bulk: bool = False  # its errors are those of the centre and width


@dataclass(frozen=True)
class FitResult:
    method: str
    repeat: int
    seed: int | None
    status: Literal["ok", "failed"]
    verdict: Grade | Literal["reference"] | None = None
    # The verdicts at either end of the Monte Carlo error. They differ for a borderline fit.
    best_case: Grade | None = None
    worst_case: Grade | None = None
    max_mean_error: float | None = None
    min_sd_ratio: float | None = None
    max_sd_ratio: float | None = None
    max_wasserstein: float | None = None
    max_corr_error: float | None = None
    khat: float | None = None
    khat_threshold: float | None = None
    elbo: float | None = None
    elbo_se: float | None = None
    draws: int | None = None
    unique_draws: int | None = None
    cpu_seconds: float | None = None
    cached: bool = False
    reason: str = ""  # why it failed, or why it is not good
    advice: str = ""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # why a figure is missing
    health: Health | None = None
    trace: Trace | None = None
    counts: dict[str, int] = field(default_factory=dict)
    densities: list[VariableResult] = field(default_factory=list)  # lp__ and lp_approx__
    variables: list[VariableResult] = field(default_factory=list)
    output_seconds: float | None = None  # not part of cpu_seconds
    effective_share: float | None = None  # of the draws, by their importance weights
    findings: list[str] = field(default_factory=list)  # what it learnt of the program
    start: str | None = None  # the entry whose fit its chains began at
    quick: Quick | None = None
    loo: Loo | None = None
    timed_out: bool = False
    reparameterised: bool = False  # its chains ran in learned coordinates

    @property
    def name(self) -> FitName:
        return FitName(self.method, self.repeat)

    @property
    def borderline(self) -> bool:
        return self.best_case != self.worst_case

    @property
    def min_ess(self) -> float | None:
        """The least bulk or tail ESS of any parameter or reported variable."""
        sizes = (self.health.min_ess_bulk, self.health.min_ess_tail) if self.health else ()
        return min(filter(None, sizes), default=None)

    @property
    def elpd_loo(self) -> float | None:
        return self.loo.elpd if self.loo else None

    @property
    def elpd_loo_se(self) -> float | None:
        return self.loo.se if self.loo else None

    @property
    def khat_flagged(self) -> bool:
        """An infinite k-hat is stored as a threshold with no figure."""
        return self.khat_threshold is not None and (
            self.khat is None or self.khat > self.khat_threshold
        )

    def cell(self, column: str) -> Any:
        """Its value in a CSV file, which unlike JSON can hold an infinite k-hat."""
        if column == "khat" and self.khat is None and self.khat_flagged:
            return "Inf"
        return getattr(self, column)

    @property
    def message(self) -> str:
        doubt = (
            f"Borderline: from {self.best_case} to {self.worst_case}." if self.borderline else ""
        )
        parts = [doubt, self.reason, self.advice, *self.warnings, *self.findings, *self.notes]
        return " ".join(filter(None, [*parts, self.loo.note if self.loo else ""]))


@dataclass(frozen=True)
class MethodResult:
    name: str
    method: str | None  # None for draws read from files
    kind: Kind
    recommendable: bool
    sweep: str = ""  # the entry whose sweep it is one setting of
    written: str = ""  # that setting as an entry of its own
    confirmed: bool | None = None  # at fresh seeds, if it was a sweep's winner


@dataclass(frozen=True)
class Pair:
    first: str
    second: str
    correlation: float


@dataclass(frozen=True)
class Provenance:
    command: str
    created: str
    config_file: str
    config: dict[str, Any]
    program: dict[str, str]  # file name to text
    hashes: dict[str, str]
    versions: dict[str, str]


@dataclass(frozen=True)
class Results:
    title: str
    provenance: Provenance
    reference: str | None
    methods: list[MethodResult]
    fits: list[FitResult]
    pairs: list[Pair]  # the most correlated in the reference
    files: list[str] = field(default_factory=list)  # those that a later run may replace
    format_version: int = FORMAT_VERSION
    generator: str = GENERATOR
    engine: str = "compiled"
    suggested: str = "fixed_sample"  # the method to try if none is good
    notes: list[str] = field(default_factory=list)  # on the data and the engine
    levels: dict[str, list[str]] = field(default_factory=dict)  # each factor's labels, by code
    labels: Labels = field(default_factory=Labels)  # the names of groups and columns

    @property
    def thresholds(self) -> Thresholds:
        return Thresholds.model_validate(self.provenance.config["thresholds"])

    @property
    def variables(self) -> list[str]:
        rows = max((fit.variables for fit in self.fits), key=len, default=[])
        return [row.variable for row in rows]

    def fits_of(self, name: str) -> list[FitResult]:
        return [fit for fit in self.fits if fit.method == name]

    @property
    def reference_fit(self) -> FitResult | None:
        return self.fits_of(self.reference)[0] if self.reference else None

    @property
    def is_quick(self) -> bool:
        return bool(self.reference_fit and self.reference_fit.quick)

    @property
    def is_judged(self) -> bool:
        """Whether there is a reference, and errors against it mean something."""
        fit = self.reference_fit
        if fit and fit.quick and any(other.verdict == "poor" for other in self.fits):
            return True  # chains that are too short to be trusted can still prove a gross error
        return bool(fit and fit.health and fit.health.standing != "untrustworthy")
