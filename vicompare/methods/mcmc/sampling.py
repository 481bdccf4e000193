"""One chain of NUTS. Each is a part, so that chains share the cores with other fits."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vicompare.common.sections import Count, CountOrZero, Fraction, Positive
from vicompare.config.method_options import DrawingOptions, Inits, keywords
from vicompare.engine.chains import Leg, Track, read_track
from vicompare.engine.stan_run import StanOutput, run_stan
from vicompare.fit import Fit, Problem, Traits

_PER_CHAIN = ("inits", "step_size")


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

    @property
    def starts_from(self) -> str | None:
        return self.start

    @property
    def threads(self) -> int:
        return self.threads_per_chain or 1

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
        return self


TRAITS = Traits(
    kind="chains",
    advice="more `draws`, a higher `adapt_delta`, or another parameterisation",
    effort=3,
    quadratic=lambda options: options.metric == "dense_e",
    parts=lambda options: options.chains,
    rows=lambda options: options.chains * (options.iter_sampling or 0) // (options.thin or 1),
)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    leg: Leg = problem.given.state or Leg(start=None)
    given = _keywords(problem, options) | _from_start(problem, leg)
    output = run_stan(
        problem,
        "sample",
        "sample",
        seed,
        chains=1,
        chain_ids=[leg.first_id + problem.part],
        threads_per_chain=problem.threads,
        save_diagnostics=leg.traced,
        show_progress=False,
        show_console=True,  # the task reads its progress from this
        **given,
    )
    columns = output.columns
    at_limit = columns["treedepth__"] >= (options.max_treedepth or 10)
    return Fit(
        output.names,
        output.draws[None],
        output.cpu_seconds,
        {name: values[None] for name, values in columns.items()},
        warnings=output.warnings,
        output_seconds=output.output_seconds,
        counts={"transitions at the maximum tree depth": int(at_limit.sum())},
        state=_track(problem, leg, output) if problem.given.state else None,
    )


def _keywords(problem: Problem, options: Options) -> dict[str, Any]:
    given = keywords(options, "chains", "draws", "start", "threads_per_chain")
    for name in _PER_CHAIN:
        if isinstance(given.get(name), list):
            given[name] = given[name][problem.part % options.chains]
    if options.inv_metric:
        given["inv_metric"] = np.array(options.inv_metric)
    per_chain = math.ceil(problem.draws / options.chains)
    given.setdefault("iter_sampling", per_chain * (options.thin or 1))
    return given


def _from_start(problem: Problem, leg: Leg) -> dict[str, Any]:
    if leg.start is None:
        return {}
    inits, metric = problem.folder / "inits.json", problem.folder / "metric.json"
    inits.write_text(leg.start.inits_text(problem.part))
    metric.write_text(leg.start.metric_text())
    kind = "dense_e" if leg.start.inv_metric.ndim == 2 else "diag_e"
    return {"inits": str(inits), "inv_metric": str(metric), "metric": kind}


def _track(problem: Problem, leg: Leg, output: StanOutput) -> Track:
    adapted = None if leg.start else output.result.inv_metric
    metric = None if adapted is None else np.asarray(adapted[0])
    if not leg.traced:
        return Track(inv_metric=metric)
    points, gradients = read_track(next((problem.folder / "sample").glob("*diagnostic*.csv")))
    return Track(inv_metric=metric, points=points, gradients=gradients)
