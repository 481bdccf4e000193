"""The keys of a config file, their types and their defaults."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AliasChoices,
    BeforeValidator,
    Field,
    model_validator,
)

from vicompare.common.sections import (
    NUMBER,
    Fraction,
    Names,
    NotNegative,
    Positive,
    Section,
    as_list,
)
from vicompare.config.method_options import Inits
from vicompare.data.table_spec import Table

MAX_SEED = 2**32 - 1
RECOMMENDED = "recommended"  # as the value of `export`


class Band(Section):
    mean_error: Positive
    sd_ratio: tuple[Positive, Positive]

    @model_validator(mode="after")
    def _contains_one(self) -> Self:
        if not self.sd_ratio[0] < 1 < self.sd_ratio[1]:
            raise ValueError("sd_ratio should be [low, high] with low < 1 < high")
        return self


class GoodBand(Band):
    mean_error: Positive = 0.25
    sd_ratio: tuple[Positive, Positive] = (0.8, 1.25)


class FairBand(Band):
    mean_error: Positive = 0.5
    sd_ratio: tuple[Positive, Positive] = (0.67, 1.5)


class Thresholds(Section):
    good: GoodBand = Field(default_factory=GoodBand)
    fair: FairBand = Field(default_factory=FairBand)

    @model_validator(mode="after")
    def _nested(self) -> Self:
        good, fair = self.good, self.fair
        if (
            good.mean_error > fair.mean_error
            or good.sd_ratio[0] < fair.sd_ratio[0]
            or good.sd_ratio[1] > fair.sd_ratio[1]
        ):
            raise ValueError("the `fair` band should contain the `good` band; widen `fair` too")
        return self


class Relabel(Section):
    by: str
    companions: Names = Field(default=[], validation_alias=AliasChoices("companions", "with"))


class PosteriorDb(Section):
    path: str
    name: str


class Tolerance(Section):
    """Changes too small to matter: in baseline sds, for `sd` as a share of it, and for
    `correlation` as a difference."""

    mean: NotNegative = 0.1
    sd: NotNegative = 0.1
    quantile: NotNegative = 0.2
    correlation: NotNegative = 0.1


class Check(Section):
    seeds: Annotated[int, Field(ge=5, le=1000), NUMBER] = 20
    false_alarm_rate: Fraction = 0.005
    tolerance: Tolerance = Field(default_factory=Tolerance)
    variables: dict[str, Tolerance] = {}


class Predictive(Section):
    log_lik: str | None = None
    observed: str | None = None
    replicates: str | None = None

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.log_lik or self.replicates):
            raise ValueError("needs `log_lik` or `replicates`, each the name of a variable")
        return self

    @property
    def name(self) -> str:
        """Under which all three are stored."""
        return self.observed or self.replicates or self.log_lik or ""


class Datasets(Section):
    files: Annotated[Names, Field(min_length=1)] | None = None
    simulate: str | None = None
    count: Annotated[int, Field(ge=1, le=100_000), NUMBER] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.files) == bool(self.simulate):
            raise ValueError("needs either `files` or `simulate`")
        if self.files and self.count:
            raise ValueError("`count` goes with `simulate`, so remove it")
        return self


class Settings(Section):
    title: str | None = None
    model: str | None = None
    data: Any = None
    table: Annotated[list[Table], BeforeValidator(as_list)] = []
    posteriordb: PosteriorDb | None = None
    seed: Annotated[int, Field(ge=0, le=MAX_SEED), NUMBER] = 123
    draws: Annotated[int, Field(ge=10, lt=2**31), NUMBER] = 4000
    repeats: Annotated[int, Field(ge=1, le=1000), NUMBER] = 1
    timeout: Annotated[float, Field(gt=0, le=2e6), NUMBER] | None = None
    variables: Annotated[Names, Field(min_length=1)] | None = None
    exclude: Names = []
    inits: Inits | None = None
    engine: Literal["compiled", "interpreted"] = "compiled"
    predictive: Predictive | None = None
    datasets: Datasets | None = None
    reference: Annotated[Names, Field(min_length=1)] | None = None
    methods: Any = None
    export: Annotated[str, Field(min_length=1)] | None = None
    relabel: Relabel | None = None
    thresholds: Thresholds = Field(default_factory=Thresholds)
    check: Check = Field(default_factory=Check)
    stanc_options: dict[str, bool | str | list[str]] = {}
    cpp_options: dict[str, bool | int | str] = {}
