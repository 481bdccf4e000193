"""An option that has no effect is said to have none."""

import pytest

from tests.support import BERNOULLI, INTERPRETED, run
from vicompare.methods import load_method


@pytest.mark.parametrize(
    ("method", "options", "idle"),
    [
        ("meanfield", {"eta": 0.1}, ["eta"]),
        ("meanfield", {"eta": 0.1, "adapt_engaged": False, "adapt_iter": 5}, ["adapt_iter"]),
        ("pathfinder", {"resample": True}, ["resample"]),
        ("pathfinder", {"resample": True, "num_paths": 1}, []),
        ("pathfinder", {"psis_resample": True, "num_paths": 1}, ["psis_resample"]),
        ("pathfinder", {"draws": 50, "num_single_draws": 9, "psis_resample": False}, ["draws"]),
        ("laplace", {"inits": 1, "opt_args": {"inits": 0}}, ["inits"]),
        ("fixed_sample", {"samples": 500, "max_samples": 100}, ["samples"]),
        ("mcmc", {"adapt_metric_window": 50}, []),
        ("mcmc", {"adapt_metric_window": 50, "metric": "unit_e"}, ["adapt_metric_window"]),
        ("mcmc", {"adapt_init_phase": 50, "start": "best"}, ["adapt_init_phase"]),
        ("cavi", {"family": "normal_gamma", "inits": {"mu": 1}}, ["inits"]),
        ("svi", {"family": "gaussian_mixture", "inits": {"mu": [1, 2]}}, []),
    ],
)
def test_those_that_were_given_and_that_another_voids(method, options, idle):
    assert list(load_method(method).Options(**options).idle) == idle


def test_a_sweep_of_one_has_no_winner(tmp_path):
    sweep = {"method": "meanfield", "sweep": {"eta": [1e-5, 1000]}}
    wide = {"good": {"mean_error": 0.5, "sd_ratio": [0.67, 1.5]}}  # so that ADVI is good
    done = run(tmp_path, **INTERPRETED, **BERNOULLI, methods=["mcmc", sweep], thresholds=wide)
    assert "`eta` has no effect without `adapt_engaged: false`" in done.text
    assert "Every setting gave the same fit, so none is the winner" in done.text
    assert "- {method: meanfield}" in done.text and "eta=" not in done.text
    assert "meanfield is the cheapest method that was good" in done.text
