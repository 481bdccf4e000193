import pytest

from tests.exact import TARGETS
from tests.support import BERNOULLI, PROGRAMS, Z, assert_moments, gaussian, run, unmoved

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
        assert "too uneven for resampling to be trusted" in done.fit(name).message
        assert "k-hat of" not in done.fit(name).message  # a second figure, beside the table's


def test_it_is_suggested_where_k_hat_is_low_and_then_helps(tmp_path):
    """A fit that is too wide has bounded ratios, and one that is too narrow does not."""
    wide = unmoved("wide", x=[1, 2])
    methods = ["mcmc", wide, wide | {"name": "mended", "resample": True}]
    done = run(tmp_path / "wide", **gaussian(2, 0, [0.6, 0.6]), methods=methods)
    assert (done.fit("wide").verdict, done.fit("mended").verdict) == ("poor", "good")
    assert "Try `resample: true`" in done.fit("wide").advice
    methods = ["mcmc", unmoved("narrow", x=[1, 2])]
    narrow = run(tmp_path / "narrow", **gaussian(2, 0, [9, 9]), methods=methods).fit("narrow")
    assert narrow.khat_flagged and "resample" not in narrow.advice
