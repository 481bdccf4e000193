"""The chains' correlations: the strongest are stored, and the baseline's draws give the rest."""

import numpy as np

from vicompare.common.names import base_of
from vicompare.config.schema import Check
from vicompare.fit import Array
from vicompare.regression.baseline import Baseline, Rows, spread_over
from vicompare.regression.changes import tolerance_for
from vicompare.regression.evidence import Evidence
from vicompare.regression.findings import Change
from vicompare.regression.sample import Sample
from vicompare.regression.significance import MCSE_FREEDOM, Estimate, allowance

_STORED = 100  # pairs, which is all that 14 variables have
_MOST_VARIABLES = 2000  # the work grows with their square
_EXAMINED = 50  # the pairs that moved most
_ROUNDING = 1e-3  # beyond that of a stored correlation


def strongest(sample: Sample, rows: Rows) -> dict[str, dict[str, tuple[float, float]]]:
    """Each with its standard error."""
    sample = _settled(sample, rows)
    pairs = _largest(sample.names, sample.correlation_matrix(), _STORED)
    found, stored = sample.correlations(pairs), dict[str, dict[str, tuple[float, float]]]()
    for (first, second), value, error in zip(pairs, found.value, found.error, strict=True):
        stored.setdefault(first, {})[second] = round(float(value), 4), round(float(error), 4)
    return stored


def compare_correlations(
    name: str,
    baseline: Baseline,
    new: Sample,
    settings: Check,
    evidence: Evidence | None,
    *,
    paired: bool = False,
) -> list[Change]:
    """`new` is a refit, or if `paired` the evidence's own draws with weights."""
    rows = baseline.methods[baseline.chains].variables
    new = _settled(new, rows)
    same = [n for n in new.names if evidence and base_of(n) not in evidence.changed]
    old = _settled((evidence.sample if evidence else new).only(same), rows)
    stored = {
        (a, b): figure for a, row in baseline.correlations.items() for b, figure in row.items()
    }

    # Of a pair that is neither stored nor in the draws, it is known only that it was weaker.
    weakest = min((abs(value) for value, _ in stored.values()), default=1)
    was = (now := new.correlation_matrix()).clip(-weakest, weakest)
    was[np.ix_(*[new.columns(old.names)] * 2)] = old.correlation_matrix()
    # A stored figure is the sharper, unless both sides have the same draws and share their noise.
    stored = {p: f for p, f in stored.items() if new.has(p) and not (paired and old.has(p))}
    for pair, (value, _) in stored.items():
        was[tuple(new.columns(pair))] = value

    level, changes = settings.false_alarm_rate / max((now.size - len(now)) / 2, 1), []
    for pair in _largest(new.names, now - was, _EXAMINED):
        after = new.correlations([pair])
        errors = [stored[pair][1] if pair in stored else after.error[0], after.error[0]]
        if pair not in stored and old.has(pair):
            before = old.correlations([pair])
            errors = [0, (after - before).error[0]] if paired else [before.error[0], errors[1]]
        first, second = (Estimate(0, float(error), MCSE_FREEDOM) for error in errors)
        noise = allowance(first, second, level)
        small = max(_ROUNDING, *(tolerance_for(settings, one).correlation for one in pair))
        at = tuple(new.columns(pair))
        figures = float(was[at]), float(now[at]), max(small, noise), small
        changes.append(Change(name, ", ".join(pair), "correlation", *figures))
    return changes


def _settled(sample: Sample, rows: Rows) -> Sample:
    """A correlation settles only where both sds do, so a heavy tail is cut at q5 and q95."""
    finite = {sample.names[i] for i in np.flatnonzero(np.isfinite(sample.values).all(axis=0))}
    names = [n for n in sorted(spread_over(rows, _MOST_VARIABLES)) if rows[n].sd and n in finite]
    values = sample.only(names).values
    for column, row in enumerate(rows[name] for name in names):
        if row.heavy_tail:
            values[:, column] = np.clip(values[:, column], row.q5, row.q95)
    return Sample(names, values, sample.weights)


def _largest(names: list[str], matrix: Array, most: int) -> list[tuple[str, str]]:
    """The pairs with the largest entries above the diagonal, in size."""
    rows, columns = np.triu_indices(len(names), 1)
    order = np.argsort(-np.abs(matrix[rows, columns]), kind="stable")[:most]
    return [(names[rows[index]], names[columns[index]]) for index in order]
