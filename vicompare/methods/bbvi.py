"""Black-box VI (Ranganath, Gerrish and Blei, 2014): no gradients of the model, only its values."""

from typing import Annotated

import numpy as np
from pydantic import Field

from vicompare.common.sections import Count, Positive
from vicompare.config.method_options import Inits, ResamplingOptions
from vicompare.engine.density import Density
from vicompare.engine.gaussian_fitting import GaussianFitting
from vicompare.engine.starts import given_start
from vicompare.fit import Array, Fit, FitFailed, Line, Problem, Trace, Traits
from vicompare.numerics.gaussian import Gaussian

_WINDOW = 50  # iterations between looks at the ELBO
_HALVINGS = 4  # of the step, before the iterates are averaged
_AVERAGED = 200


class Options(ResamplingOptions):
    samples: Annotated[Count, Field(ge=4)] = 100
    iter: Count = 5000
    eta: Positive = 0.2
    inits: Inits = 2.0


TRAITS = Traits(effort=10, factorised=lambda options: True)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    fitting = GaussianFitting(density := Density(problem, seed))
    state = np.stack([given_start(density, fitting.rng, options.inits), np.zeros(density.size)])
    power, recent = np.zeros_like(state), 0.0
    elbos: list[float] = []
    averaged: list[Array] = []
    halvings = 0
    for _ in range(options.iter):
        q = Gaussian(state[0], np.exp(state[1]))
        normals = fitting.rng.standard_normal((options.samples, density.size))
        ratios = q.log_ratios(density, normals)
        finite = np.isfinite(ratios)
        if finite.sum() < options.samples / 2:
            state[1] -= 0.5
            continue
        elbos.append(float(ratios[finite].mean()))
        gradient = score_gradient(normals, np.where(finite, ratios, ratios[finite].min()))

        # RMSProp. Once settled it divides by past gradients only, or skewed noise would bias it.
        settled = halvings >= _HALVINGS
        if not settled:
            power, recent = 0.9 * power + 0.1 * gradient**2, 0.9 * recent + 0.1
        step = options.eta / 2**halvings * gradient / np.sqrt(power / recent + 1e-4)
        units = [np.maximum(q.scale, 0.1**halvings), np.ones_like(q.scale)]
        state = state + np.clip(step, -1, 1) * units
        if settled:
            averaged.append(state)
            if len(averaged) == _AVERAGED:
                break
        elif len(elbos) % _WINDOW == 0 and _has_levelled(elbos):
            halvings += 1

    if not elbos or not np.isfinite(state).all():
        raise FitFailed("The log density was not finite at most of the draws that were tried.")
    if len(averaged) < _AVERAGED:
        fitting.warnings.append(f"The ELBO had not settled after {options.iter:,} iterations.")
    mean, log_sd = np.mean(averaged or [state], axis=0)
    values = [elbo + density.constant() for elbo in elbos]
    trace = Trace("ELBO", [Line.thinned("", range(1, len(elbos) + 1), values)])
    return fitting.finish(Gaussian(mean, np.exp(log_sd)), trace)


def score_gradient(normals: Array, log_ratios: Array) -> Array:
    """The ELBO's gradient by the mean (in sds) and the log sd, with control variates.

    Each coordinate's coefficient comes from the other draws, which keeps the estimate unbiased.
    """
    scores = np.stack([normals, normals**2 - 1], axis=1)
    ratios = (log_ratios - log_ratios.mean())[:, None, None]
    squares = scores**2
    weighted = squares * ratios
    coefficients = (weighted.sum(axis=0) - weighted) / (squares.sum(axis=0) - squares)
    return np.asarray((scores * (ratios - coefficients)).mean(axis=0))


def _has_levelled(elbos: list[float]) -> bool:
    if len(elbos) < 2 * _WINDOW:
        return False
    before, now = np.array(elbos[-2 * _WINDOW : -_WINDOW]), np.array(elbos[-_WINDOW:])
    return bool(np.median(now) - np.median(before) < np.diff(now).std() / np.sqrt(_WINDOW))
