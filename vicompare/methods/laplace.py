"""Stan's Laplace approximation: a Gaussian from the curvature at the mode."""

import json
import math
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import Field

from vicompare.methods.base import Array, Fit, FitFailed, Problem, Traits, Weights
from vicompare.methods.density import Density, Unavailable
from vicompare.methods.optimize import SearchOptions, find_mode
from vicompare.methods.options import DrawingOptions
from vicompare.methods.stan_run import StanOutput, require_rows, run_stan

# Stan's Hessian comes from finite differences, which cannot tell less than this from zero.
_SMALLEST_EIGENVALUE = 1e-9


class Options(DrawingOptions):
    jacobian: bool = True
    opt_args: SearchOptions = Field(default_factory=SearchOptions)


TRAITS = Traits(
    advice="a parameterisation whose mode lies in the bulk of the posterior",
    effort=0.5,
    quadratic=lambda options: True,
)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    mode, warnings = find_mode(problem, options.opt_args, seed, options.jacobian)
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
        warnings=warnings,
        weigh=partial(_weigh, problem, output, seed, log_precision, options.jacobian),
    )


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
        "Look for parameters that the data and priors do not identify."
    )


def _weigh(
    problem: Problem, output: StanOutput, seed: int, log_precision: float, jacobian: bool
) -> Weights:
    if not jacobian:
        return Weights(None, note="No k-hat or ELBO: `jacobian: false` changes the target.")
    log_p = output.columns["log_p__"]
    log_ratios = log_p - output.columns["log_q__"]
    try:
        density = Density(problem, seed)
        best = np.argsort(-log_p)[:5]  # far-out draws may not survive the trip through a CSV
        points = density.unconstrain(output.names, output.draws[best])
        dropped = density.constant() - density.gap_to(points, log_p[best])
    except Unavailable as reason:
        return Weights(log_ratios, note=f"No ELBO: {reason}")
    return Weights(log_ratios, dropped + (density.size * math.log(2 * math.pi) - log_precision) / 2)
