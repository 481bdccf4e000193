"""fixed_sample, bbvi and moment_match against quadrature and closed forms."""

import numpy as np
import pytest
from scipy import optimize

from tests.exact import TARGETS
from tests.support import BERNOULLI, MODELS, PROGRAMS, Z, assert_moments, problem, run
from vicompare.engine.density import Density
from vicompare.methods.bbvi import score_gradient
from vicompare.numerics.lbfgs import climb
from vicompare.toolchain.sources import read_program

SETTINGS = {"bernoulli": BERNOULLI, "skew_normal": {"model": MODELS / "skew_normal.stan"}}
CORRELATED = {"model": MODELS / "correlated_gaussian.stan", "data": {"rho": 0.9}}
NARROW = np.sqrt(1 - 0.9**2)


def chain(size, rho=0.9, scale=1.0):
    data = {"D": size, "rho": rho, "scale": (np.ones(size) * scale).tolist()}
    return {"model": PROGRAMS / "gaussian.stan", "data": data}


def awkward(kind):
    return {"model": PROGRAMS / "awkward.stan", "data": {"kind": kind}}


@pytest.mark.parametrize("name", TARGETS)
def test_fixed_sample_reaches_the_quadrature_optimum_at_every_seed(tmp_path, name):
    target = TARGETS[name]
    best = target.reverse_kl()
    for fit in run(tmp_path, **SETTINGS[name], methods=["fixed_sample"], repeats=3).results.fits:
        assert_moments(fit.variables[0], *target.moments(*best))
        assert abs(fit.elbo - target.elbo(*best)) < Z * fit.elbo_se
        assert not fit.warnings and fit.counts["gradient evaluations"] > 0


@pytest.mark.parametrize(
    ("family", "sd", "elbo"), [("fullrank", 1, 0), ("meanfield", NARROW, np.log(NARROW))]
)
def test_fixed_sample_reaches_the_closed_form_in_both_families(tmp_path, family, sd, elbo):
    done = run(tmp_path, **CORRELATED, methods=[{"method": "fixed_sample", "family": family}])
    fit = done.fit("fixed_sample")
    for row in fit.variables:
        assert_moments(row, 0, sd)
    assert abs(fit.elbo - elbo) < Z * fit.elbo_se + 1e-6
    assert "MCMC" not in done.result.stderr


@pytest.mark.parametrize("name", [*TARGETS, "correlated_gaussian"])
def test_bbvi_reaches_the_same_optima_within_its_noise_and_needs_no_gradient(tmp_path, name):
    target = TARGETS.get(name)
    expected = target.moments(*target.reverse_kl()) if target else (0, NARROW)
    posterior_sd = expected[1] if target else 1
    fits = run(
        tmp_path, **SETTINGS.get(name, CORRELATED), methods=["bbvi"], repeats=12
    ).results.fits
    found = np.array([(fit.variables[0].mean, fit.variables[0].sd) for fit in fits])
    spread = found.std(axis=0, ddof=1)
    assert (np.abs(found.mean(axis=0) - expected) < Z * spread / np.sqrt(len(fits))).all()
    # Too little to cost it a good verdict, whose unit is the posterior's sd.
    assert (spread < 0.25 / Z * posterior_sd).all()
    counts = fits[0].counts
    assert counts["density evaluations"] > 1000 * counts["gradient evaluations"]


def test_the_score_gradient_is_unbiased_and_its_control_variates_help():
    rng, own, plain = np.random.default_rng(0), [], []
    for _ in range(2000):
        z = rng.standard_normal((50, 1))
        ratios = (-((z - 1) ** 2) / 8 + z**2 / 2 + 30)[:, 0]  # p is N(1, 2), q is N(0, 1)
        own.append(score_gradient(z, ratios)[:, 0])
        plain.append(np.mean(z[:, 0] * ratios))
    own = np.array(own)
    assert (np.abs(own.mean(axis=0) - [0.25, 0.75]) < Z * own.std(axis=0) / np.sqrt(2000)).all()
    assert own[:, 0].std() < np.std(plain) / 10


def test_moment_match_gives_the_forward_kl_gaussian_and_is_never_recommended(example, tmp_path):
    done, (mean, sd) = example("skew_normal"), TARGETS["skew_normal"].forward_kl()
    row, reference = done.row("moment_match", "x"), done.row("mcmc", "x")
    assert abs(row.mean - mean) < Z * reference.mcse_mean
    assert abs(row.sd - sd) < Z * reference.mcse_sd
    fit = done.fit("moment_match")
    assert abs(fit.elbo - TARGETS["skew_normal"].elbo(row.mean, row.sd)) < Z * fit.elbo_se
    assert fit.verdict == "good" and "moment_match is the cheapest" not in done.text
    wide = example("correlated_gaussian")
    assert abs(wide.row("forward-kl", "x[1]").sd - 1) < Z * wide.row("mcmc", "x[1]").mcse_sd
    assert "a correlation is off by 0." in wide.fit("forward-kl").message
    alone = run(tmp_path, **BERNOULLI, methods=["laplace", "moment_match"])
    assert "reference" in alone.fit("moment_match").reason


