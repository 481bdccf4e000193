"""Gaussian VI on fixed draws: the ELBO becomes an ordinary function, maximised by L-BFGS.

Giordano, Ingram and Broderick (2024) analyse the idea; the held-out draws follow Gianniotis,
Schnörr, Molkenthin and Bora (2016).
"""

import math
from collections import deque
from dataclasses import dataclass, field
from itertools import islice
from typing import Annotated

import numpy as np
from pydantic import Field

from vicompare.common.sections import Count
from vicompare.config.method_options import GaussianFamily, Inits, ResamplingOptions
from vicompare.engine.budget import Budget
from vicompare.engine.density import Density
from vicompare.engine.gaussian_fitting import GaussianFitting
from vicompare.engine.starts import given_start
from vicompare.fit import Array, Fit, FitFailed, Line, Problem, Trace, Traits
from vicompare.numerics.fixed_elbo import FixedElbo, mean_ratio, shrunk_to_fit
from vicompare.numerics.gaussian import Gaussian, balanced_normals
from vicompare.numerics.lbfgs import climb
from vicompare.numerics.modes import laplace_starts

_FIRST_SAMPLES = 100
_MOST_SAMPLES = 6400
_GROWTH = 4
_SETTLED = 0.03  # the largest move, in sds, that counts as none when the draws are renewed
_NEAR_GAUSSIAN = 0.4  # the sd of log p - log q
_OVERFIT = 0.1  # nats by which the fixed draws may flatter the ELBO, plus a little per dimension
_BOUNDLESS = 1e25  # an sd on the unconstrained scale
_LARGEST_HESSIAN = 1000  # parameters; beyond it a mean-field fit does without
_ALGEBRA = 300  # the parameters at which a full-rank draw's algebra costs as much as its gradient
_FIRST_STEPS, _LATER_STEPS = 15, 4  # that a round usually takes at least


class Options(ResamplingOptions):
    family: GaussianFamily = "fullrank"
    samples: Annotated[Count, Field(ge=2)] | None = None
    max_samples: Count | None = None
    test_samples: Annotated[Count, Field(ge=10)] = 500
    test_every: Count = 10
    iter: Count = 500
    starts: Count = 4
    inits: Inits = 2.0

    def voided(self) -> dict[str, str]:
        capped = self.samples and self.max_samples and self.samples > self.max_samples
        return {"samples": "above `max_samples`"} if capped else {}


TRAITS = Traits(
    effort=4,
    quadratic=lambda options: options.family == "fullrank",
    factorised=lambda options: options.family == "meanfield",
)


@dataclass
class _History:
    steps: int = 0
    fixed: dict[float, float] = field(default_factory=dict)
    held_out: dict[float, float] = field(default_factory=dict)


@dataclass(frozen=True)
class _Round:
    q: Gaussian
    converged: bool
    overfit: float  # nats, or 0 where the held-out draws show none


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    fitting = GaussianFitting(density := Density(problem, seed))
    full = options.family == "fullrank"
    count = options.samples or max(_FIRST_SAMPLES, 4 * density.size if full else 0)
    most = options.max_samples or options.samples or max(_MOST_SAMPLES, _GROWTH * count)
    count = min(count, max(most, 2))

    cheaper = "`family: meanfield`" if full else "a smaller `max_samples`"
    advice = f"`nested` for a hierarchical model, or {cheaper}"
    budget = Budget(density, "fixed_sample", advice, 1 + full * density.size / _ALGEBRA)
    budget.expect(_FIRST_STEPS * count + _LATER_STEPS * min(_GROWTH * count, most))
    q, steering = _best_start(fitting, options)
    held_out = fitting.rng.standard_normal((options.test_samples, density.size))
    history, previous, still = _History(), None, 0
    while True:
        budget.expect(_LATER_STEPS * count)
        normals = balanced_normals(count, density.size, fitting.rng)
        objective = FixedElbo(density, shrunk_to_fit(density, q, normals), normals, steering)
        result = _optimise(objective, held_out, options, history, budget)
        q = result.q
        still = still + 1 if previous and _distance(previous, q) < _SETTLED else 0
        # Far from a Gaussian, the tails decide the fit, and two small samples can both miss them.
        settled = still > (not q.log_ratios(density, held_out).std() < _NEAR_GAUSSIAN)
        if count >= most or (settled and result.converged and not result.overfit):
            break
        previous, count = q, min(_GROWTH * count, most)

    if result.overfit:
        fitting.warnings.append(
            f"Overfitting: the ELBO is {result.overfit:.3g} higher on the {count:,} fixed draws "
            "than on held-out ones. Raise `samples`."
        )
    elif not result.converged:
        fitting.warnings.append(f"L-BFGS had not converged after {options.iter} iterations.")
    lines = [
        Line.thinned(name, list(scores), [v + density.constant() for v in scores.values()])
        for name, scores in (("fixed draws", history.fixed), ("held-out draws", history.held_out))
    ]
    return fitting.finish(q, Trace("ELBO", lines), **{"fixed draws": count})


