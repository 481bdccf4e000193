"""Stan's own algorithms against closed forms, and the traps in their output."""

import numpy as np
import pytest
from scipy import special, stats

from tests.exact import TARGETS
from tests.support import BERNOULLI, MODELS, PROGRAMS, STANS_FIVE, Z, assert_moments, run
from vicompare.methods import pathfinder
from vicompare.methods.advi.fitting import log_determinant
from vicompare.results.netcdf import read_columns

CORRELATED = {"model": MODELS / "correlated_gaussian.stan", "data": {"rho": 0.9}}


def test_mcmc_gives_the_beta_posterior(example):
    row, beta = example("bernoulli").row("mcmc", "theta"), stats.beta(3, 9)
    assert_moments(row, beta.mean(), beta.std())
    for share, value in ((0.05, row.q5), (0.5, row.median), (0.95, row.q95)):
        error = np.sqrt(share * (1 - share) / min(row.ess_bulk, row.ess_tail))
        assert abs(beta.cdf(value) - share) < Z * error


def normal_inverse_gamma(example):
    """The posterior's shape, scale, mean and count, and the log evidence."""
    x = np.array(example("normal_inverse_gamma").results.provenance.config["data"]["x"])
    n, count = len(x), len(x) + 1
    shape, scale = 2 + n / 2, 3 + (x @ x - x.sum() ** 2 / count) / 2
    evidence = special.gammaln(shape) - special.gammaln(2) + 2 * np.log(3) - shape * np.log(scale)
    return shape, scale, x.sum() / count, count, evidence - np.log(count * (2 * np.pi) ** n) / 2


def test_mcmc_gives_the_conjugate_posterior_of_a_variance(example):
    shape, scale, mean, count, _ = normal_inverse_gamma(example)
    done, s = example("normal_inverse_gamma"), stats.invgamma(shape, scale=scale)
    assert_moments(done.row("mcmc", "s"), s.mean(), s.std())
    assert_moments(done.row("mcmc", "m"), mean, np.sqrt(s.mean() / count))


def test_pathfinder_and_mcmc_agree_on_the_mixture_as_published(example):
    published = {"theta[1]": (0.5, 0.07), "mu[1]": (-1.07, 0.08), "mu[2]": (0.98, 0.08)}
    for name, figures in published.items():
        mcmc, paths = (example("mixture").row(m, name) for m in ("mcmc", "pathfinder"))
        assert (mcmc.mean, mcmc.sd) == pytest.approx(figures, abs=0.005 + Z * mcmc.mcse_mean)
        assert (paths.mean, paths.sd) == pytest.approx((mcmc.mean, mcmc.sd), abs=0.01)


@pytest.mark.parametrize(("name", "variable"), [("bernoulli", "theta"), ("skew_normal", "x")])
def test_laplace_has_the_quadrature_moments_and_elbo(example, name, variable):
    target, done = TARGETS[name], example(name)
    assert_moments(done.row("laplace", variable), *target.moments(*target.laplace()))
    fit = done.fit("laplace")
    assert abs(fit.elbo - target.elbo(*target.laplace())) < Z * fit.elbo_se


@pytest.mark.parametrize("method", ["meanfield", "fullrank"])
@pytest.mark.parametrize("name", TARGETS)
def test_advis_elbo_is_that_of_the_gaussian_it_drew_from(example, name, method):
    done, target = example(name), TARGETS[name]
    (variable,) = done.results.variables
    draws = read_columns(done.folder / "draws" / f"{method}.nc", [variable])[variable].ravel()
    points = special.logit(draws) if name == "bernoulli" else draws
    direct = np.mean(target.log_p(points) - stats.norm.logpdf(points, points.mean(), points.std()))
    assert abs(done.fit(method).elbo - direct) < Z * done.fit(method).elbo_se