@pytest.mark.parametrize("samples", [10, 40])
def test_too_few_fixed_draws_trigger_the_overfitting_warning(tmp_path, samples):
    done = run(tmp_path, **chain(30), methods=[{"method": "fixed_sample", "samples": samples}])
    assert "Overfitting" in done.fit("fixed_sample").message and "Raise `samples`" in done.text


def test_a_few_hundred_badly_scaled_parameters(tmp_path):
    scale = np.logspace(-3, 3, 300)
    done = run(tmp_path, **chain(300, 0.95, scale), methods=["fixed_sample"])
    fit = done.fit("fixed_sample")
    for index, row in enumerate(fit.variables):
        assert_moments(row, index + 1, scale[index])
    assert len(fit.variables) == 300 and not fit.warnings


def test_fixed_sample_warns_before_it_becomes_dear(tmp_path):
    done = run(tmp_path, **chain(450), methods=["fixed_sample"])
    assert "may cost more than MCMC" in " ".join(done.result.stderr.split())


def test_meanfield_needs_no_more_samples_than_dimensions(tmp_path):
    options = {"method": "fixed_sample", "family": "meanfield", "samples": 20}
    for index, row in enumerate(
        run(tmp_path, **chain(100, 0), methods=[options]).fit("fixed_sample").variables
    ):
        assert_moments(row, index + 1, 1)


def test_a_funnel_is_not_started_from_its_mode(tmp_path):
    options = {"method": "fixed_sample", "family": "meanfield"}
    done = run(tmp_path, model=PROGRAMS / "funnel.stan", methods=[options])
    row = done.row("fixed_sample", "v")
    # The best Gaussian has mean 0 and precision 1/9 + 100/2; the mode is at -450.
    assert abs(row.mean) < 0.25 * 3 and row.sd == pytest.approx((1 / 9 + 50) ** -0.5, rel=0.2)


def test_several_modes_are_named_and_one_is_fitted(tmp_path):
    done = run(tmp_path, **awkward(1), methods=[{"method": "fixed_sample", "starts": 20}])
    row = done.row("fixed_sample", "x")
    assert_moments(row, np.sign(row.mean) * 1.5, 0.1)
    assert "several modes" in done.text


def test_a_region_that_the_program_rejects_is_stepped_back_from(tmp_path):
    for fit in run(tmp_path, **awkward(2), methods=["fixed_sample"], repeats=5).results.fits:
        assert_moments(fit.variables[0], 1, 0.1)


def test_inits_must_have_the_parameters_shape(tmp_path):
    right = {"method": "fixed_sample", "inits": {"x": [1, 2], "above": 0}}
    done = run(
        tmp_path, **chain(2), methods=[right, right | {"name": "b", "inits": {"x": [[1, 2]]}}]
    )
    assert done.fit("fixed_sample").status == "ok" and "needs 2 number" in done.fit("b").reason


def test_generated_quantities_are_drawn_too(tmp_path):
    done = run(tmp_path, **chain(2), variables=["above", "pi_"], methods=["fixed_sample"])
    assert abs(done.row("fixed_sample", "above").mean - 0.5) < Z * 0.5 / np.sqrt(4000)
    assert done.row("fixed_sample", "pi_").mean == pytest.approx(np.pi)


@pytest.mark.parametrize("bound", ["", "<lower=0>", "<lower=1e-6>", "<upper=0>", "<lower=a>"])
def test_many_draws_are_unconstrained_to_the_points_that_they_came_from(tmp_path, bound):
    (tmp_path / "m.stan").write_text(f"parameters {{ real a; vector{bound}[2] b; }}")
    (tmp_path / "d.json").write_text("{}")
    inputs = (read_program(tmp_path / "m.stan"), None, tmp_path / "d.json", ("a", "b"), ("a", "b"))
    density = Density(problem(*inputs, 1000, tmp_path), 1)
    points = np.random.default_rng(0).standard_normal((1000, 3))
    np.testing.assert_allclose(density.unconstrain(*density.constrain(points)), points, atol=1e-12)


def test_lbfgs_climbs_rosenbrocks_valley_past_points_that_are_not_finite():
    refused = []

    def objective(x):
        if x[1] > 1.05:
            return refused.append(x)
        return -optimize.rosen(x), -optimize.rosen_der(x)

    path = list(climb(objective, np.array([-1.2, 1.0]), 1e-14))
    assert refused and (np.diff([step.value for step in path]) > 0).all()
    np.testing.assert_allclose(path[-1].point, 1, atol=1e-5)


def test_a_program_with_an_ode_solver_is_fitted_although_its_density_is_inexact(tmp_path):
    fit = run(tmp_path, model=PROGRAMS / "decay.stan", methods=["mcmc", "fixed_sample"]).fit(
        "fixed_sample"
    )
    assert fit.verdict == "good" and fit.elbo is not None and not fit.warnings
