"""Stan's Pathfinder, with one path or several."""

import math
import re
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from vicompare.common.sections import Count
from vicompare.config.method_options import Inits, LbfgsOptions, ResamplingOptions, keywords
from vicompare.engine.stan_run import require_rows, run_stan, stans_reason
from vicompare.fit import Array, Fit, FitFailed, Line, Problem, Trace, Traits, Weights
from vicompare.methods.failures import naming_the_cause

_PROGRESS = re.compile(r"Path \[(\d+)\] ?:[^\n]*Best ELBO[^\n]*\n\s*(\d+)([^\n]*)")
_NUMBER = re.compile(r"-?(?:nan|inf|\d+\.\d+e[-+]\d+|\d+)")  # a note may follow with no space


class Options(ResamplingOptions, LbfgsOptions):
    num_paths: Count = 4
    max_lbfgs_iters: Count | None = None
    num_single_draws: Count | None = None
    num_elbo_draws: Count = 25
    psis_resample: bool = True
    calculate_lp: bool = True
    inits: Inits | list[dict[str, Any]] | None = None
    num_threads: Count | None = None

    @property
    def threads(self) -> int:
        return self.num_threads or 1

    @property
    def resampled_by_stan(self) -> bool:
        return self.num_paths > 1 and self.psis_resample and self.calculate_lp

    def voided(self) -> dict[str, str]:
        if self.resampled_by_stan:
            return {"resample": "while `psis_resample` has Stan resample its paths"}
        voided = {"draws": "beside `num_single_draws`"} if self.num_single_draws else {}
        if self.psis_resample:
            voided["psis_resample"] = "with one path, or with `calculate_lp: false`"
        return voided

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.inits, list) and len(self.inits) != self.num_paths:
            raise ValueError(f"a list of `inits` needs one for each of {self.num_paths} paths")
        return self


TRAITS = Traits(
    advice="`history_size: 50` with `num_paths: 16`",
    rows=lambda options: options.num_paths * (options.num_single_draws or 1000),
)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    given = keywords(options, "draws", "num_threads")  # they reach Stan through the environment
    resampled = options.resampled_by_stan
    if resampled:
        given["draws"] = problem.draws
    else:
        given.setdefault("num_single_draws", math.ceil(problem.draws / options.num_paths))
    with naming_the_cause(problem, seed):
        output = run_stan(problem, "pathfinder", "pathfinder", seed, **given)

    paths = len(np.unique(output.columns.get("path__", [1])))
    lost = re.search(r"Only (\d+) of the (\d+) pathfinders succeeded", output.console)
    if resampled:
        require_rows(problem, output, problem.draws)
    elif len(output.draws) < max(paths, 1) * given["num_single_draws"]:
        raise FitFailed(f"Stan stopped early. {stans_reason(problem, output.console)}")
    # A path also dies when a generated quantity throws, and the survivors are then a biased few.
    if lost and "_rng:" in output.console:
        raise FitFailed(stans_reason(problem, output.console))
    warnings = [f"Only {lost[1]} of {lost[2]} paths succeeded."] if lost else []
    shown = ("lp__", "lp_approx__") if options.calculate_lp else ("lp_approx__",)
    known = options.calculate_lp and not resampled
    own = output.columns["lp__"] - output.columns["lp_approx__"] if known else None
    return Fit(
        output.names,
        output.draws[None],
        output.cpu_seconds,
        {name: output.columns[name][None] for name in shown},
        warnings=tuple(warnings),
        output_seconds=output.output_seconds,
        corrected=resampled,
        weigh=partial(_weigh, problem, given, seed, own),
    )


def _weigh(problem: Problem, given: dict[str, Any], seed: int, own: Array | None) -> Weights:
    """The same paths again, since resampled draws say nothing about their weights."""
    given = given | {"psis_resample": False, "calculate_lp": True, "refresh": 1}
    bare = replace(problem, kept=())
    output = run_stan(bare, "pathfinder", "weights", seed, **given)
    log_ratios = output.columns["lp__"] - output.columns["lp_approx__"]
    # A path's first draws are those that chose it, so they flatter its ELBO.
    position = np.arange(len(log_ratios)) % given.get("num_single_draws", 1000)
    fresh = log_ratios[position >= given["num_elbo_draws"]]
    if not len(fresh):
        return Weights(None, note="No k-hat or ELBO: raise `num_single_draws`.", own=own)
    return Weights(fresh, 0.0, trace=_trace(output.console), own=own)


def _trace(console: str) -> Trace | None:
    paths: dict[str, dict[float, float]] = {}
    for path, step, rest in _PROGRESS.findall(console):
        # Stan prints the two ELBO columns under each other's heading; the larger is the best.
        if elbos := _NUMBER.findall(rest)[6:8]:
            paths.setdefault(path, {})[float(step)] = max(map(float, elbos))
    lines = [Line.thinned(f"path {p}", list(row), list(row.values())) for p, row in paths.items()]
    return Trace("best ELBO so far", lines) if lines else None
