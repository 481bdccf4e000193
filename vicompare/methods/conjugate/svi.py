"""Stochastic VI (Hoffman, Blei, Wang and Paisley, 2013): CAVI's update from minibatches."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Annotated

import numpy as np
from pydantic import Field

from vicompare.common.sections import Count, NotNegative
from vicompare.fit import Array, Fit, Line, Problem, Traits
from vicompare.methods.conjugate.family import Family
from vicompare.methods.conjugate.fitting import ConjugateFitting, ConjugateOptions

_TRIAL_STEPS = 30
_SCORED = 5000  # observations on which starts are compared and the trace is taken
_TRACE_POINTS = 50


class Options(ConjugateOptions):
    batch_size: Count = 1000
    iter: Count = 1000
    delay: NotNegative = 1.0
    kappa: Annotated[float, Field(gt=0.5, le=1)] = 0.7
    starts: Count = 5


TRAITS = Traits(
    advice="a larger `batch_size`, more `iter` or more `starts`",
    effort=0.5,
    factorised=lambda options: True,
    differentiates=False,
)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    fitting = ConjugateFitting(problem, options, seed)
    state, trace, steps = follow_batches(fitting.family, options, fitting.rng)
    return fitting.finish(state, trace, [], steps)


def follow_batches(
    family: Family, options: Options, rng: np.random.Generator
) -> tuple[Array, Line, int]:
    y = rng.permutation(family.y)
    scored = y[:_SCORED].copy()
    batches = math.ceil(len(y) / options.batch_size)
    passes = max(2, math.ceil(options.iter / batches))

    def walk(state: Array) -> Iterator[tuple[Array, Array, int]]:
        """The state after each step, with the update that it moved towards and its batch's size."""
        step = 0
        for _ in range(passes):
            for batch in np.array_split(y, batches):
                step += 1
                target = family.step(state, batch)[0]
                state = state + (step + options.delay) ** -options.kappa * (target - state)
                yield state, target, len(batch)
            y[:] = rng.permutation(y)

    def trial(start: Array) -> float:
        *_, (state, _, _) = islice(walk(start), _TRIAL_STEPS)
        return family.step(state, scored)[1]

    start = max((family.start(rng) for _ in range(options.starts)), key=trial)
    steps, settling = passes * batches, (passes - passes // 2) * batches
    total, elbos = np.zeros_like(start), {0.0: family.step(start, scored)[1]}
    for step, (state, target, size) in enumerate(walk(start), 1):
        # Over whole passes every observation counts once, so the batches' noise cancels.
        if step > settling:
            total += size * target
        if step % math.ceil(steps / _TRACE_POINTS) == 0:
            elbos[step] = family.step(state, scored)[1]
    trace = Line.thinned("", list(elbos), list(elbos.values()))
    return total / (passes // 2 * len(y)), trace, steps
