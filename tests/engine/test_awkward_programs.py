"""Programs of the kinds that break wrappers around Stan."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.support import (
    BERNOULLI,
    PROGRAMS,
    SCHOOLS,
    STANS_FIVE,
    Z,
    assert_moments,
    invoke,
    problem,
    run,
)
from vicompare.engine.density import Density, Unavailable
from vicompare.engine.stan_run import run_stan
from vicompare.toolchain.sources import read_program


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
    assert "... and 91 more" in done.text
    assert "not-drawn" not in (done.folder / "report.html").read_text()


def test_a_fit_that_stopped_early_is_failed_with_stans_reason(tmp_path):
    settings = {"model": PROGRAMS / "overflow.stan", "variables": ["a", "y"]}
    done = run(tmp_path, **settings, methods=[*STANS_FIVE, "fixed_sample"])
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
    assert laplace.verdict == "good" and laplace.elbo is not None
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


def test_a_generated_quantity_that_nobody_asked_for_costs_no_method(tmp_path):
    done = run(tmp_path, model=PROGRAMS / "overflow.stan", methods=[*STANS_FIVE, "fixed_sample"])
    assert {fit.status for fit in done.results.fits} == {"ok"}
    assert done.fit("laplace").elbo == pytest.approx(0, abs=1e-6)


def test_outputs_that_nobody_asked_for_are_not_written_and_the_rest_are_not_charged(tmp_path):
    data = {"N": 3000, "y": [1, 2, 3], "lowest": 0}
    (tmp_path / "data.json").write_text(json.dumps(data))
    executable = Path(invoke("compile", PROGRAMS / "outputs.stan", status=0).stdout.strip())
    inputs = (read_program(PROGRAMS / "outputs.stan"), executable, tmp_path / "data.json", ("mu",))
    for kept, columns in ((("mu",), ["mu"]), (("mu", "square"), ["mu", "square"])):
        output = run_stan(problem(*inputs, kept, 10, tmp_path), "pathfinder", kept[-1], 1)
        assert [name for name in output.result.column_names if "__" not in name] == columns
    np.testing.assert_allclose(output.draws[:, 1], output.draws[:, 0] ** 2)
    wide = run_stan(problem(*inputs, ("shifted",), 10, tmp_path), "pathfinder", "wide", 1)
    assert wide.draws.shape[1] == 3000 and f"{wide.output_seconds:.6f} s of output" in wide.console


def test_nan_and_infinity_in_the_data_cost_no_method_or_elbo(tmp_path):
    data = {"N": 0, "y": [1, "NaN", 3], "lowest": "-Inf"}
    methods = ["meanfield", "laplace", "fixed_sample"]
    done = run(tmp_path, model=PROGRAMS / "outputs.stan", data=data, methods=methods)
    assert_moments(done.row("fixed_sample", "mu"), 2, 0.5**0.5)
    evidence = stats.norm.logpdf(2, scale=2**0.5)
    assert done.fit("laplace").elbo == pytest.approx(evidence, abs=1e-4)
    assert done.fit("meanfield").elbo < evidence + Z * done.fit("meanfield").elbo_se


def test_a_fit_that_is_far_away_has_a_flagged_khat(tmp_path):
    data = {"D": 2, "rho": 0, "scale": [1e-5, 1e-5]}
    unmoved = {"method": "meanfield", "iter": 1, "adapt_engaged": False, "eta": 1e-3}
    done = run(tmp_path, model=PROGRAMS / "gaussian.stan", data=data, methods=[unmoved])
    assert done.table("comparison").khat[0] > 100 and "! k-hat is above" in done.text


def test_a_unit_vector_and_a_header_with_cmdstans_conventions(tmp_path):
    settings = {
        "model": PROGRAMS / "direction" / "direction.stan",
        "stanc_options": {"allow-undefined": True},
    }
    done = run(tmp_path, **settings, methods=["mcmc", "fixed_sample", "moment_match"])
    assert_moments(done.row("fixed_sample", "level"), 1, 2)
    assert "unit_vector u" in done.fit("moment_match").reason
    done = run(tmp_path, **settings, methods=["mcmc"], variables=["u", "doubled"])
    assert_moments(done.row("mcmc", "doubled"), 2, 4)
    row = done.row("mcmc", "u[3]")
    assert abs(row.mean - (1 / np.tanh(20) - 1 / 20)) < Z * row.mcse_mean


@pytest.mark.parametrize(
    ("code", "construct"),
    [
        ("parameters { complex x; }", "complex numbers"),
        ("parameters { row_stochastic_matrix[2, 3] x; }", "stochastic matrices"),
    ],
)
def test_what_stanli_lacks_is_named_in_the_users_words(tmp_path, code, construct):
    (tmp_path / "m.stan").write_text(code)
    (tmp_path / "d.json").write_text("{}")
    inputs = (read_program(tmp_path / "m.stan"), Path(__file__), tmp_path / "d.json", (), ())
    with pytest.raises(Unavailable) as caught:
        Density(problem(*inputs, 10, tmp_path), 1)
    assert f"lacks {construct}, but Stan's own methods still run." in str(caught.value)


def test_jacobian_statements_count_in_the_log_density(tmp_path):
    (tmp_path / "m.stan").write_text("""
        // jacobian += in a comment
        functions { vector grown_jacobian(vector x) { jacobian += x; return exp(x); } }
        parameters { vector[2] x; real y; real z; }
        transformed parameters {
          vector[2] a = grown_jacobian(x);
          real b = exp(y);
          jacobian += y;
          real c = lower_bound_jacobian(z, 0);
        }
        model { append_row(a, [b, c]') ~ exponential(1); }
    """)
    (tmp_path / "d.json").write_text("{}")
    names = ("x", "y", "z")
    inputs = (read_program(tmp_path / "m.stan"), Path(), tmp_path / "d.json", names, names)
    points = np.random.default_rng(1).normal(size=(5, 4))
    values, slopes = Density(problem(*inputs, 10, tmp_path), 1).gradients(points)
    assert np.allclose(values, (points - np.exp(points)).sum(axis=1))
    assert np.allclose(slopes, 1 - np.exp(points))


def test_advi_that_starts_well_and_then_leaps_off_is_told_to_take_smaller_steps(tmp_path):
    methods = ["laplace", {"method": "meanfield", "eta": 1e4, "adapt_engaged": False}]
    assert "smaller `eta`" in run(tmp_path, **BERNOULLI, methods=methods).fit("meanfield").reason


def test_when_no_approximation_can_start_a_smaller_inits_is_suggested(tmp_path):
    methods = [{"method": "mcmc", "inits": 1e-5}, *STANS_FIVE[1:], "fixed_sample"]
    done = run(tmp_path, model=PROGRAMS / "awkward.stan", data={"kind": 5}, methods=methods)
    assert all(fit.reason.startswith("It could not start") for fit in done.results.fits[1:])
    assert "No approximation produced draws. Try `inits: 0.1`" in done.text


def test_laplace_says_that_a_centred_hierarchy_has_no_mode(tmp_path):
    settings = {"model": PROGRAMS / "centred.stan", "data": SCHOOLS, "repeats": 8}
    done = run(tmp_path, **settings, methods=["laplace", "pathfinder"])
    reasons = [fit.reason for fit in done.results.fits_of("laplace") if fit.status == "failed"]
    assert reasons and all(text.startswith("There is no mode") for text in reasons)
    assert all("scale goes to zero (tau is" in text for text in reasons)