def _best_start(fitting: GaussianFitting, options: Options) -> tuple[Gaussian, Array | None]:
    """The start with the best ELBO, and a full scale to steer a mean-field fit's mean with."""
    density, rng, full = fitting.density, fitting.rng, options.family == "fullrank"
    points = [given_start(density, rng, options.inits) for _ in range(options.starts)]
    normals = balanced_normals(40, density.size, rng)
    modes = laplace_starts(density, points) if full or density.size <= _LARGEST_HESSIAN else []
    ranked = sorted(((mean_ratio(density, q, normals), q) for q in modes), key=lambda s: -s[0])

    # Where the density is near Gaussian, the mode foretells the ELBO. In a funnel it does not.
    centre = np.zeros((1, density.size))
    if not ranked or not abs(ranked[0][1].log_ratios(density, centre)[0] - ranked[0][0]) < 1:
        plain = Gaussian(points[0], np.full(density.size, 0.3))
        objective = FixedElbo(density, shrunk_to_fit(density, plain, normals), normals, None)
        last = deque(islice(climb(objective, objective.origin, 1e-2), 100), maxlen=1)
        q = objective.gaussian(last[0].point)
        ranked.append((mean_ratio(density, q, normals), q))
        ranked.sort(key=lambda s: -s[0])

    score, best = ranked[0]
    rivals = [q for s, q in ranked[1:] if s > score - 3 and q.scale.ndim == best.scale.ndim]
    if any((np.abs(q.mean - best.mean) > 2 * (q.sd + best.sd)).any() for q in rivals):
        fitting.warnings.append("The posterior has several modes of like mass. The fit covers one.")
    if best.scale.ndim == 1:
        return Gaussian(best.mean, np.diag(best.scale) if full else best.scale), None
    if full:
        return best, None
    conditional_sd = 1 / np.linalg.norm(np.linalg.inv(best.scale), axis=0)
    return Gaussian(best.mean, conditional_sd), best.scale


def _optimise(
    objective: FixedElbo, held_out: Array, options: Options, history: _History, budget: Budget
) -> _Round:
    density = objective.density
    allowance = _OVERFIT + 0.002 * density.size
    best: tuple[float, Gaussian] | None = None

    def overfit_at(point: Array, value: float) -> float:
        nonlocal best
        q = objective.gaussian(point)
        ratios = q.log_ratios(density, held_out)
        ratios = ratios[np.isfinite(ratios)]
        if len(ratios) < len(held_out) / 2:
            return math.inf
        score = history.held_out[history.steps] = float(ratios.mean())
        if best is None or score > best[0]:
            best = (score, q)
        # One wild held-out draw inflates the error too, so a collapse is judged by the median.
        noise = 3 * ratios.std() / math.sqrt(len(ratios))
        collapsed = value - np.median(ratios) > 10 * allowance + density.size
        return value - score if collapsed or value - score > allowance + noise else 0.0

    overfit, step, last = 0.0, 0, None
    # It bounds a sum over every entry of the mean and the scale, so it grows with their number.
    tolerance = float(np.clip(1e-7 * len(objective.origin), 1e-5, 1e-2))
    for step, last in enumerate(
        islice(climb(objective, objective.origin, tolerance), options.iter)
    ):
        if objective.gaussian(last.point).sd.max() > _BOUNDLESS:
            raise FitFailed("The fit widens without limit: the posterior may be improper.")
        budget.expect(len(objective.normals))
        history.steps += 1
        history.fixed[history.steps] = last.value
        if step % options.test_every == 0:
            overfit = overfit_at(last.point, last.value)
            if overfit and best and history.held_out.get(history.steps, -math.inf) < best[0] - 1:
                break
    if last is None:
        raise FitFailed("The log density's gradient is not finite near the start.")
    if step % options.test_every:
        overfit = overfit_at(last.point, last.value)
    q = best[1] if overfit and best else objective.gaussian(last.point)
    return _Round(q, step + 1 < options.iter, overfit)


def _distance(one: Gaussian, other: Gaussian) -> float:
    moves = np.abs(one.mean - other.mean) / other.sd, np.abs(np.log(one.sd / other.sd))
    return float(np.max(moves))
