import pytest

from tests.exact import TARGETS
from tests.support import BERNOULLI, MODELS, PROGRAMS, Z, assert_moments, run

EXACT_SD = (27 / 144 / 13) ** 0.5


def resampled(method, **options):
    return {"method": method, "name": f"{method}-psis", "resample": True} | options


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    names = ("laplace", "fullrank", "fixed_sample", "bbvi", "pathfinder")
    methods = ["laplace", *map(resampled, names), resampled("pathfinder", name="one", num_paths=1)]
    return run(tmp_path_factory.mktemp("psis"), **BERNOULLI, methods=methods, draws=20_000)


def test_laplace_comes_to_the_exact_mean(done):
    target, plain = TARGETS["bernoulli"], done.row("laplace", "theta")
    assert_moments(plain, *target.moments(*target.laplace()))
    row = done.row("laplace-psis", "theta")
    assert_moments(row, 0.25, EXACT_SD)
    assert plain.mean - 0.25 > 2 * Z * row.mcse_mean and row.mcse_mean > plain.mcse_mean * 0.97


@pytest.mark.parametrize("name", ["fullrank-psis", "fixed_sample-psis", "bbvi-psis", "one"])
def test_so_does_any_method_with_log_p_and_log_q(done, name):
    assert_moments(done.row(name, "theta"), 0.25, EXACT_SD)
    assert done.fit(name).unique_draws < 20_000


def test_the_funnel_is_not_mended_and_says_so(tmp_path):
    methods = [resampled("meanfield"), resampled("fixed_sample", family="meanfield")]
    done = run(tmp_path, model=PROGRAMS / "funnel.stan", methods=methods, reference="none")
    for name in ("meanfield-psis", "fixed_sample-psis"):
        assert done.row(name, "v").sd < 0.67 * 3  # poor, against the exact sd
        assert "too high for resampling to be trusted" in done.fit(name).message


def test_it_is_suggested_where_k_hat_is_low_and_then_helps(tmp_path):
    settings = {"model": MODELS / "bernoulli.stan", "data": {"N": 3, "y": [0, 0, 0]}}
    settings["thresholds"] = {"good": {"mean_error": 0.12}}
    done = run(
        tmp_path, **settings, methods=["mcmc", "laplace", resampled("laplace")], draws=20_000
    )
    assert done.fit("laplace").verdict == "fair" and not done.fit("laplace").khat_flagged
    assert "Try `resample: true`" in done.fit("laplace").advice
    assert done.fit("laplace-psis").verdict == "good"
