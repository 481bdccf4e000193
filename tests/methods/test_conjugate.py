import itertools

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tests.support import BERNOULLI, MODELS, Z, assert_moments, refusal, run
from vicompare.methods.conjugate import svi
from vicompare.methods.conjugate.cavi import ascend
from vicompare.methods.conjugate.gaussian_mixture import GaussianMixture
from vicompare.methods.conjugate.normal_gamma import NormalGamma

TINY = {"y": [-2.1, -1.4, 0.3, 1.2, 1.9, 2.4], "K": 2, "sigma": 0.8, "m0": 0.5, "s0": 2, "alpha": 2}
PRIORS = {"mu0": 1, "tau0": 0.2, "a0": 2, "b0": 3}
observations = st.lists(st.floats(-50, 50), min_size=1, max_size=30)
scales = st.floats(0.1, 10)


def fitted(family, seed=0):
    return ascend(family, family.start(np.random.default_rng(seed)), 2000, 1e-12)


def assert_never_falls(family, seed):
    elbos = np.array(ascend(family, family.start(np.random.default_rng(seed)), 30, -np.inf)[1])
    assert len(elbos) == 31 and (np.diff(elbos) >= -1e-9 * (1 + np.abs(elbos[1:]))).all()


@given(observations, st.integers(1, 4), scales, scales, scales, st.booleans(), st.integers(0, 99))
def test_the_mixtures_elbo_never_falls(y, count, sigma, s0, alpha, dirichlet, seed):
    data = {"y": y, "K": count, "sigma": sigma, "m0": 1, "s0": s0, "alpha": alpha}
    assert_never_falls(GaussianMixture(data, dirichlet, ordered=False), seed)


@given(observations, scales, scales, scales, st.integers(0, 99))
def test_the_normal_gammas_elbo_never_falls(y, tau0, a0, b0, seed):
    assert_never_falls(NormalGamma({"y": y, "mu0": -3, "tau0": tau0, "a0": a0, "b0": b0}), seed)


@pytest.mark.parametrize("dirichlet", [False, True])
def test_the_mixtures_elbo_equals_a_monte_carlo_estimate(dirichlet):
    family, rng, n = GaussianMixture(TINY, dirichlet, False), np.random.default_rng(1), 50_000
    state, elbos = fitted(family)
    q_mu, shares = stats.norm(state[1] / state[0], state[0] ** -0.5), family.tables(state)
    mu, theta = q_mu.rvs((n, 2), rng), np.full((n, 2), 0.5)
    ratios = (stats.norm.logpdf(mu, 0.5, 2) - q_mu.logpdf(mu)).sum(axis=1)
    if dirichlet:
        theta = rng.dirichlet(state[2], n)
        ratios += stats.dirichlet.logpdf(theta.T, [2, 2]) - stats.dirichlet.logpdf(
            theta.T, state[2]
        )
    for y, share in zip(TINY["y"], shares["assignments"], strict=True):
        chosen = (np.arange(n), rng.choice(2, n, p=share))
        ratios += stats.norm.logpdf(y, mu[chosen], 0.8) + np.log(theta[chosen] / share[chosen[1]])
    assert abs(elbos[-1] - ratios.mean()) < Z * stats.sem(ratios)


def test_the_normal_gammas_elbo_equals_a_monte_carlo_estimate():
    (precision, shift, shape, rate), elbos = fitted(NormalGamma(PRIORS | {"y": TINY["y"]}))
    q_mu, q_tau = stats.norm(shift / precision, precision**-0.5), stats.gamma(shape, scale=1 / rate)
    mu, tau = q_mu.rvs(50_000, 1), q_tau.rvs(50_000, 2)
    ratios = stats.norm.logpdf(np.array(TINY["y"])[:, None], mu, tau**-0.5).sum(axis=0)
    ratios += stats.norm.logpdf(mu, 1, 0.2**-0.5) + stats.gamma.logpdf(tau, 2, scale=1 / 3)
    ratios -= q_mu.logpdf(mu) + q_tau.logpdf(tau)
    assert abs(elbos[-1] - ratios.mean()) < Z * stats.sem(ratios)


@pytest.mark.parametrize("dirichlet", [False, True])
def test_the_elbo_lies_below_the_exact_evidence_of_a_tiny_mixture(dirichlet):
    terms = []
    for labels in map(np.array, itertools.product([0, 1], repeat=6)):
        covariance = 0.8**2 * np.eye(6) + 2**2 * (labels[:, None] == labels)
        ones = labels.sum()
        prior = special.betaln(2 + ones, 8 - ones) - special.betaln(2, 2)
        likelihood = stats.multivariate_normal.logpdf(TINY["y"], [0.5] * 6, covariance)
        terms.append(likelihood + (prior if dirichlet else -6 * np.log(2)))
    # q covers one of two mirror-image modes, which costs it nearly log 2.
    assert (
        0.5 < special.logsumexp(terms) - fitted(GaussianMixture(TINY, dirichlet, False))[1][-1] < 2
    )


