"""From errors to verdicts, and from diagnostics to the reference's standing."""

from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vicompare.config.schema import Thresholds
from vicompare.judging.verdicts import grade, judge_chains, khat_threshold, severities
from vicompare.metrics.accuracy import Errors, compare
from vicompare.metrics.summary import Summary, summarise

BANDS = Thresholds()


def errors(mean_error, sd_ratio, se=0.0):
    """Beside a flawless variable, and a constant one."""
    spread = np.full(3, se)
    means, ratios = np.array([0, mean_error, np.nan]), np.array([1, sd_ratio, np.nan])
    return Errors(means, spread, ratios, spread, means, *np.zeros((4, 3), bool), spread)


@pytest.mark.parametrize(
    ("mean_error", "sd_ratio", "verdict"),
    [
        *[(0.25, 1, "good"), (0, 0.8, "good"), (0, 1.25, "good")],
        *[(0.26, 1, "fair"), (0, 0.79, "fair"), (0, 1.26, "fair"), (0.5, 0.67, "fair")],
        *[(0.51, 1, "poor"), (0, 0.66, "poor"), (0, 1.51, "poor"), (np.inf, 1, "poor")],
    ],
)
def test_a_fit_takes_the_verdict_of_its_worst_variable(mean_error, sd_ratio, verdict):
    assert grade(errors(mean_error, sd_ratio), BANDS) == verdict


@given(st.floats(0, 3), st.floats(0, 3), st.floats(0, 0.3))
def test_the_verdict_lies_between_its_best_and_worst_case(mean_error, sd_ratio, se):
    found = errors(mean_error, sd_ratio, se)
    ranks = [["good", "fair", "poor"].index(grade(found, BANDS, shift)) for shift in (-2, 0, 2)]
    assert ranks == sorted(ranks)
    severity = np.max(severities(found.mean_error, found.sd_ratio, BANDS))
    assert ranks[1] - 1e-9 <= severity and (ranks[1] == 2 or severity <= ranks[1] + 1 + 1e-9)


def test_monte_carlo_error_decides_what_is_borderline():
    assert [grade(errors(0.24, 1, 0.02), BANDS, shift) for shift in (-2, 2)] == ["good", "fair"]
    assert [grade(errors(0.24, 1, 0.002), BANDS, shift) for shift in (-2, 2)] == ["good", "good"]


@pytest.mark.parametrize(
    ("in_reference", "in_fit", "verdicts"),
    [
        (3, 1, ["good", "good", "poor"]),
        (3, 0, ["good", "good", "poor"]),
        (1, 4, ["good", "good", "poor"]),
        (150, 0, ["poor"] * 3),
        (3, 400, ["poor"] * 3),
    ],
)
def test_a_rare_event_counts_only_beyond_its_noise(in_reference, in_fit, verdicts):
    fit, reference = (
        summarise(np.dstack([np.arange(4000.0) < count, np.arange(4000)]), "independent")
        for count in (in_fit, in_reference)
    )
    found = compare(fit, reference, np.zeros(2))
    assert [grade(found, BANDS, shift) for shift in (-2, 0, 2)] == verdicts


@pytest.mark.parametrize(
    ("figures", "divergences", "standing"),
    [
        ({}, 0, "healthy"),
        ({"rhat": 1.011}, 0, "caution"),
        ({"ess_bulk": 399}, 0, "caution"),
        ({"ess_tail": 50}, 0, "caution"),
        ({}, 10, "caution"),
        ({"rhat": 1.051}, 0, "untrustworthy"),
        ({"ess_bulk": 99}, 0, "untrustworthy"),
        ({}, 11, "untrustworthy"),
    ],
)
def test_the_reference_is_judged_by_the_stated_limits(figures, divergences, standing):
    values = {"rhat": 1.01, "ess_bulk": 400, "ess_tail": 400} | figures
    blank = Summary(*(np.full(1, np.nan) for _ in fields(Summary)))
    summary = replace(blank, **{name: np.array([float(v)]) for name, v in values.items()})
    health = judge_chains(["x"], summary, np.arange(1000) < divergences)
    assert health.standing == standing
    assert bool(health.findings) == bool(health.remedy) == (standing != "healthy")


@pytest.mark.parametrize("chains", [1, 4])
def test_drift_is_seen_even_in_a_single_chain(chains):
    draws = np.random.default_rng(0).standard_normal((chains, 1000, 1))
    assert judge_chains(["x"], summarise(draws, "chains"), None).standing == "healthy"
    draws[0, 500:] += 2
    assert judge_chains(["x"], summarise(draws, "chains"), None).standing == "untrustworthy"


def test_the_khat_threshold_follows_the_number_of_draws():
    assert (khat_threshold(100), khat_threshold(4000)) == (0.5, 0.7)
