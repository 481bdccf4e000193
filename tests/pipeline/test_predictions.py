import re
import warnings

import numpy as np
import pytest
import xarray
from scipy import special, stats

from tests.regression_model import PREDICTIVE, exact_loo, loo_error, posterior, regression
from tests.support import INTERPRETED, PROGRAMS, Z, refusal, run, unmoved
from vicompare.metrics.arviz import smoothed_log_weights
from vicompare.metrics.loo import leave_one_out

TARGET = regression()
EXACT = exact_loo(TARGET["data"])
X, Y = (np.array(TARGET["data"][name]) for name in "Xy")


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    methods = [
        "mcmc",
        "laplace",
        "pathfinder",
        "fixed_sample",
        "optimize",
        unmoved("far", b=[9, 9]),
    ]
    folder = tmp_path_factory.mktemp("loo")
    return run(folder, **TARGET, methods=methods, predictive=PREDICTIVE, report=True)


def tree_of(done, name):
    with xarray.open_datatree(done.folder / "draws" / f"{name}.nc") as tree:
        return tree.load()


@pytest.mark.parametrize("name", ["mcmc", "laplace", "pathfinder", "fixed_sample"])
def test_loo_is_the_exact_one(done, name):
    fit, row = done.fit(name), done.table("comparison").set_index("method").loc[name]
    error = loo_error(TARGET["data"], fit.min_ess or fit.unique_draws / 2)
    assert abs(row.elpd_loo - EXACT.sum()) < Z * error
    assert row.elpd_loo_se == pytest.approx(np.sqrt(len(Y) * EXACT.var(ddof=1)), abs=Z * error)
    if name != "mcmc":
        assert fit.loo.difference == pytest.approx(row.elpd_loo - done.fit("mcmc").elpd_loo)
        assert 0 < fit.loo.difference_se < Z * error


def test_the_correction_mends_an_approximation_that_is_too_wide():
    (mean, covariance), rng = posterior(X, Y), np.random.default_rng(1)
    draws = rng.multivariate_normal(mean, 2 * covariance, 20_000)
    p, q = (stats.multivariate_normal(mean, c).logpdf(draws) for c in (covariance, 2 * covariance))
    log_lik = stats.norm.logpdf(Y, draws @ X.T)
    allowed = Z * loo_error(TARGET["data"], 10_000)
    assert abs(leave_one_out(log_lik, p - q).elpd.sum() - EXACT.sum()) < allowed
    assert abs(leave_one_out(log_lik).elpd.sum() - EXACT.sum()) > 5 * allowed


def test_a_figure_with_bad_pareto_ks_is_withheld_and_a_point_has_none(done):
    table = done.table("comparison").set_index("method")
    assert table.elpd_loo[["far", "optimize"]].isna().all()
    assert "No LOO: Pareto k is above 0.7 for 30 of 30" in table.message["far"]
    assert re.search(r"far - - - - 30 of 30", done.text)


@pytest.mark.parametrize("name", ["mcmc", "laplace", "fixed_sample"])
def test_arviz_takes_the_files_as_they_are(done, name):
    import arviz_stats

    tree = tree_of(done, name)
    b, log_lik = tree.posterior.b.values, tree.log_likelihood.y.values
    assert log_lik == pytest.approx(stats.norm.logpdf(Y, b @ X.T))
    assert tree.observed_data.y.values == pytest.approx(Y)
    noise = tree.posterior_predictive.y.values - b @ X.T
    assert abs(noise.std() - 1) < Z / np.sqrt(2 * noise.size)
    with warnings.catch_warnings(action="ignore"):
        theirs = arviz_stats.loo(tree)
        compared = arviz_stats.compare({"this": tree, "other": tree_of(done, "pathfinder")})
    assert theirs.elpd == pytest.approx(done.fit(name).elpd_loo, abs=0.02) and len(compared) == 2


def test_the_report_shows_each_methods_replicates(done):
    page = (done.folder / "report.html").read_text()
    assert page.count('alt="Replicates of y under') == 5 and "not-drawn" not in page