def test_no_elbo_exceeds_the_log_evidence(example):
    evidence = {name: target.log_evidence() for name, target in TARGETS.items()}
    evidence |= {
        "correlated_gaussian": 0,
        "normal_inverse_gamma": normal_inverse_gamma(example)[-1],
    }
    for name, bound in evidence.items():
        fits = [fit for fit in example(name).results.fits if fit.method != "mcmc"]
        for fit in fits:
            assert fit.elbo <= bound + Z * fit.elbo_se + 1e-6, (name, fit.method)
        assert max(fit.elbo for fit in fits) > bound - 0.3  # so no constant went missing


def test_tight_meanfield_is_too_narrow_by_the_closed_form(tmp_path):
    tight = {"method": "meanfield", "tol_rel_obj": 1e-9, "grad_samples": 50, "iter": 3000}
    done = run(tmp_path, **CORRELATED, methods=["mcmc", tight], repeats=8)
    fits = done.results.fits_of("meanfield")
    sds = np.array([fit.variables[0].sd for fit in fits])
    assert abs(sds.mean() - np.sqrt(1 - 0.81)) < Z * sds.std(ddof=1) / np.sqrt(len(sds))
    row = fits[0].variables[0]
    assert abs(row.sd_ratio - np.sqrt(1 - 0.81)) < Z * np.hypot(row.sd_ratio_se, sds.std(ddof=1))
    assert abs(fits[0].elbo - np.log(1 - 0.81) / 2) < Z * fits[0].elbo_se
    assert fits[0].max_corr_error == pytest.approx(0.9, abs=Z / np.sqrt(4000))
    assert "times too narrow; it correlates 0." in fits[0].reason
    assert "which mean-field cannot represent" in fits[0].reason


def test_advis_first_row_is_not_a_draw_and_it_has_no_lp(example):
    fit = example("bernoulli").fit("meanfield")
    assert fit.draws == 4000 and fit.densities == []
    assert fit.trace.lines[0].steps[0] == 100


def test_advi_that_did_not_converge_is_a_fit_with_a_warning(tmp_path):
    short = {"method": "meanfield", "iter": 150, "tol_rel_obj": 1e-9}
    strict = short | {"name": "strict", "require_converged": True}
    done = run(tmp_path, **BERNOULLI, methods=[short, strict])
    assert done.fit("meanfield").status == "ok" and done.fit("strict").status == "failed"
    assert "may not have converged" in done.fit("meanfield").warnings[0]


@pytest.mark.parametrize("diagonal", [True, False])
def test_the_scale_of_advis_gaussian_is_recovered_within_its_stated_error(diagonal):
    rng, scores = np.random.default_rng(0), []
    factor = np.diag([1e-3, 2, 50.0]) if diagonal else np.array([[1, 0, 0], [3, 0.1, 0], [1, 2, 7]])
    for _ in range(300):
        normals = rng.standard_normal((30, 3))
        estimate, error = log_determinant(normals @ factor.T, (normals**2).sum(axis=1), diagonal)
        scores.append((estimate - np.log(np.linalg.det(factor))) / error)
    assert abs(np.mean(scores)) < Z / np.sqrt(300)
    assert np.std(scores) == pytest.approx(1, abs=0.3)


def test_pathfinders_khat_and_elbo_come_from_draws_that_were_not_resampled(tmp_path):
    raw = {"method": "pathfinder", "name": "raw", "psis_resample": False}
    done = run(tmp_path, **BERNOULLI, methods=["pathfinder", raw])
    resampled, raw = done.fit("pathfinder"), done.fit("raw")
    assert (resampled.khat, resampled.elbo) == (raw.khat, raw.elbo) and 0 < raw.khat < 1
    assert resampled.unique_draws < raw.unique_draws == 4000
    assert resampled.variables[0].mcse_mean > 1.2 * raw.variables[0].mcse_mean
    assert [row.variable for row in resampled.densities] == ["lp__", "lp_approx__"]
    assert done.results.variables == ["theta"]


