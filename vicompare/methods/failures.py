"""Causes of a failure of Stan's approximations that Stan's own words do not give."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from vicompare.engine.density import Density
from vicompare.engine.starts import given_start
from vicompare.fit import FitFailed, NoStart, Problem

CROSSED = re.compile(r"write_array: (\S+) is -?[\d.]*[1-9][\d.e+-]*, but must be")
_LOST = re.compile("Line search failed|dropped evaluations|All proposed step-sizes failed")
_SMALL_RADIUS = 0.1  # if it is steep even here, no smaller `inits` can help
# L-BFGS's first step is 1e-3 times the gradient, and its line search cannot shorten that enough.
_STEEP = 1e9


@contextmanager
def naming_the_cause(problem: Problem, seed: int, if_lost: str = "") -> Iterator[None]:
    """`if_lost` is what to say to a search that began, and went astray for no cause known here."""
    try:
        yield
    except FitFailed as failure:
        if crossed := CROSSED.search(str(failure)):
            raise FitFailed(
                f"A draw from its Gaussian crossed the bound of {crossed[1]}, and Stan stops at "
                "that. Only the parameters' own bounds are built into the Gaussian. Try "
                f"`nested`, which drops such draws. {failure}"
            ) from None
        began = not isinstance(failure, NoStart)
        if began and not _LOST.search(str(failure)):
            raise
        if (slope := _slope_at_start(problem, seed)) > _STEEP:
            raise FitFailed(
                f"The gradient is about 1e{np.log10(slope):.0f} at the start, which is too steep "
                "for Stan's approximations: the data or the parameters are far from unit scale. "
                "Rescale them, or try `fixed_sample`."
            ) from None
        if began and if_lost:
            raise FitFailed(f"{failure} {if_lost}") from None
        raise


def _slope_at_start(problem: Problem, seed: int) -> float:
    """Its largest entry, or 0 where it cannot be had."""
    try:
        density, rng = Density(problem, seed), np.random.default_rng(0)
        point = given_start(density, rng, dict(problem.inits or {}) or _SMALL_RADIUS)
    except FitFailed:
        return 0
    found = density.gradients(point[None])
    return float(np.abs(found[1]).max()) if found else 0
