"""The closing lines of a run."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.support import BERNOULLI, PROGRAMS, run
from vicompare.config.schema import Thresholds
from vicompare.fit import Fit, Weights
from vicompare.judging.advice import RESAMPLE
from vicompare.judging.assessment import Assessor, Candidate
from vicompare.judging.conclusion import answer, recommended, warm_sentences
from vicompare.judging.description import Describer
from vicompare.judging.tally import tallies
from vicompare.results.records import FitResult, MethodResult


@pytest.fixture
def with_fits(example):
    """The reference of a real run at 10 s, with each method given as (seconds, verdicts)."""
    real = example("bernoulli").results

    def build(**methods):
        fits = [replace(real.reference_fit, cpu_seconds=10)]
        for name, (seconds, verdicts) in methods.items():
            for repeat, verdict in enumerate(verdicts.split(), 1):
                done = FitResult(name, repeat, repeat, "ok", *[verdict] * 3, cpu_seconds=seconds)
                fits.append(FitResult(name, repeat, repeat, "failed") if verdict == "x" else done)
        listed = [MethodResult(name, name, "independent", True) for name in methods]
        return replace(real, methods=[real.methods[0], *listed], fits=fits)

    return build


def test_the_cheapest_method_that_is_good_in_every_repeat_is_recommended(with_fits):
    results = with_fits(a=(0.1, "good good x good fair"), b=(2, "good good"), c=(0.5, "good good"))
    assert tallies(results)[1].label == "good in 3 of 5, fair in 1, failed in 1"
    assert answer(results).startswith(
        "c is the cheapest method that was good in every repeat: 20 times as fast as MCMC"
    )


def test_a_warning_at_a_later_seed_is_shown_once(with_fits):
    tally = tallies(with_fits(a=(1, "good good good")))[-1]
    for fit, khat in zip(tally.fits[1:], (0.8, 0.9), strict=True):
        fit.warnings.append(f"Its k-hat of {khat} is too high.")
    assert tally.remarks == ["At seed 2: Its k-hat of 0.8 is too high."]


def test_a_good_method_that_is_slower_is_not_sold_as_a_gain(with_fits):
    assert "no faster than MCMC (3.0 times" in answer(with_fits(a=(30, "good")))


def test_when_none_is_good_fixed_sample_is_suggested_unless_it_was_tried(with_fits):
    results = with_fits(meanfield=(1, "poor"), laplace=(1, "fair"))
    assert recommended(results) is None and "add fixed_sample" in answer(results)
    tried = answer(with_fits(fixed_sample=(1, "poor")))
    assert tried.startswith("No approximation was good. Keep MCMC") and "add" not in tried


def test_a_fit_that_resampling_makes_good_is_the_answer_and_not_mcmc(with_fits):
    results = with_fits(laplace=(1, "poor good"), meanfield=(1, "fair fair"))
    for position in (1, 3):  # the second repeat of meanfield stays fair
        results.fits[position] = replace(results.fits[position], advice=RESAMPLE.format("good"))
    assert answer(results).endswith("With `resample: true`, laplace would be.")


def test_learned_chains_are_suggested_only_where_mcmc_is_slow(with_fits):
    results = with_fits(meanfield=(1, "poor"))
    assert "reparameterise" in answer(results)
    results.fits[0] = replace(results.fits[0], cpu_seconds=0.3)
    assert "reparameterise" not in answer(results)


@pytest.mark.parametrize(("seconds", "offered"), [(1, True), (30, False)])
def test_learned_chains_are_offered_where_they_beat_plain_mcmc(with_fits, seconds, offered):
    results = with_fits(meanfield=(1, "poor"))
    plain = results.reference_fit
    results.fits.append(replace(plain, method="fast", reparameterised=True, cpu_seconds=seconds))
    assert ("`--export fast`" in answer(results)) == offered != ("Keep MCMC" in answer(results))
    (sentence,) = warm_sentences(results)
    assert sentence.startswith("fast, in learned coordinates, takes")
    assert sentence.endswith("10 times less than mcmc." if offered else "3 times more than mcmc.")


def test_thresholds_move_the_bands_and_a_verdict_at_the_edge_is_borderline(tmp_path):
    settings = BERNOULLI | {"methods": ["mcmc", "laplace"]}
    usual = run(tmp_path, **settings).fit("laplace")
    assert (usual.verdict, usual.borderline) == ("good", False)
    edge = run(
        tmp_path, **settings, thresholds={"good": {"mean_error": usual.max_mean_error - 0.01}}
    )
    assert "laplace fair (borderline)" in edge.text and "theta is 0." in edge.text
    assert edge.table("comparison").message[1].startswith("Borderline: from good to fair.")


def test_repeats_use_consecutive_seeds_and_show_their_spread(tmp_path):
    done = run(tmp_path, **BERNOULLI, methods=["mcmc", "laplace"], repeats=3, seed=7)
    assert [(fit.repeat, fit.seed) for fit in done.results.fits] == [(1, 7), (1, 7), (2, 8), (3, 9)]
    errors = [fit.max_mean_error for fit in done.results.fits_of("laplace")]
    assert " of 3" in done.text and f"{min(errors):.2f}..{max(errors):.2f}" in done.text
    alone = run(tmp_path / "alone", **BERNOULLI, methods=["laplace"], seed=9)
    assert alone.row("laplace", "theta").mean == done.results.fits[-1].variables[0].mean


def test_relabel_warns_of_derived_quantities(tmp_path):
    settings = {"model": PROGRAMS / "gaussian.stan", "data": {"D": 2, "rho": 0, "scale": [1, 1]}}
    done = run(
        tmp_path, **settings, methods=["laplace"], relabel={"by": "x"}, variables=["x", "above"]
    )
    assert "does not recompute above" in done.result.stderr


def test_without_a_reference_verdicts_are_unknown_and_khat_and_the_elbo_remain(tmp_path):
    done = run(tmp_path, **BERNOULLI, methods=["laplace"])
    fit = done.fit("laplace")
    assert (fit.verdict, fit.max_mean_error) == ("unknown", None) and fit.khat and fit.elbo
    assert "There is no reference" in done.text


@pytest.mark.parametrize(("spread", "harmless"), [(1e-4, True), (1, False)])
def test_a_high_khat_is_called_harmless_only_where_the_weights_barely_vary(spread, harmless):
    ratios = np.log1p(spread * stats.genpareto(0.9).ppf(np.linspace(0, 0.9999, 4000)))
    draws = np.random.default_rng(0).standard_normal((1, 4000, 1))
    fit = Fit(("x",), draws, 1, weights=Weights(ratios))
    candidate = Candidate(FitResult("a", 1, 1, "ok"), fit, "independent")
    record = Assessor(Describer(variables=["x"], parameters=["x"]), Thresholds()).assess(candidate)
    assert record.khat_flagged and ("harmless" in record.message) == harmless


def test_a_fits_weights_do_not_displace_its_other_notes_and_an_infinite_khat_is_written():
    draws = np.random.default_rng(0).standard_normal((1, 4000, 1))
    fit = Fit(("x",), draws, 1, weights=Weights(np.r_[np.inf, draws[0, 1:, 0]]))
    record = FitResult("a", 1, 1, "ok", notes=["No predictions: its draws lack y."])
    assessor = Assessor(Describer(variables=["x"], parameters=["x"]), Thresholds())
    record = assessor.assess(Candidate(record, fit, "independent"))
    assert "No predictions" in record.message
    assert record.cell("khat") == "Inf" and "k-hat is infinite" in record.message
