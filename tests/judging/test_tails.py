"""Verdicts where a tail leaves the mean or the sd unsettled."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special, stats

from tests.judging.simulated import Against, fit_of
from tests.support import INTERPRETED, PROGRAMS, Z, run
from vicompare.config.schema import Thresholds
from vicompare.judging.verdicts import grade
from vicompare.metrics.accuracy import compare
from vicompare.metrics.summary import summarise

TRIALS = 40
SCORES = np.linspace(-6, 6, 2001)
FAMILIES = {
    "two tails": lambda index: stats.t(1 / index) if index else stats.norm(),
    "one tail": stats.genpareto,
}


def verdicts(draws, reference):
    """One for each column."""
    errors = compare(summarise(draws, "independent"), reference, np.zeros(TRIALS))
    columns = ({name: values[[i]] for name, values in vars(errors).items()} for i in range(TRIALS))
    return [grade(replace(errors, **column), Thresholds()) for column in columns]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("index", [0, 0.15, 0.25, 0.35, 0.5, 0.75, 1])
def test_exact_draws_are_good_and_a_narrow_bulk_never_is(family, index):
    target, rng = FAMILIES[family](index), np.random.default_rng(round(100 * index))
    quantiles, centre = target.ppf(special.ndtr(SCORES)), target.median()
    # Chains with an ESS of a third of their draws, as NUTS has on such posteriors.
    scores = signal.lfilter([0.75**0.5], [1, -0.5], rng.standard_normal((4, 1000, TRIALS)), axis=1)
    reference = summarise(np.interp(scores, SCORES, quantiles), "chains")
    exact = target.rvs((1, 4000, TRIALS), random_state=rng)
    found = verdicts(exact, reference)
    assert "poor" not in found and found.count("good") >= 0.95 * TRIALS
    assert "good" not in verdicts(centre + (exact - centre) / 1.7, reference)


def test_a_tail_that_makes_the_sd_right_does_not_hide_a_narrow_bulk():
    normal, draws = np.random.default_rng(0).standard_normal((2, 4000))
    draws /= 1.7
    draws[:80] *= ((1.7**2 - 0.98) / 0.02) ** 0.5
    record = Against({"x": normal}).judge(fit_of({"x": draws}))
    assert record.variables[0].sd == pytest.approx(1, abs=0.15)
    assert record.verdict == "poor" and "too narrow in the bulk" in record.reason


@pytest.mark.parametrize(("lacking", "named"), [(True, True), (False, False)])
def test_a_plateau_that_the_fit_lacks_is_named_beside_a_good_verdict(lacking, named):
    rng = np.random.default_rng(0)
    bulk = rng.normal(0.25, 0.35, (2, 4000))
    whole = np.where(rng.random(bulk.shape) < 0.012, np.abs(rng.normal(0, 10, bulk.shape)), bulk)
    record = Against({"x": whole[0]}).judge(fit_of({"x": (bulk if lacking else whole)[1]}))
    assert record.verdict == "good"
    assert ("lacks the long tail that the reference has in x" in record.message) == named


def test_long_stays_on_a_plateau_do_not_make_a_fit_poor():
    """The largest draws then lie within the plateau, and show no Pareto tail."""
    rng = np.random.default_rng(0)
    stayed, draws = rng.normal(0.25, 0.35, (2, 4000))
    stayed.reshape(16, 250)[:, :12] = np.sort(rng.uniform(2, 12, 192)).reshape(16, 12)
    record = (against := Against({"x": stayed})).judge(fit_of({"x": draws}))
    assert against.reference.variables[0].tail_index < 0
    assert record.verdict == "good" and "lacks the long tail" in record.message


@pytest.mark.parametrize(("corrected", "verdict"), [(True, "good"), (False, "poor")])
def test_a_tail_that_the_reference_missed_is_no_fault_if_weights_vouch_for_it(corrected, verdict):
    rng = np.random.default_rng(0)
    missed, draws = rng.normal(0.25, 0.35, (2, 4000))
    draws[:48] = np.abs(rng.normal(0, 10, 48))
    record = Against({"x": missed}).judge(fit_of({"x": draws}, corrected=corrected))
    assert record.verdict == verdict
    assert ("rests on a few far draws" in record.message) == corrected


def test_mcmc_is_good_against_mcmc_where_there_is_no_variance(tmp_path):
    y = np.array([0.4, -1.1, 0.7])
    settings = {"model": PROGRAMS / "heavy_tail.stan", "data": {"N": 3, "y": y.tolist()}, "seed": 2}
    second = {"method": "mcmc", "name": "second", "adapt_delta": 0.85}
    done = run(tmp_path, **INTERPRETED, **settings, methods=["mcmc", second])
    row, exact = done.row("second", "variance"), stats.invgamma(2, scale=(1 + y @ y) / 2)
    assert done.fit("second").verdict == "good" and row.by_bulk
    assert abs(row.centre - exact.median()) < Z * row.mcse_centre
    assert abs(row.width - np.ptp(exact.ppf(special.ndtr([-1, 1]))) / 2) < Z * row.mcse_width
    assert "The sd of variance cannot be trusted" in done.text and "by the median" in done.text


def test_both_references_give_a_plateau_the_same_verdict(tmp_path):
    settings = {"model": PROGRAMS / "plateau.stan", "data": {"K": 3, "sites": [130, 48, 19, 3]}}
    for flags in ([], ["--quick"]):
        done = run(tmp_path, *flags, **INTERPRETED, **settings, methods=["mcmc", "nested"])
        assert done.fit("nested").verdict == "good"
