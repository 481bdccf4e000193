"""Weighted figures and their paired errors, against a Gaussian's closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import Z
from vicompare.regression.baseline import spread_over
from vicompare.regression.packing import decoded, encoded
from vicompare.regression.sample import Sample

SHIFT, TRIALS = 0.3, 200


def test_a_paired_difference_is_right_and_so_is_its_error():
    rng, found = np.random.default_rng(1), {}
    for _ in range(TRIALS):
        values = rng.normal(size=(1000, 2))
        new, old = (
            side.figures() | {"correlation": side.correlations([("x", "y")])}
            for side in (Sample("xy", values, np.exp(SHIFT * values[:, 0])), Sample("xy", values))
        )
        for statistic in new:
            shift = new[statistic] - old[statistic]
            found.setdefault(statistic, []).append([shift.value[0], shift.error[0]])
    for statistic, trials in found.items():
        differences, errors = np.transpose(trials)
        truth, spread = SHIFT * (statistic not in ("sd", "width", "correlation")), differences.std()
        assert abs(differences.mean() - truth) < Z * spread / np.sqrt(TRIALS), statistic
        assert abs(np.log(np.sqrt((errors**2).mean()) / spread)) < Z / np.sqrt(2 * TRIALS), (
            statistic
        )


def test_a_constant_has_no_spread_and_a_huge_value_does_not_overflow():
    noise = np.random.default_rng(0).normal(size=100)
    sd = Sample("ab", np.column_stack([1 + 1e-16 * noise, 1e200 * noise])).figures()["sd"].value
    assert sd[0] == 0 and sd[1] == pytest.approx(1e200 * noise.std())


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6), st.sampled_from([1, 5, 1000]))
def test_one_byte_keeps_the_bulk_whatever_the_scale_and_tail(centre, scale, freedom):
    standard = np.random.default_rng(0).standard_t(freedom, (1000, 1))
    frame, codes = encoded(centre + scale * standard, 1)
    error = (decoded(frame, codes.astype("i1")) - centre) / scale - standard
    assert np.abs(error[np.abs(standard) < 1]).max() < 0.1


@given(st.lists(st.integers(1, 50), min_size=1, max_size=5), st.integers(5, 100))
def test_a_spread_fills_its_room_and_leaves_no_variable_out(sizes, most):
    names = [f"v{array}[{i}]" for array, size in enumerate(sizes) for i in range(size)]
    chosen = spread_over(names, most)
    assert len(chosen) == min(most, len(names))
    assert len({name.partition("[")[0] for name in chosen}) == len(sizes)
    assert set(spread_over(reversed(names), most)) == set(chosen)
