"""Which variables a reader should see first."""

import numpy as np

from vicompare.judging.verdicts import severities
from vicompare.results.records import Results


def worst_first(results: Results) -> list[str]:
    """Each method's worst variable, then each one's second worst, and so on.

    Taking turns keeps one hopeless method from choosing for all. Without errors to go by, the
    order is the program's.
    """
    variables, thresholds = results.variables, results.thresholds
    turns = np.full(len(variables), np.inf)
    largest = np.zeros(len(variables))
    for fit in results.fits:
        if fit.repeat > 1 or fit.max_mean_error is None or len(fit.variables) != len(variables):
            continue
        errors = np.array([[row.mean_error, row.sd_ratio] for row in fit.variables], float)
        with np.errstate(all="ignore"):
            severity = np.maximum(*severities(errors[:, 0], errors[:, 1], thresholds))
        largest = np.maximum(largest, severity)
        rank = np.argsort(np.argsort(-severity, kind="stable"))
        turns = np.where(severity > 1, np.minimum(turns, rank), turns)
    return [variables[index] for index in np.lexsort((-largest, turns))]
