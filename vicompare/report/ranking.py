"""Which variables a reader should see first."""

from collections import Counter

import numpy as np

from vicompare.common.names import base_of
from vicompare.judging.tally import tallies
from vicompare.judging.verdicts import severities
from vicompare.results.records import Results

SHORT = 10  # elements of a vector, or variables of a model, that are few enough to read one by one


def in_brief(results: Results, most: int, worst_each: int) -> list[str]:
    """Scalars and short vectors in their own order, and then each method's worst of the rest.

    However many of those there are, each method's worst variable keeps a place.
    """
    sizes, worst = Counter(map(base_of, results.variables)), worst_first(results)
    short = [name for name in results.variables if sizes[base_of(name)] <= SHORT]
    judged = [tally.outcome for tally in tallies(results) if tally.values("max_mean_error")]
    deciding = worst[: sum(outcome != "good" for outcome in judged)]
    count = min(max(len(short) + worst_each * len(judged), SHORT), most)
    by_size = sorted(short, key=lambda name: sizes[base_of(name)])
    chosen = set(list(dict.fromkeys([*deciding, *by_size, *worst]))[:count])
    return [name for name in dict.fromkeys([*short, *worst]) if name in chosen]


def worst_first(results: Results) -> list[str]:
    """Each method's worst variable, then each one's second worst, and so on.

    Taking turns keeps one hopeless method from choosing for all. Without errors to go by, the
    order is the program's.
    """
    variables, thresholds = results.variables, results.thresholds
    turns = np.full(len(variables), np.inf)
    largest = np.zeros(len(variables))
    for tally in tallies(results):
        fit = tally.worst if tally.worst.status == "ok" else tally.fits[0]
        if fit.max_mean_error is None or len(fit.variables) != len(variables):
            continue
        errors = np.array([[row.mean_error, row.sd_ratio] for row in fit.variables], float)
        with np.errstate(all="ignore"):
            severity = np.maximum(*severities(errors[:, 0], errors[:, 1], thresholds))
        largest = np.maximum(largest, severity)
        rank = np.argsort(np.argsort(-severity, kind="stable"))
        turns = np.where(severity > 1, np.minimum(turns, rank), turns)
    return [variables[index] for index in np.lexsort((-largest, turns))]
