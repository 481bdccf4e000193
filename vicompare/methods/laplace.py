"""Stan's Laplace approximation: a Gaussian from the curvature at the mode."""

import json
import math
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import Field

from vicompare.common.names import base_of
from vicompare.config.method_options import Inits, ResamplingOptions
from vicompare.engine.at_points import AtPoints
from vicompare.engine.stan_run import StanOutput, require_rows, run_stan
from vicompare.fit import (
    WILL_NOT_SERVE,
    Array,
    Fit,
    FitCrashed,
    FitFailed,
    Problem,
    Traits,
    Weights,
)
from vicompare.methods.failures import CROSSED, naming_the_cause
from vicompare.methods.optimize import NotConverged, SearchOptions, find_mode

# Stan's Hessian comes from finite differences, which cannot tell less than this from zero.
_SMALLEST_EIGENVALUE = 1e-9
_COLLAPSED = 1e-4


class Options(ResamplingOptions):
    jacobian: bool = True
    inits: Inits | None = None
    opt_args: SearchOptions = Field(default_factory=SearchOptions)

    def voided(self) -> dict[str, str]:
        return {} if self.opt_args.inits is None else {"inits": "beside the `inits` of `opt_args`"}


TRAITS = Traits(effort=0.5, quadratic=lambda options: True)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    mode, search = None, options.opt_args
    if search.inits is None:
        search = search.model_copy(update={"inits": options.inits})
    with naming_the_cause(problem, seed):
        try:
            mode, warnings = find_mode(problem, search, seed, options.jacobian)
            return _draw_around(mode, warnings, problem, options, seed)
        except FitFailed as failure:
            stopped = failure.output if isinstance(failure, NotConverged) else mode
            if isinstance(failure, FitCrashed) or CROSSED.search(str(failure)):
                raise
            if scale := _collapsed_scale(problem, stopped):
                raise FitFailed(
                    "There is no mode: the density grows without bound as a scale goes to zero "
                    f"({scale} where the search stopped). {WILL_NOT_SERVE}"
                ) from None
            if mode and "Exception:" in str(failure):
                raise FitFailed(
                    "The program cannot be evaluated around the point that the search reached. "
                    f"{WILL_NOT_SERVE} Stan says: {failure}"
                ) from None
            raise


def _draw_around(
    mode: StanOutput, warnings: tuple[str, ...], problem: Problem, options: Options, seed: int
) -> Fit:
    _flush_subnormals(Path(mode.result.csv_file))
    output = run_stan(
        problem,
        "laplace_sample",
        "sample",
        seed,
        mode=mode.result,
        draws=problem.draws,
        jacobian=options.jacobian,
        save_diagnostics=True,
    )
    require_rows(problem, output, problem.draws)
    hessian = np.array(
        json.loads(Path(output.result.diagnostic_file).read_text())["Hessian"], float
    )
    log_precision = _log_determinant(-hessian)
    return Fit(
        output.names,
        output.draws[None],
        mode.cpu_seconds + output.cpu_seconds,
        output_seconds=mode.output_seconds + output.output_seconds,
        warnings=warnings,
        weigh=partial(_weigh, problem, output, seed, log_precision, options.jacobian),
    )


def _flush_subnormals(path: Path) -> None:
    """CmdStan reads the mode from this file, and cannot parse a number such as 1e-320."""

    def flushed(number: re.Match[str]) -> str:
        return "0" if abs(float(number[0])) < sys.float_info.min else number[0]

    text = path.read_text(encoding="latin-1")
    path.write_text(re.sub(r"\b\d[\d.]*e-3\d\d\b", flushed, text), encoding="latin-1")


def _collapsed_scale(problem: Problem, stopped: StanOutput | None) -> str:
    """Such as "tau is 3e-12", for the smallest positive parameter if that is next to zero."""
    if stopped is None:
        return ""
    scales = problem.program.parameters_declared(r"lower\s*=\s*0\.?0*\s*[,>]")
    values = zip(stopped.draws[0], stopped.names, strict=True)
    smallest = min(((v, name) for v, name in values if base_of(name) in scales), default=None)
    return f"{smallest[1]} is {smallest[0]:.0e}" if smallest and smallest[0] < _COLLAPSED else ""


def _log_determinant(precision: Array) -> float:
    """Stan never checks its Cholesky factor, and returns plausible draws from a bad one."""
    diagonal = np.diag(precision)
    if np.isfinite(precision).all() and (diagonal > 0).all():
        root = np.sqrt(diagonal)
        eigenvalues = np.linalg.eigvalsh(precision / root / root[:, None])
        if eigenvalues[0] > _SMALLEST_EIGENVALUE:
            return float(np.log(eigenvalues).sum() + np.log(diagonal).sum())
    raise FitFailed(
        "The Hessian at the mode is not negative definite, so there is no Laplace approximation. "
        "Either the data and priors leave a parameter unidentified, or the search stopped short. "
        + WILL_NOT_SERVE
    )


def _weigh(
    problem: Problem, output: StanOutput, seed: int, log_precision: float, jacobian: bool
) -> Weights:
    if not jacobian:
        return Weights(None, note="No k-hat or ELBO: `jacobian: false` changes the target.")
    log_p = output.columns["log_p__"]
    log_ratios = log_p - output.columns["log_q__"]
    best = output.draws[[np.argmax(np.nan_to_num(log_p, nan=-np.inf))]]  # it survives rounding
    at = AtPoints.of(problem, seed)
    whole, own = (at.log_density(best, output.names, constants=c).values[0] for c in (True, False))
    if not math.isfinite(dropped := whole - own):  # by `~`, from `log_p`
        return Weights(log_ratios, note="No ELBO: its best draw has no density.", own=log_ratios)
    offset = dropped + (len(at.coordinate_names) * math.log(2 * math.pi) - log_precision) / 2
    return Weights(log_ratios, offset, own=log_ratios)