@pytest.mark.parametrize("seed", range(3))
def test_svi_reaches_cavis_optimum(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(rng.choice([-3, 0, 4], 20_000, p=[0.2, 0.3, 0.5]), 0.8)
    mixture = GaussianMixture(TINY | {"y": y, "K": 3}, True, False)
    for family in (mixture, NormalGamma(PRIORS | {"y": y})):
        best = max((fitted(family, start) for start in range(3)), key=lambda found: found[1][-1])[0]
        state = svi.follow_batches(family, svi.Options(family="normal_gamma"), rng)[0]
        exact, found = (
            family.draw(family.arranged(one), 20_000, np.random.default_rng(0))
            for one in (best, state)
        )
        assert (np.abs(found.mean(axis=0) - exact.mean(axis=0)) < 0.25 * exact.std(axis=0)).all()
        np.testing.assert_allclose(found.std(axis=0), exact.std(axis=0), rtol=Z / np.sqrt(20_000))


def test_the_normal_gamma_example_agrees_with_quadrature(example):
    done = example("normal_gamma")
    data = done.results.provenance.config["data"]
    mu, tau = np.meshgrid(np.linspace(-3, 5, 500), np.linspace(0.004, 2, 500))
    log_p = sum(stats.norm.logpdf(y, mu, tau**-0.5) for y in data["y"])
    log_p += stats.norm.logpdf(mu, data["mu0"], data["tau0"] ** -0.5)
    log_p += stats.gamma.logpdf(tau, data["a0"], scale=1 / data["b0"])
    for name, grid in (("mu", mu), ("tau", tau)):
        mean = (special.softmax(log_p) * grid).sum()
        sd = np.sqrt((special.softmax(log_p) * (grid - mean) ** 2).sum())
        assert_moments(done.row("mcmc", name), mean, sd)
    evidence = special.logsumexp(log_p) + np.log(8 / 499 * 0.004)
    for fit in done.results.fits[1:]:
        assert fit.elbo < evidence + Z * fit.elbo_se
    cavi = done.fit("cavi")
    assert cavi.verdict == done.fit("svi").verdict == "good"
    assert abs(cavi.elbo - cavi.trace.lines[0].values[-1]) < Z * cavi.elbo_se


def test_spending_is_relabelled_and_has_assignment_probabilities(example):
    done = example("spending")
    assert done.fit("mcmc").health.standing == "healthy"
    assert done.fit("cavi").verdict == done.fit("svi").verdict == "good"
    shares = pandas.read_csv(done.folder / "tables" / "cavi.assignments.csv", index_col=0)
    np.testing.assert_allclose(shares.sum(axis=1), np.ones(300), atol=1e-5)
    weights = [done.row("cavi", f"theta[{k}]").mean for k in (1, 2, 3)]
    np.testing.assert_allclose((shares.sum() + 1) / 303, weights, atol=Z * 0.03 / np.sqrt(4000))


def test_another_model_is_refused(tmp_path):
    methods = [{"method": method, "family": "normal_gamma"} for method in ("cavi", "svi")]
    for fit in run(tmp_path, status=1, **BERNOULLI, methods=methods).results.fits:
        assert "not the normal_gamma model" in fit.reason
    # The same data and parameters, but tau is taken as an sd.
    source = (MODELS / "normal_gamma.stan").read_text().replace("inv_sqrt(tau))", "tau)")
    (tmp_path / "lookalike.stan").write_text(source)
    data = PRIORS | {"N": 6, "y": TINY["y"]}
    for fit in run(
        tmp_path, status=1, model="lookalike.stan", data=data, methods=methods
    ).results.fits:
        assert "differ by more than a constant" in fit.reason


def test_the_data_is_checked_even_when_no_method_runs_the_program_on_it(tmp_path):
    data = {"N": 3, "y": [1, 2, 4], "mu0": 0, "tau0": 1, "a0": 1, "b0": 1}
    methods = [{"method": "cavi", "family": "normal_gamma"}]
    settings = {"model": MODELS / "normal_gamma.stan", "methods": methods}
    assert "'y' has size 3" in refusal(tmp_path, **settings, data=data | {"N": 4})
    assert run(tmp_path, **settings, data=data).results.variables == ["mu", "tau"]
