"""Programs of the kinds that break wrappers around Stan."""

import numpy as np
import pytest

from tests.support import PROGRAMS, STANS_FIVE, Z, assert_moments, run


def test_a_singular_hessian_fails_laplace_and_a_lost_reference_gives_no_verdicts(tmp_path):
    done = run(tmp_path, model=PROGRAMS / "ridge.stan", methods=[*STANS_FIVE, "fixed_sample"])
    assert "not negative definite" in done.fit("laplace").reason
    assert "improper" in done.fit("fixed_sample").reason
    assert done.fit("mcmc").health.standing == "untrustworthy"
    assert {fit.verdict for fit in done.results.fits[1:] if fit.status == "ok"} == {"unknown"}
    assert "cannot be trusted" in done.text and "Try " in done.text


def test_nothing_is_good_in_a_funnel_and_extreme_scales_break_nothing(tmp_path):
    done = run(tmp_path, report=True, model=PROGRAMS / "funnel.stan", draws=1000)
    assert "good" not in {fit.verdict for fit in done.results.fits}
    assert f"Only {done.fit('pathfinder').unique_draws} of its 1,000 draws" in done.text
    assert 0 < done.row("laplace", "x[1]").sd < 1e-50
    assert max(map(len, done.result.stdout.splitlines())) <= 80
    assert "... and 81 more" in done.text
    assert "not-drawn" not in (done.folder / "report.html").read_text()


def test_a_fit_that_stopped_early_is_failed_with_stans_reason(tmp_path):
    done = run(tmp_path, model=PROGRAMS / "overflow.stan", methods=[*STANS_FIVE, "fixed_sample"])
    for name in STANS_FIVE[1:]:
        fit = done.fit(name)
        assert fit.status == "failed" and "poisson_log_rng" in fit.reason and not fit.variables
    for name in ("mcmc", "fixed_sample"):
        assert_moments(done.row(name, "a"), 15, 3)


def test_nan_draws_are_counted_and_named(tmp_path):
    done = run(tmp_path, model=PROGRAMS / "overflow.stan", variables=["a", "y"], methods=["mcmc"])
    row = done.row("mcmc", "y")
    assert row.mean is None and 0 < row.nan_draws < 400
    assert f"y ({row.nan_draws} of 4,000)" in done.text


def test_every_container_keeps_its_names_and_constants_spoil_nothing(tmp_path):
    methods = [*STANS_FIVE, "fixed_sample"]
    done = run(tmp_path, report=True, model=PROGRAMS / "shapes.stan", methods=methods)
    varying = {"single[1]", "z[real]", "z[imag]", "pair.1", "pair.2[1]", "pair.2[2]"}
    varying |= {f"m[{i},{j}]" for i in (1, 2) for j in (1, 2, 3)}
    varying |= {f"nested[{i},{j}]" for i in (1, 2) for j in (1, 2)}
    assert sorted(done.results.variables) == sorted([*varying, "fixed[1]", "fixed[2]"])
    for name in varying:
        assert_moments(done.row("mcmc", name), 0, 1)
    for name in STANS_FIVE:
        constant = done.row(name, "fixed[2]")
        assert (constant.mean, constant.sd, constant.sd_ratio) == (1, 0, None)
    laplace = done.fit("laplace")
    assert laplace.verdict == "good" and laplace.elbo is None and "stanli" in laplace.message
    assert "stanli" in done.fit("fixed_sample").reason
    assert "not-drawn" not in (done.folder / "report.html").read_text()


def test_values_of_a_millionth_and_a_million_keep_their_digits(tmp_path):
    data = {"D": 2, "rho": 0, "scale": [1e-6, 1e6]}
    done = run(tmp_path, model=PROGRAMS / "gaussian.stan", data=data, methods=["fixed_sample"])
    lines = [line.split() for line in done.result.stdout.splitlines() if line.startswith("x[")]
    for (_, mean, _, sd, *_), scale, centre in zip(lines, data["scale"], (1, 2), strict=False):
        assert float(mean) == pytest.approx(centre, abs=Z * scale / np.sqrt(4000))
        assert float(sd) == pytest.approx(scale, rel=Z / np.sqrt(8000))
    assert len(lines) == 4
