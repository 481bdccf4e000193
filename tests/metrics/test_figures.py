"""Each figure against an independent implementation, or against how it varies in simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import signal, stats

from tests.support import Z
from vicompare.judging.verdicts import khat_threshold
from vicompare.metrics.accuracy import compare, wasserstein
from vicompare.metrics.arviz import array_stats, pareto_khat
from vicompare.metrics.correlation import Correlations
from vicompare.metrics.mixing import convergence, effective_size
from vicompare.metrics.relabel import component_columns, relabel
from vicompare.metrics.rounding import rounding_steps
from vicompare.metrics.summary import distinct_rows, summarise

SAMPLES = arrays.arrays(float, st.integers(2, 40), elements=st.integers(-1000, 1000).map(float))


def independent(values):
    return summarise(np.reshape(values, (1, len(values), -1)), "independent")


def autoregressive(rng, rho, shape):
    """Stationary standard normal chains along axis 1."""
    noise = rng.standard_normal(shape)
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise, axis=1)


@given(SAMPLES, st.sampled_from([1e-200, 1e-6, 1, 1e200]))
def test_summaries_are_numpys_at_any_scale(values, scale):
    found = independent(values * scale)
    expected = {
        "mean": values.mean(),
        "median": np.median(values),
        "sd": values.std(ddof=1),
        "mad": 1.4826 * stats.median_abs_deviation(values),
        "q5": np.quantile(values, 0.05),
        "q95": np.quantile(values, 0.95),
    }
    for name, value in expected.items():
        assert getattr(found, name)[0] / scale == pytest.approx(value, abs=1e-9)


@given(SAMPLES, SAMPLES)
def test_the_wasserstein_distance_is_scipys(one, other):
    found = wasserstein(one[:, None], other[:, None])[0]
    assert found == pytest.approx(stats.wasserstein_distance(one, other), abs=1e-9)


@given(arrays.arrays(float, (20, 2), elements=st.sampled_from([1.0, -1.0, 2.0, 0.5])))
def test_distinct_draws_are_counted(rows):
    assert distinct_rows(rows) == len(np.unique(rows, axis=0))


def assert_honest(estimates, truth, errors):
    """The estimates miss by as much as their stated errors say."""
    scores = (estimates - truth) / errors
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=Z / np.sqrt(2 * len(scores)))


def test_the_errors_of_chains_allow_for_autocorrelation():
    chains = autoregressive(np.random.default_rng(0), 0.6, (4, 1000, 300))
    found = summarise(chains, "chains", quantile_errors=True)
    assert np.median(found.ess_bulk) == pytest.approx(4000 * 0.4 / 1.6, rel=0.05)
    assert_honest(found.mean, 0, found.mcse_mean)
    assert_honest(found.sd, 1, found.mcse_sd)
    assert_honest(found.q95, stats.norm.ppf(0.95), found.mcse_q95)


@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(2, 4), st.integers(8, 301), st.just(6)),
    memory=st.sampled_from([-0.9, -0.3, 0, 0.5, 0.99]),
    decimals=st.sampled_from([0, 1, 15]),
    apart=st.sampled_from([0, 5]),
)
def test_rhat_and_ess_are_arvizs_own(seed, shape, memory, decimals, apart):
    """With ties, odd lengths, and chains that are antithetic, sticky or apart."""
    draws = autoregressive(np.random.default_rng(seed), memory, shape).round(decimals)
    draws[0] += apart
    chains = draws.transpose(2, 0, 1)
    rhat, bulk, tail = convergence(chains)
    np.testing.assert_allclose(effective_size(chains), array_stats().ess(chains, method="mean"))
    np.testing.assert_allclose(tail, array_stats().ess(chains, method="tail", prob=(0.05, 0.95)))
    np.testing.assert_allclose(rhat, array_stats().rhat(chains, method="rank"), rtol=1e-9)
    np.testing.assert_allclose(bulk, array_stats().ess(chains, method="bulk"), rtol=1e-9)


def test_the_errors_of_resampled_draws_follow_the_weights_and_not_the_row_count():
    rng = np.random.default_rng(0)
    found = independent(rng.standard_normal((300, 400))[rng.integers(300, size=4000)])
    assert_honest(found.mean, 0, found.mcse_mean)
    assert_honest(found.sd, 1, found.mcse_sd)
    assert np.isnan(found.rhat).all() and np.isnan(found.ess_bulk).all()


def test_errors_are_in_reference_sds_with_honest_standard_errors():
    rng = np.random.default_rng(0)
    reference, fit = rng.normal(5, 2, (1000, 400)), rng.normal(9, 1, (500, 400))
    errors = compare(independent(fit), independent(reference), wasserstein(fit, reference))
    assert_honest(errors.mean_error, 2, errors.mean_error_se)
    assert_honest(errors.sd_ratio, 0.5, errors.sd_ratio_se)
    assert (errors.wasserstein >= errors.mean_error - 1e-12).all()


@pytest.mark.parametrize("shape", [0.2, 0.5, 0.8])
def test_khat_recovers_a_known_pareto_shape(shape):
    ratios = stats.genpareto(shape).rvs((20, 40_000), random_state=0)
    found = [pareto_khat(np.log(row) - 700) for row in ratios]
    tail = 3 * np.sqrt(40_000)
    shrunk = (tail * shape + 5) / (tail + 10)  # PSIS has a prior worth 10 draws at 0.5
    assert abs(np.mean(found) - shrunk) < Z * (1 + shape) / np.sqrt(tail * len(found))


def test_khat_is_withheld_where_there_is_no_tail_to_fit():
    noise = np.random.default_rng(0).standard_normal(4000)
    assert np.isnan(pareto_khat(1e-12 * noise)) and np.isnan(pareto_khat(noise[:10]))


SHAPES = {
    "normal": lambda rng, count: rng.standard_normal(count),
    "far off": lambda rng, count: -((rng.standard_normal(count) + 1e3) ** 2) / 2e3,
    "skewed": lambda rng, count: rng.exponential(size=count),
}


@given(
    st.integers(0, 10**6),
    st.floats(-2, 4) | st.floats(-2, 200),
    st.sampled_from([100, 1000, 4000]),
    st.sampled_from(list(SHAPES)),
    st.sampled_from([0, -1e6, -1e250]),
)
@settings(max_examples=1000)
def test_no_hopeless_fit_has_an_unflagged_khat(seed, exponent, count, shape, offset):
    ratios = 10**exponent * SHAPES[shape](np.random.default_rng(seed), count) + offset
    khat = pareto_khat(ratios)
    if exponent >= 1:
        assert khat > khat_threshold(count)
    elif exponent < -1 and count == 4000 and offset > -1e7:
        assert khat < khat_threshold(count)


def test_ratios_that_are_not_finite_cannot_pass_for_an_exact_fit():
    assert pareto_khat(np.r_[np.zeros(10), np.full(990, -np.inf)]) == np.inf
    assert pareto_khat(np.r_[np.zeros(999), np.inf]) == np.inf


def test_an_error_that_overflows_is_huge_and_not_missing():
    noise = np.random.default_rng(0).standard_normal(100)
    errors = compare(independent(1e200 * noise), independent(1e-200 * noise), np.ones(1))
    assert 1e299 < errors.mean_error[0] < np.inf and 1e299 < errors.sd_ratio[0] < np.inf


@pytest.mark.parametrize("digits", [4, 6, 9])
def test_the_rounding_of_stored_draws_is_recovered(digits):
    draws = np.random.default_rng(0).normal([2.5e6, 0.3], [1e-3, 0.01], (1, 500, 2))
    rounded = np.vectorize(lambda value: float(f"{value:.{digits}g}"))(draws)
    np.testing.assert_allclose(rounding_steps(rounded), [10.0 ** (7 - digits), 10.0**-digits])
    assert rounding_steps(draws.astype(np.float32).astype(float))[0] == 0.25


def test_rounding_to_fixed_decimals_is_recovered_for_a_small_variable():
    draws = np.random.default_rng(0).normal([50, 2.5e-4], [5, 1.5e-5], (1, 500, 2))
    np.testing.assert_allclose(rounding_steps(draws.round(4)), 1e-4)
    assert rounding_steps(draws)[1] < 1e-15


def test_the_largest_error_in_a_correlation_is_numpys_across_blocks():
    rng = np.random.default_rng(0)
    reference, fit = rng.standard_normal((2, 300, 700))
    reference[:, 650] -= 3 * reference[:, 2]
    gaps = np.abs(np.corrcoef(reference.T) - np.corrcoef(fit.T))
    correlations = Correlations(reference, independent(reference))
    assert correlations.largest_error(fit, independent(fit)) == pytest.approx(gaps.max(), abs=1e-5)
    assert correlations.strongest_pairs(1)[0][:2] == (2, 650)
    assert correlations.most_missed(2, fit, independent(fit))[0] == 650


@given(st.permutations(range(3)))
def test_relabelling_undoes_any_switch_and_moves_the_companions_alike(order):
    names = [f"{name}[{k}{rest}]" for name, rest in [("mu", ""), ("w", ",1")] for k in (1, 2, 3)]
    draw = np.array([-1.0, 0, 4, 0.7, 0.1, 0.2, 9])
    switched = draw[[*order, *(3 + k for k in order), 6]]
    runs = component_columns([*names, "sigma"], "mu", ["w"])
    np.testing.assert_array_equal(relabel(switched[None, None], runs)[0, 0], draw)
