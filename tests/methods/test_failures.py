"""A failure names its cause, and what it says to try works."""

import numpy as np

from tests.support import INTERPRETED, PROGRAMS, assert_moments, run


def test_a_draw_beyond_a_derived_bound_is_not_taken_for_a_missing_mode(tmp_path):
    data = {"N": 10, "y": [-0.5, 0.3, -1, 0.2, 0, 0.9, 1.4, 0.1, 1.2, 0.9]}
    settings = INTERPRETED | {"model": PROGRAMS / "derived_bound.stan", "data": data}
    done = run(tmp_path, **settings, methods=["laplace", "nested"], draws=1000)
    reason = done.fit("laplace").reason
    assert "crossed the bound of gap" in reason and "no mode" not in reason
    assert "Try `nested`" in reason and done.row("nested", "gap").q5 > 0


def test_unscaled_data_is_named_as_the_cause_and_the_remedy_gives_least_squares(tmp_path):
    methods = ["meanfield", "pathfinder", "laplace", "fixed_sample"]
    settings = INTERPRETED | {"model": PROGRAMS / "unscaled.stan", "draws": 1000}
    done = run(tmp_path, **settings, methods=methods)
    for name in methods[:-1]:
        reason = done.fit(name).reason
        assert "The gradient is about 1e12" in reason and "try `fixed_sample`" in reason
    assert "inits" not in done.text
    height = np.linspace(58, 77, 1000)
    income = -60000 + 1250 * height + 27000 * np.sin(height**2)
    (slope, _), covariance = np.polyfit(height, income, 1, cov=True)
    assert_moments(done.row("fixed_sample", "b"), slope, covariance[0, 0] ** 0.5)
