"""What Stan's two ADVI families share."""

import math
from functools import partial
from typing import Any

import numpy as np

from vicompare.common.sections import Count, Positive
from vicompare.config.method_options import Inits, ResamplingOptions, keywords
from vicompare.engine.density import Density, Unavailable
from vicompare.engine.stan_run import StanOutput, require_rows, run_stan
from vicompare.fit import WILL_NOT_SERVE, Array, Fit, FitFailed, Line, Problem, Trace, Weights
from vicompare.methods.failures import naming_the_cause

_NOT_CONVERGED = "ADVI reached its iteration limit and may not have converged."
_SMALLER_STEP = "Try a smaller `eta`, or let Stan choose it."


class AdviOptions(ResamplingOptions):
    iter: Count | None = None
    grad_samples: Count | None = None
    elbo_samples: Count | None = None
    eta: Positive | None = None
    adapt_engaged: bool | None = None
    adapt_iter: Count | None = None
    tol_rel_obj: Positive | None = None
    eval_elbo: Count | None = None
    inits: Inits | None = None
    require_converged: bool = False

    def voided(self) -> dict[str, str]:
        if self.adapt_engaged is False:
            return {"adapt_iter": "with `adapt_engaged: false`"}
        return {"eta": "without `adapt_engaged: false`, since Stan chooses its own"}


def fit_advi(problem: Problem, options: AdviOptions, seed: int, family: str) -> Fit:
    given: dict[str, Any] = keywords(options) | {"draws": problem.draws, "require_converged": False}
    own_step = options.adapt_engaged is False
    with naming_the_cause(problem, seed, if_lost=_SMALLER_STEP if own_step else WILL_NOT_SERVE):
        output = run_stan(
            problem, "variational", "advi", seed, algorithm=family, save_diagnostics=True, **given
        )
        require_rows(problem, output, problem.draws + 1)
    converged = "may not have converged" not in output.console
    if options.require_converged and not converged:
        raise FitFailed(_NOT_CONVERGED)
    return Fit(
        output.names,
        output.draws[None, 1:],  # the first row is the approximation's centre, not a draw
        output.cpu_seconds,
        trace=_trace(problem),
        warnings=() if converged else (_NOT_CONVERGED,),
        output_seconds=output.output_seconds,
        weigh=partial(_weigh, problem, output, seed, family == "meanfield"),
    )


def _trace(problem: Problem) -> Trace | None:
    text = next((problem.folder / "advi").glob("*diagnostic.csv")).read_text(errors="replace")
    rows = [line.split(",") for line in text.splitlines() if line[:1].isdigit()]
    steps, values = [float(row[0]) for row in rows], [float(row[-1]) for row in rows]
    return Trace("ELBO", [Line.thinned("", steps, values)]) if rows else None


def _weigh(problem: Problem, output: StanOutput, seed: int, diagonal: bool) -> Weights:
    log_p, log_g = output.columns["log_p__"][1:], output.columns["log_g__"][1:]
    ratios = log_p - log_g
    try:
        density = Density(problem, seed)
        points = density.unconstrain(output.names, output.draws)
        log_scale, error = log_determinant(points[1:] - points[0], -2 * log_g, diagonal)
    except FitFailed as reason:
        return Weights(ratios, note=f"No ELBO. {reason}", own=ratios)
    return Weights(ratios, log_scale + density.size * math.log(2 * math.pi) / 2, error, own=ratios)


def log_determinant(deviations: Array, squared_norms: Array, diagonal: bool) -> tuple[float, float]:
    """log |det L| and its standard error, from rows L z and the |z|^2 of their standard normals.

    Stan does not write L. The rows' scatter matrix is L W L' with W Wishart, and log det W is
    its known log trace times the dimension, plus a small term with known mean and variance.
    """
    from scipy.special import digamma, polygamma  # it would slow reading a config

    count, size = deviations.shape
    if not diagonal and count < 2 * size:
        raise Unavailable("A full-rank fit needs at least twice as many draws as parameters.")
    spread = np.abs(deviations).max(axis=0)
    if not (spread > 0).all():
        raise Unavailable("The draws of a parameter do not vary in the digits that Stan writes.")
    scaled = deviations / spread
    if diagonal:
        log_scatter, freedom = np.log((scaled**2).sum(axis=0)).sum(), np.full(size, count / 2)
    else:
        pivots = np.abs(np.diag(np.linalg.qr(scaled, mode="r")))
        if pivots.min() < 1e-9:
            raise Unavailable("The approximation is too close to singular to recover its scale.")
        log_scatter, freedom = 2 * np.log(pivots).sum(), (count - np.arange(size)) / 2
    total = count * size / 2
    log_wishart = size * (np.log(squared_norms.sum()) - digamma(total)) + digamma(freedom).sum()
    variance = polygamma(1, freedom).sum() - size**2 * polygamma(1, total)
    estimate = np.log(spread).sum() + (log_scatter - log_wishart) / 2
    return float(estimate), math.sqrt(max(variance, 0)) / 2