def test_it_reuses_the_fits_and_so_changes_no_draw_cost_or_verdict(done, tmp_path):
    plain = run(tmp_path, **TARGET, methods=["mcmc", "laplace"], report=True)
    for name in ("mcmc", "laplace"):
        ours, theirs = plain.fit(name), done.fit(name)
        assert ours.cached and (ours.cpu_seconds, ours.verdict) == (
            theirs.cpu_seconds,
            theirs.verdict,
        )
    assert "Predictions" not in plain.text + (plain.folder / "report.html").read_text()


def test_reference_draws_from_a_file_get_loo_too(done, tmp_path):
    reference = done.folder / "draws" / "mcmc.nc"
    again = run(tmp_path, **TARGET, methods=["laplace"], reference=reference, predictive=PREDICTIVE)
    assert again.fit("reference").elpd_loo == pytest.approx(done.fit("mcmc").elpd_loo)


def test_a_program_beyond_stanli_is_evaluated_by_its_executable(tmp_path):
    settings = {"model": PROGRAMS / "shapes.stan", "methods": ["laplace"], "draws": 50}
    done = run(tmp_path, **settings, predictive={"replicates": "m"})
    tree = tree_of(done, "laplace")
    assert tree.posterior_predictive.m.values == pytest.approx(tree.posterior.m.values)


@pytest.mark.parametrize(
    ("predictive", "message"),
    [
        ({"log_lik": "loglik"}, "Did you mean 'log_lik'?"),
        ({"replicates": "y_rep", "observed": "yy"}, "has no data 'yy'"),
        ({"replicates": "y_rep", "observed": "X"}, "y_rep has size [30] and X has [30, 2]"),
        ({"observed": "y"}, "needs `log_lik` or `replicates`"),
    ],
)
def test_a_wrong_name_is_refused(tmp_path, predictive, message):
    assert message in refusal(tmp_path, **TARGET, predictive=predictive)


def test_a_size_that_cannot_fit_is_refused_before_any_fit(tmp_path, monkeypatch):
    monkeypatch.setattr("vicompare.pipeline.preflight.limits._memory", lambda: 10**9)
    said = refusal(tmp_path, **regression(2000), predictive=PREDICTIVE, draws=100_000)
    assert "4,000 values in each draw need about 10 GB of memory" in said


def test_a_harmless_khat_and_rows_that_are_certain_do_not_withhold_loo(tmp_path):
    rng = np.random.default_rng(0)
    d = np.r_[np.zeros(14), rng.standard_normal(26).round(2)]
    c = (rng.random(40) < special.expit(1.5 * d)).astype(int)
    data = {"S": 40, "d": d.tolist(), "c": c.tolist()}
    settings = INTERPRETED | {"model": PROGRAMS / "certain_rows.stan", "data": data}
    done = run(tmp_path, **settings, methods=["fixed_sample"], predictive={"log_lik": "log_lik"})
    b = np.linspace(-12, 12, 4001)[:, None]
    chances = special.expit((2 * c - 1) * d * b)
    joint = stats.norm.pdf(b, 0, 2) * chances.prod(axis=1, keepdims=True)
    exact = np.log(joint.sum() / (joint / chances).sum(axis=0))
    # The delta method's error for a sum of self-normalised importance estimates.
    influence = (np.exp(exact) / chances - 1).sum(axis=1, keepdims=True)
    error = np.sqrt((joint * influence**2).sum() / joint.sum() / 2000)
    fit = done.fit("fixed_sample")
    assert "harmless" in fit.message and abs(fit.elpd_loo - exact.sum()) < Z * error


def test_one_negligible_draw_does_not_turn_the_smoothing_off():
    ratios = np.random.default_rng(0).exponential(0.6, 4000)
    usual, _ = smoothed_log_weights(ratios)
    weights, _ = smoothed_log_weights(np.r_[-1e4, ratios])
    assert weights[1:] == pytest.approx(usual, abs=1e-3)
    assert usual != pytest.approx(ratios - special.logsumexp(ratios), abs=0.01)
