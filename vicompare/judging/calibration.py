"""Simulation-based calibration: where the true values fell among each method's draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from vicompare.fit import Array
from vicompare.results.datasets import LOG_DENSITY, Calibration

FALSE_ALARM_RATE = 0.01  # for a method, over all its variables
FEWEST_FOR_NO, FEWEST_FOR_YES = 20, 50  # data sets
_FEWEST_RANKED = 10  # draws, below which a rank is mostly chance
_MOST_UNRANKED = 0.01  # of the data sets, since those may be the hard ones
_ROUNDING = 1e-13  # as on a correlation matrix's diagonal
_CLEAR = 2.5  # standard errors


@dataclass(frozen=True, kw_only=True)
class Ranks:
    """All that calibration keeps of one fit."""

    names: tuple[str, ...]
    ranks: Array  # uniform on 0 to 1 if the fit is exact; NaN where there is none
    places: Array  # the share of all its draws below the true value
    ranked: int  # the draws that the ranks are among


def place_among(draws: Array, truth: Array, rng: np.random.Generator, *, own: int) -> Array:
    """The share of the draws below each true value, with ties broken at random.

    With `own` of 1 the true value counts as a draw, which makes it exactly uniform.
    """
    tied = np.isclose(draws, truth, _ROUNDING, 0)
    below, equal = ((draws < truth) & ~tied).sum(axis=0), tied.sum(axis=0)
    places = (below + rng.random(len(truth)) * (equal + own)) / (len(draws) + own)
    return np.where(np.isnan(draws).any(axis=0) | np.isnan(truth), np.nan, places)


def calibrate(method: str, fits: Sequence[Ranks]) -> list[Calibration]:
    ranks: dict[str, list[float]] = {}
    places: dict[str, list[float]] = {}
    for fit in fits:
        for name, rank, place in zip(
            fit.names, fit.ranks.tolist(), fit.places.tolist(), strict=True
        ):
            ranks.setdefault(name, []).append(rank)
            places.setdefault(name, []).append(place)
    coarse = bool(fits) and np.median([fit.ranked for fit in fits]) < _FEWEST_RANKED
    rows = [_row(method, name, ranks[name], places[name], len(ranks)) for name in ranks]
    why = "its fits have too few effective draws to be ranked finely"
    return [
        replace(row, calibrated="unknown", shape=why) if coarse and row.calibrated == "yes" else row
        for row in rows
    ]


def _row(
    method: str, variable: str, all_ranks: list[float], all_places: list[float], variables: int
) -> Calibration:
    from vicompare.metrics import uniformity

    known = ~(np.isnan(all_ranks) | np.isnan(all_places))
    ranks, offsets = np.array(all_ranks)[known], np.abs(np.array(all_places)[known] - 0.5)
    if not (total := len(ranks)):
        return Calibration(
            method=method, variable=variable, datasets=0, shape=f"{variable} could not be ranked"
        )
    counts = uniformity.counts_below(ranks)
    p_value = min(variables * uniformity.p_value(counts, total), 1)
    rejected = p_value <= FALSE_ALARM_RATE
    enough = total >= (FEWEST_FOR_NO if rejected else FEWEST_FOR_YES)
    calibrated: Any = "unknown" if not enough else "no" if rejected else "yes"
    shape = _shape(variable, ranks) if calibrated == "no" else ""
    if calibrated == "yes" and (unranked := len(known) - total) > _MOST_UNRANKED * len(known):
        calibrated = "unknown"
        shape = f"{variable} could not be ranked on {unranked:,} data sets, as where a draw is NaN"
    return Calibration(
        method=method,
        variable=variable,
        datasets=total,
        coverage50=float((offsets <= 0.25).mean()),
        coverage90=float((offsets <= 0.45).mean()),
        p_value=p_value,
        calibrated=calibrated,
        shape=shape,
        counts=counts.tolist(),
    )


def _shape(variable: str, ranks: Array) -> str:
    scores = np.array([NormalDist().inv_cdf(rank) for rank in np.clip(ranks, 1e-4, 1 - 1e-4)])
    shift, spread = scores.mean(), math.log(max(scores.std(), 1e-9))
    biased = abs(shift) > _CLEAR * scores.std() / math.sqrt(len(ranks))
    if variable == LOG_DENSITY:
        if biased:
            # That says nothing of their width: draws off a ridge are narrow, and fit worse.
            fit, cause = ("worse", ", as if blind to the data") if shift > 0 else ("better", "")
            return f"the draws fit the data {fit} than the true values do{cause}"
        return "the draws' joint shape is wrong"
    faults = [f"biased {'low' if shift > 0 else 'high'}"] if biased else []
    # Ranks that pile up at one end are squeezed there, whatever the width.
    if abs(spread) > _CLEAR / math.sqrt(2 * len(ranks)) and (spread > 0 or abs(shift) < 1):
        faults.append("too narrow" if spread > 0 else "too wide")
    return f"{variable} is {' and '.join(faults) or 'of the wrong shape'}"


def overall(rows: Sequence[Calibration]) -> str:
    states = {row.calibrated for row in rows}
    return "no" if "no" in states else "yes" if states == {"yes"} else "unknown"


def worst_first(rows: Sequence[Calibration]) -> list[Calibration]:
    return sorted(rows, key=lambda row: 2 if row.p_value is None else row.p_value)
