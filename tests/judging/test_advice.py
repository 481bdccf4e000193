"""What is said to try, on simulated draws. benchmarks/advice.py follows it on real posteriors."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from tests.judging.simulated import Against, fit_of
from vicompare.fit import WILL_NOT_SERVE, Weights
from vicompare.methods import pathfinder
from vicompare.pipeline.fits.resampling import resampled
from vicompare.results.records import Quick

NORMAL = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(4000) + 0.5) / 4000))
OTHER = NORMAL[::-1]


@pytest.mark.parametrize(("shift", "offered"), [(0, True), (1, False)])
def test_an_auxiliary_is_offered_for_exclusion_only_if_that_helps(shift, offered):
    against = Against({"b": NORMAL, "lprior": OTHER})
    record = against.judge(fit_of({"b": NORMAL + shift, "lprior": OTHER + 3}))
    assert record.verdict == "poor" and record.reason.startswith("lprior is 3.0 sds")
    assert ("`exclude: [lprior]` makes it good" in record.advice) == offered
    assert (record.advice == WILL_NOT_SERVE) != offered


@pytest.mark.parametrize(("elsewhere", "offered"), [(0, True), (5, False)])
def test_resampling_is_offered_only_if_it_helps_however_low_k_hat_is(elsewhere, offered):
    """The weights know of one mode. The reference may have half its mass in another."""
    ratios = stats.norm.logpdf(2 * NORMAL) - stats.norm.logpdf(2 * NORMAL, scale=2)
    fit = fit_of({"x": 2 * NORMAL}, weights=Weights(ratios, own=ratios))
    against = Against({"x": NORMAL + elsewhere * (OTHER > 0)})
    record = against.judge(fit, resampled=partial(resampled, fit, 1))
    assert record.verdict == "poor" and not record.khat_flagged
    assert ("`resample: true`, which makes it good" in record.advice) == offered


def test_an_unsettled_quick_verdict_names_the_variable_that_holds_it_up():
    against = Against({"a": NORMAL, "b": OTHER}, quick=Quick(rounds=1, ending="draws"))
    record = against.judge(fit_of({"a": NORMAL, "b": OTHER + 0.24}))
    assert "Unsettled, since b is too close to call" in record.message


@pytest.mark.parametrize(("shift", "advice"), [(0.6, "Try `iter: 5`."), (3, WILL_NOT_SERVE)])
def test_a_methods_own_options_are_offered_for_a_near_miss_only(shift, advice):
    record = Against({"x": NORMAL}).judge(fit_of({"x": NORMAL + shift}), advice="`iter: 5`")
    assert (record.verdict, record.advice) == ("poor", advice)


def test_no_option_is_offered_for_a_correlation_that_mean_field_cannot_have():
    against = Against({"a": NORMAL, "b": 0.75 * NORMAL + 0.66 * OTHER})
    fit = fit_of({"a": 0.66 * NORMAL, "b": 0.66 * OTHER})
    assert against.judge(fit, advice="`iter: 5`").advice == "Try `iter: 5`."
    assert against.judge(fit, advice="`iter: 5`", factorised=True).advice == WILL_NOT_SERVE


def test_advice_that_was_followed_is_not_given_again():
    advice = pathfinder.TRAITS.advice
    assert pathfinder.Options(history_size=50, num_paths=16).follow(advice)
    assert not pathfinder.Options(num_paths=16).follow(advice)