def test_pathfinders_trace_survives_a_note_that_touches_a_number():
    head = "Path [2] : Iter  log prob  ||dx||  ||grad||  alpha  alpha0  # evals  ELBO  Best ELBO\n"
    middle = "-2.551e+02 2.525e+00 1.855e+02 5.496e-06 1.000e-03 130"
    rows = [f"2 {middle} nan -infLS failed", f"3 {middle} -1.5e+02 -1.9e+02LS failed"]
    (line,) = pathfinder._trace("\n".join(head + row for row in rows)).lines
    assert (line.name, line.steps, line.values) == ("path 2", [3], [-150])


def test_the_true_number_of_draws_is_used_and_shown(tmp_path):
    methods = [
        "mcmc",
        "meanfield",
        {"method": "mcmc", "name": "one-chain", "chains": 1},
        {"method": "mcmc", "name": "thinned", "thin": 3, "iter_sampling": 100},
        {"method": "pathfinder", "name": "one-path", "num_paths": 1},
        {"method": "pathfinder", "name": "raw", "psis_resample": False, "num_single_draws": 50},
    ]
    done = run(tmp_path, **BERNOULLI, draws=1001, methods=methods)
    counts = {fit.method: fit.draws for fit in done.results.fits}
    assert list(counts.values()) == [1004, 1001, 1001, 136, 1001, 200]
    for name, count in counts.items():
        assert f"{name}: {count:,} draws" in done.text
        assert read_columns(done.folder / "draws" / f"{name}.nc", ["theta"])["theta"].size == count


def test_optimize_is_a_point_with_an_error_and_no_verdict(tmp_path):
    with_jacobian = {"method": "optimize", "name": "mode", "jacobian": True}
    done = run(tmp_path, **BERNOULLI, methods=["mcmc", "optimize", with_jacobian])
    assert done.row("optimize", "theta").mean == pytest.approx(2 / 10, abs=1e-3)
    assert done.row("mode", "theta").mean == pytest.approx(3 / 12, abs=1e-3)
    fit = done.fit("optimize")
    assert fit.max_mean_error > 0.3 and (fit.verdict, fit.min_sd_ratio, fit.elbo) == (None,) * 3


def test_a_failing_method_has_stans_reason_and_the_others_go_on(tmp_path):
    stuck = {"method": "laplace", "opt_args": {"inits": {"x": 5}}}
    settings = {"model": PROGRAMS / "awkward.stan", "data": {"kind": 2}}
    done = run(tmp_path, **settings, methods=["mcmc", stuck])
    assert "beyond the wall" in done.fit("laplace").reason and "beyond the wall" in done.text
    assert done.fit("mcmc").status == "ok"
    run(tmp_path, "--strict", status=1, **settings, methods=["mcmc", stuck])


def test_when_no_point_is_allowed_every_method_says_so(tmp_path):
    done = run(tmp_path, status=1, report=True, model=PROGRAMS / "awkward.stan", data={"kind": 3})
    assert [fit.method for fit in done.results.fits if fit.status == "failed"] == STANS_FIVE
    assert all("never allowed" in fit.reason for fit in done.results.fits)
    assert "No method succeeded." in done.text


def test_a_long_simplex_survives_the_csv_and_every_elbo_keeps_its_constants(tmp_path):
    done = run(tmp_path, model=PROGRAMS / "simplex.stan", methods=[*STANS_FIVE[1:], "fixed_sample"])
    dropped = special.gammaln(2000) - 40 * special.gammaln(50)
    for fit in done.results.fits:
        assert -dropped / 10 < fit.elbo < Z * fit.elbo_se, fit.method
    assert done.fit("laplace").elbo > -1


def test_a_cost_that_grows_with_the_square_is_warned_of_first(tmp_path):
    data = {"D": 1000, "rho": 0, "scale": [1] * 1000}
    settings = {"model": PROGRAMS / "gaussian.stan", "data": data, "timeout": 1}
    progress = run(tmp_path, **settings, methods=["fullrank"], status=1).result.stderr
    assert progress.index("square of the 1,000 parameters") < progress.index("Fitting")
