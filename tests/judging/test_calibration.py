import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.support import Z
from vicompare.judging.calibration import Ranks, calibrate, overall, place_among
from vicompare.metrics import uniformity
from vicompare.metrics.uniformity import GRID
from vicompare.results.datasets import LOG_DENSITY


def test_the_p_value_is_exact_for_a_case_that_can_be_counted():
    cells, total = np.diff(GRID, prepend=0, append=1), 2
    outcomes = list(itertools.product(range(len(cells)), repeat=total))
    counts = [(np.array(cell)[:, None] <= np.arange(len(GRID))).sum(axis=0) for cell in outcomes]
    chances = np.array([cells[list(cell)].prod() for cell in outcomes])
    p_values = np.array([uniformity.p_value(count, total) for count in counts])
    for p_value in np.unique(p_values):
        assert chances[p_values <= p_value * (1 + 1e-9)].sum() == pytest.approx(p_value)


def test_uniform_ranks_leave_the_band_as_often_as_its_level_and_with_their_p_value():
    rng, runs = np.random.default_rng(0), 4000
    counts = np.array([uniformity.counts_below(rng.random(200)) for _ in range(runs)])
    low, high = uniformity.band(200, 0.05)
    outside = ((counts < low) | (counts > high)).any(axis=1)
    assert abs(outside.mean() - 0.05) < Z * np.sqrt(0.05 * 0.95 / runs)
    assert [uniformity.p_value(count, 200) <= 0.05 for count in counts] == outside.tolist()


@pytest.mark.parametrize("draws", [1, 5, 100])
def test_ranks_are_uniform_however_few_the_draws_and_with_ties(draws):
    rng = np.random.default_rng(draws)
    values = rng.poisson(1, (draws + 1, 5000)).astype(float)
    ranks = place_among(values[1:], values[0], rng, own=1)
    assert stats.kstest(ranks, "uniform").pvalue > stats.norm.sf(Z) * 2


def fits(shift=0, width=1, count=200, variables=1, ranked=100):
    """With one variable the true values are evenly spread, so that chance plays no part."""
    rng, names = np.random.default_rng(0), tuple(f"x{i}" for i in range(variables))
    even = (np.arange(count)[:, None] + 0.5) / count
    truths = stats.norm.ppf(even if variables == 1 else rng.random((count, variables)))
    ranks = stats.norm.cdf(truths, shift, width)
    return [Ranks(names=names, ranks=row, places=row, ranked=ranked) for row in ranks]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"width": 0.5}, "too narrow"),
        ({"width": 2}, "too wide"),
        ({"shift": 0.6}, "biased high"),
        ({"shift": -3}, "biased low"),
    ],
)
def test_the_shape_is_put_in_words(fault, words):
    assert calibrate("m", fits(**fault))[0].shape == f"x0 is {words}"


def test_many_variables_raise_no_alarm_and_little_evidence_gives_no_answer():
    assert overall(calibrate("m", fits(variables=500))) == "yes"
    assert overall(calibrate("m", fits(count=49))) == "unknown"
    assert overall(calibrate("m", fits(count=19, shift=9))) == "unknown"
    assert overall(calibrate("m", fits(ranked=3))) == "unknown"


def test_a_constant_that_differs_in_its_last_digits_is_a_tie():
    rng = np.random.default_rng(0)
    ranks = place_among(np.full((99, 2000), 0.333333333333333), np.full(2000, 1 / 3), rng, own=1)
    assert stats.kstest(ranks, "uniform").pvalue > stats.norm.sf(Z) * 2


def test_fits_with_nan_draws_are_not_left_out_in_silence():
    ranks = (np.arange(200) + 0.5) / 200
    places = np.where(np.arange(200) % 4, ranks, np.nan)
    fits = [
        Ranks(names=("x",), ranks=np.array([rank]), places=np.array([place]), ranked=199)
        for rank, place in zip(ranks, places, strict=True)
    ]
    (row,) = calibrate("m", fits)
    assert (row.calibrated, row.datasets) == ("unknown", 150) and "on 50 data sets" in row.shape
    assert abs(row.coverage90 - 0.9) < 1 / 150 + 1e-9


def test_the_log_density_says_nothing_of_width_that_a_variable_could_contradict():
    """Draws that are too narrow across a ridge fit worse than the truth, as wide ones do."""
    ranks = [replace(fit, names=(LOG_DENSITY,)) for fit in fits(shift=-2)]
    (row,) = calibrate("m", ranks)
    assert "fit the data worse" in row.shape and "wide" not in row.shape
