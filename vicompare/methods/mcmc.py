"""One chain of NUTS. Each is a part, so that chains share the cores with other fits."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vicompare.common.sections import Count, CountOrZero, Fraction, Positive
from vicompare.config.method_options import DrawingOptions, Inits, keywords
from vicompare.engine.stan_run import run_stan
from vicompare.fit import Fit, Problem, Traits

DEFAULT_DEPTH, DEFAULT_DELTA = 10, 0.8  # Stan's `max_treedepth` and `adapt_delta`
_PER_CHAIN = ("inits", "step_size")
_STANS_WINDOWS = ("adapt_init_phase", "adapt_metric_window", "adapt_step_size")


class Options(DrawingOptions):
    chains: Annotated[Count, Field(le=1000)] = 4
    iter_warmup: CountOrZero | None = None
    iter_sampling: Count | None = None
    thin: Count | None = None
    max_treedepth: Count | None = None
    metric: Literal["diag_e", "dense_e", "unit_e"] | None = None
    inv_metric: list[Positive] | list[list[float]] | None = None
    step_size: Positive | list[Positive] | None = None
    inits: Inits | list[dict[str, Any]] | None = None
    adapt_engaged: bool | None = None
    adapt_delta: Fraction | None = None
    adapt_init_phase: CountOrZero | None = None
    adapt_metric_window: CountOrZero | None = None
    adapt_step_size: CountOrZero | None = None
    threads_per_chain: Count | None = None
    start: str | None = None
    reparameterise: bool | None = None

    @property
    def starts_from(self) -> str | None:
        return self.start

    @property
    def threads(self) -> int:
        return self.threads_per_chain or 1

    def voided(self) -> dict[str, str]:
        if self.start or self.reparameterise or self.metric == "unit_e":
            return dict.fromkeys(_STANS_WINDOWS, "here, since Stan does not adapt its metric")
        return {}

    def kept_draws(self, draws: int) -> int:
        """Of each chain, where the config asks for `draws` in all."""
        if self.iter_sampling:
            return math.ceil(self.iter_sampling / (self.thin or 1))
        return math.ceil(draws / self.chains)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in _PER_CHAIN:
            if isinstance(value := getattr(self, name), list) and len(value) != self.chains:
                raise ValueError(f"a list of `{name}` needs one for each of {self.chains} chains")
        if self.iter_warmup == 0 and self.adapt_engaged is not False:
            raise ValueError("`iter_warmup: 0` needs `adapt_engaged: false`")
        if self.draws and self.iter_sampling:
            raise ValueError("set `draws` or `iter_sampling`, not both")
        if self.start and (self.inv_metric or self.metric == "unit_e"):
            raise ValueError("`start` supplies the metric, so remove `inv_metric` or `unit_e`")
        if self.reparameterise and (self.inv_metric or self.metric == "unit_e"):
            raise ValueError("`reparameterise` learns the metric: remove `inv_metric` or `unit_e`")
        return self


TRAITS = Traits(
    kind="chains",
    advice="more `draws`, a higher `adapt_delta`, or another parameterisation",
    effort=3,
    quadratic=lambda options: options.metric == "dense_e",
    parts=lambda options: options.chains,
    rows=lambda options: options.chains * (options.iter_sampling or 0) // (options.thin or 1),
)


def fit(problem: Problem, options: Options, seed: int, first_id: int = 1, **more: Any) -> Fit:
    """With the seed, a chain's id picks its random numbers. `more` goes to `run_stan`."""
    given = keywords(options, "chains", "draws", "start", "reparameterise", "threads_per_chain")
    for name in _PER_CHAIN:
        if isinstance(given.get(name), list):
            given[name] = given[name][problem.part % options.chains]
    if options.inv_metric:
        given["inv_metric"] = np.array(options.inv_metric)
    given.setdefault("iter_sampling", options.kept_draws(problem.draws) * (options.thin or 1))
    output = run_stan(
        problem,
        "sample",
        "sample",
        seed,
        chains=1,
        chain_ids=[first_id + problem.part],
        threads_per_chain=problem.threads,
        show_progress=False,
        show_console=True,  # the task reads its progress from this
        **given,
        **more,
    )
    at_limit = output.columns["treedepth__"] >= (options.max_treedepth or DEFAULT_DEPTH)
    return Fit(
        output.names,
        output.draws[None],
        output.cpu_seconds,
        {name: values[None] for name, values in output.columns.items()},
        output_seconds=output.output_seconds,
        counts={"transitions at the maximum tree depth": int(at_limit.sum())},
    )
