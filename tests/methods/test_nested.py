"""`nested` against closed forms and quadrature. Most programs run in stanli alone, uncompiled."""

import json
import subprocess
import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy import special, stats

from tests.support import MODELS, PROGRAMS, ROOT, SCHOOLS, Z, problem, run
from vicompare.engine.budget import MCMC_GRADIENTS
from vicompare.engine.density import Density
from vicompare.fit import FitFailed
from vicompare.methods.nested import Options
from vicompare.methods.nested.fitting import fit_density
from vicompare.methods.nested.suiting import suggested_for
from vicompare.toolchain.sources import read_program


@pytest.fixture
def nested(tmp_path):
    def fit(model, data=None, *, kept, seed=1, draws=4000, warn=print, **options):
        if isinstance(model, str):
            (tmp_path / "m.stan").write_text(model)
            model = tmp_path / "m.stan"
        values = {name: np.asarray(value).tolist() for name, value in (data or {}).items()}
        (tmp_path / "d.json").write_text(json.dumps(values))
        inputs = read_program(model), None, tmp_path / "d.json", tuple(kept), tuple(kept)
        density = Density(replace(problem(*inputs, draws, tmp_path), warn=warn), seed)
        return fit_density(density, Options(**options))

    return fit


def assert_moments(fit, name, weights, means, variances=0.0):
    """Against a mixture over quadrature nodes, within the errors that the fit itself claims."""
    weights = np.ravel(weights / np.sum(weights))
    mean = weights @ np.ravel(means)
    sd = np.sqrt(weights @ np.ravel(variances + (means - mean) ** 2))
    draws, root = fit.flat[:, fit.names.index(name)], np.sqrt(fit.effective_draws)
    assert abs(draws.mean() - mean) < Z * sd / root, name
    assert abs(draws.std() - sd) < Z * ((draws - mean) ** 2).std() / (2 * sd * root), name


def normal_hierarchy(y, noise, design, prior_sds):
    """For y ~ normal(design @ x, noise) at each row of sds: the evidence, and x's moments."""
    found = []
    for sds in prior_sds:
        covariance = np.linalg.inv(np.diag(sds**-2.0) + (design.T / noise**2) @ design)
        mean = covariance @ design.T @ (y / noise**2)
        misfit = np.sum(((y - design @ mean) / noise) ** 2) + np.sum((mean / sds) ** 2)
        evidence = (np.linalg.slogdet(covariance)[1] - misfit) / 2 - np.log(sds).sum()
        found.append((evidence, mean, covariance))
    evidence, means, covariances = map(np.array, zip(*found, strict=True))
    return np.exp(evidence - evidence.max()), means, covariances


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("model", [MODELS / "eight_schools.stan", PROGRAMS / "centred.stan"])
def test_a_normal_hierarchy_has_its_exact_posterior_in_either_form(nested, model, seed):
    tau, design = np.exp(np.linspace(-8, 6, 400)), np.c_[np.ones(8), np.eye(8)]
    y, noise = np.array(SCHOOLS["y"]), np.array(SCHOOLS["sigma"])
    sds = np.c_[np.full(400, 5), np.outer(tau, np.ones(8))]
    weights, means, covariances = normal_hierarchy(y, noise, design, sds)
    weights *= stats.cauchy.pdf(tau, 0, 5) * tau
    fit = nested(model, SCHOOLS, kept=["mu", "tau", "theta"], seed=seed)
    assert fit.findings[0].startswith("2 globals (mu, tau), and 8 blocks of 1") and not fit.warnings
    assert_moments(fit, "tau", weights, tau)
    assert_moments(fit, "mu", weights, means[:, 0], covariances[:, 0, 0])
    for school, row in enumerate(design, 1):
        assert_moments(fit, f"theta[{school}]", weights, means @ row, covariances @ row @ row)
    assert fit.weigh().log_ratios is None


def test_a_small_binary_hierarchy_matches_quadrature(nested):
    recovered, urban = np.array([0, 0, 0, 1, 2, 2, 0, 2, 2, 1, 2, 0]), np.arange(12) % 2
    data = {"J": 12, "patients": [2] * 12, "recovered": recovered, "urban": urban}
    fit = nested(MODELS / "clinics.stan", data, kept=["mu", "beta", "tau", "z"])
    axes = np.linspace(-5, 5, 41), np.linspace(-4, 4, 33), np.arange(0.05, 5, 0.1)
    (mu, beta, tau), (z, masses) = np.meshgrid(*axes), hermegauss(40)
    weights, clinics = stats.norm.pdf(mu, 0, 2) * stats.norm.pdf(beta) * stats.norm.pdf(tau), {}
    for count, kind in product(range(3), range(2)):
        p = special.expit((mu + beta * kind)[..., None] + tau[..., None] * z)
        clinics[count, kind] = masses * p**count * (1 - p) ** (2 - count)
    for clinic in zip(recovered, urban, strict=True):
        weights = weights * clinics[clinic].sum(axis=-1)
    for name, values in {"mu": mu, "beta": beta, "tau": tau}.items():
        assert_moments(fit, name, weights, values)
    shares = clinics[0, 0] / clinics[0, 0].sum(axis=-1, keepdims=True)
    assert_moments(fit, "z[1]", weights, shares @ z, shares @ z**2 - (shares @ z) ** 2)
    assert "by quadrature" in fit.findings[0] and not fit.warnings


def test_bounded_locals_keep_their_skew(nested):
    counts = np.array([0, 0, 1, 1, 2, 3, 5, 9])
    model = """data { array[8] int y; } parameters { real<lower=0> b; vector<lower=0>[8] rate; }
        model { b ~ gamma(3, 3); rate ~ gamma(1, b); y ~ poisson(rate); }"""
    fit, b = nested(model, {"y": counts}, kept=["b", "rate"]), np.linspace(0.002, 6, 3000)
    weights = stats.gamma.pdf(b, 3, scale=1 / 3) * b**8 / (1 + b) ** (counts + 1).sum()
    assert_moments(fit, "b", weights, b)
    for group, shape in enumerate(counts + 1, 1):
        assert_moments(fit, f"rate[{group}]", weights, shape / (1 + b), shape / (1 + b) ** 2)


TWO_EFFECTS = """data { int N; int J; array[N] int g; array[N] int h; vector[N] x; vector[N] y; }
    parameters { vector[2] s; vector[J] a; vector[J] b; }
    model { s ~ normal(-1, 1); a ~ normal(0, exp(s[1])); b ~ normal(0, exp(s[2]));
            y ~ normal(a[g] + b[h] .* x, 1); }"""


@pytest.mark.parametrize(
    ("crossed", "options", "finding"),
    [
        (False, {}, "2 globals (s), and 15 blocks of 2 and 10 blocks of 1"),
        (False, {"globals": ["s", "a[1]"]}, "3 globals (s, a[1]), and 14 blocks of 2 and 11 "),
        (True, {}, "2 globals (s), and 40 locals (a, b) that get a sparse Laplace step"),
    ],
)
def test_mixed_blocks_and_crossed_effects_with_undeclared_scales(nested, crossed, options, finding):
    rng, g = np.random.default_rng(0), np.arange(200) % 20
    h, x = (rng.integers(20, size=200), np.ones(200)) if crossed else (g, rng.normal(size=200))
    x = x if crossed else x * (g < 15)
    design = np.c_[np.eye(20)[g], np.eye(20)[h] * x[:, None]]
    y = rng.normal(design @ rng.normal(0, 0.4, 40))
    data = {"N": 200, "J": 20, "g": g + 1, "h": h + 1, "x": x, "y": y}
    fit = nested(TWO_EFFECTS, data, kept=["s", "a", "b"], **options)
    assert fit.findings[0].startswith(finding) and not fit.warnings
    logs = np.array(list(product(np.linspace(-5, 1, 40), repeat=2)))
    weights, means, covariances = normal_hierarchy(y, 1, design, np.exp(logs).repeat(20, axis=1))
    weights *= stats.norm.pdf(logs, -1).prod(axis=1)
    for name, column in {"s[1]": 0, "s[2]": 1}.items():
        assert_moments(fit, name, weights, logs[:, column])
    for name, i in {"a[1]": 0, "a[20]": 19, "b[1]": 20, "b[20]": 39}.items():
        assert_moments(fit, name, weights, means[:, i], covariances[:, i, i])


def test_a_skewed_chain_is_corrected_by_exact_weights(nested):
    """Its steps are independent log-gamma variates, so Laplace's formula is far out in `shape`."""
    model = """parameters { real<lower=0> shape; vector[60] x; }
        transformed parameters { vector[60] step = x - append_row(0, 0.5 * x[:59]); }
        model { shape ~ gamma(40, 10); target += sum(shape * step - exp(step) - lgamma(shape)); }"""
    fit, shape = nested(model, kept=["shape", "step"]), np.linspace(1, 9, 400)
    weights = stats.gamma.pdf(shape, 40, scale=0.1)
    assert "sparse Laplace" in fit.findings[0] and fit.effective_draws > 400
    assert_moments(fit, "shape", weights, shape)
    assert_moments(fit, "step[30]", weights, special.digamma(shape), special.polygamma(1, shape))


def test_a_dependence_behind_a_branch_is_found(nested):
    model = """parameters { real mu; vector[30] x; }
        model { mu ~ normal(20, 1); x[1] ~ std_normal();
                if (mu > 10) x[2:] ~ normal(0.8 * x[:29], 0.6); else x[2:] ~ std_normal(); }"""
    fit = nested(model, kept=["x"])
    assert "blocks" not in fit.findings[0] and not fit.warnings
    assert abs(np.corrcoef(fit.flat[:, 10], fit.flat[:, 11])[0, 1] - 0.8) < Z * 0.36 / np.sqrt(4000)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_basis_functions_that_a_long_length_scale_hides_are_found_at_the_outset(nested, seed):
    model = """data { matrix[100, 20] basis; vector[20] pitch; vector[100] y; }
        parameters { real<lower=0> span, noise; vector[20] z; }
        model { span ~ lognormal(-2, 1); noise ~ lognormal(3, 1); z ~ std_normal();
                y ~ normal(basis * (30 * exp(-square(span * pitch) / 4) .* z), noise); }"""
    rng, pitch = np.random.default_rng(0), 2.5 * np.arange(1, 21)
    basis = np.sin(np.outer(rng.uniform(0.15, 1.1, 100), pitch))
    y = rng.normal(basis @ (30 * np.exp(-((0.06 * pitch) ** 2) / 4) * rng.normal(size=20)), 20)
    fit = nested(model, {"basis": basis, "pitch": pitch, "y": y}, kept=["span"], seed=seed)
    spent = fit.counts["gradient evaluations"] + fit.counts["density evaluations"]
    assert spent < MCMC_GRADIENTS / 2 and not fit.warnings

    def evidence(span, noise):
        scaled = basis * 30 * np.exp(-((span * pitch) ** 2) / 4)
        covariance = scaled @ scaled.T + noise**2 * np.eye(100)
        return -(np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)) / 2

    grid = np.array(list(product(np.linspace(-4.5, -1.5, 60), np.linspace(2.5, 3.5, 20))))
    logs = [evidence(*np.exp(point)) for point in grid] - ((grid - [-2, 3]) ** 2).sum(axis=1) / 2
    assert_moments(fit, "span", np.exp(logs - logs.max()), np.exp(grid[:, 0]))


def test_a_jump_that_no_gradient_shows_is_not_missed(nested):
    model = """parameters { real<lower=0> s; vector[6] x; }
        model { s ~ lognormal(0, 0.1); x ~ normal(0, s); for (v in x) if (v > 0) target += 1; }"""
    fit = nested(model, kept=["x"])
    share = special.expit(1)
    assert abs((fit.flat[:, 0] > 0).mean() - share) < Z * 0.5 / np.sqrt(fit.effective_draws)


def test_no_draw_lies_where_the_program_has_no_density(nested):
    """Stan throws at neither NaN, but only `root` takes the density with it."""
    model = """parameters { real mu; vector[6] x; }
        transformed parameters { real root = sqrt(3 - mu - sum(x) / 6), unset; }
        model { mu ~ normal(0, 0.3); x ~ normal(0, 2.5); target += 0 * root; }"""
    fit = nested(model, kept=["root", "unset"], globals=["mu"])
    assert fit.flat.shape[0] > 3900 and np.isfinite(fit.flat[:, 0]).all()


def test_a_program_without_groups_is_all_globals_and_has_a_khat(nested):
    model = "parameters { simplex[3] p; } model { p ~ dirichlet([1, 2, 7]'); }"
    fit = nested(model, kept=["p"])
    assert fit.findings[0] == "2 globals (p), and no groups." and not fit.warnings
    for i, mean in enumerate([0.1, 0.2, 0.7], 1):
        assert_moments(fit, f"p[{i}]", np.ones(1), np.array([mean]), mean * (1 - mean) / 11)
    assert len(fit.weigh().log_ratios) == 4000 and fit.weigh().offset is None


def test_thousands_of_groups_take_fewer_gradients_than_there_are_parameters(nested):
    rng = np.random.default_rng(0)
    data = {"J": 8000, "y": rng.normal(0, np.sqrt(2), 8000), "sigma": np.ones(8000)}
    fit = nested(PROGRAMS / "centred.stan", data, kept=["tau"], draws=200, effective_draws=100)
    assert "8,000 blocks of 1" in fit.findings[0] and fit.counts["gradient evaluations"] < 4000
    tau = np.linspace(0.8, 1.2, 400)
    logs = -(7999 * np.log(1 + tau**2) + 8000 * data["y"].var() / (1 + tau**2)) / 2
    assert_moments(fit, "tau", np.exp(logs - logs.max()), tau)


@pytest.mark.parametrize(
    ("model", "data", "warning"),
    [
        (PROGRAMS / "awkward.stan", {"kind": 1}, "several modes"),
        (PROGRAMS / "funnel.stan", {}, "heavy tail"),
        (
            """parameters { real<lower=0> s; vector[20] x; } model { s ~ lognormal(0, 0.1);
            for (v in x) target += normal_lpdf(abs(v) | 1, s / 9);
            }""",
            {},
            "several modes",
        ),
    ],
)
def test_what_it_cannot_vouch_for_is_warned_of(nested, model, data, warning):
    assert warning in " ".join(nested(model, data, kept=["x"]).warnings)


def test_it_gives_up_on_a_horseshoe_before_the_cost_is_worth_a_warning(nested):
    model = """data { matrix[40, 12] x; vector[40] y; }
        parameters { vector[12] z; vector<lower=0>[12] lambda; real<lower=0> tau; }
        model { z ~ std_normal(); lambda ~ cauchy(0, 1); tau ~ cauchy(0, 1);
                y ~ normal(x * (z .* lambda * tau), 1); }"""
    rng, said = np.random.default_rng(0), []
    x = rng.normal(size=(40, 12))
    data = {"x": x, "y": rng.normal(x[:, :3].sum(axis=1))}
    with pytest.raises(FitFailed, match="too far from Gaussian"):
        nested(model, data, kept=["z"], globals=["tau"], warn=said.append)
    assert not said


def test_a_dear_fit_warns_first_and_settles_for_fewer_points(nested):
    """A grid for these blocks takes hundreds of gradients, and NUTS would find them easy."""
    model = """parameters { real<lower=0> shape; real a, b, c, d, e; array[3] vector[3] x; }
        model { shape ~ gamma(400, 100); [a, b, c, d, e] ~ std_normal();
                for (v in x) { vector[3] step = v + mean(v) / 10;
                               target += sum(shape * step - exp(step) - lgamma(shape)); } }"""
    said = []
    fit, shape = nested(model, kept=["shape"], warn=said.append), np.linspace(3, 5, 400)
    assert len(said) == 1 and "may cost more than MCMC" in said[0]
    spent = fit.counts["gradient evaluations"] + fit.counts["density evaluations"]
    assert spent < 2.1 * MCMC_GRADIENTS and fit.effective_draws < 400
    assert_moments(fit, "shape", stats.gamma.pdf(shape, 400, scale=1 / 100), shape)


def test_an_improper_posterior_is_never_passed_in_silence(nested):
    try:
        said = " ".join(nested(PROGRAMS / "ridge.stan", kept=["a"]).warnings)
    except FitFailed as failure:
        said = str(failure)
    assert "importance weights are worth only" in said


@pytest.mark.parametrize("size", [80, 2000])
def test_too_many_globals_are_refused_with_the_reason(nested, size):
    model = (
        f"parameters {{ vector[{size}] x; }} model {{ x ~ std_normal(); sum(x) ~ std_normal(); }}"
    )
    with pytest.raises(FitFailed, match=f"{size:,} parameters depend on one another too densely"):
        nested(model, kept=["x"])
    with pytest.raises(FitFailed, match="`globals` names y, which is not in"):
        nested(model, kept=["x"], globals="y")


def test_the_example_is_one_on_which_only_nested_is_good(example):
    done = example("clinics")
    verdicts = {fit.method: fit.verdict for fit in done.results.fits if fit.method != "mcmc"}
    assert verdicts.pop("nested") == "good" and len(verdicts) == 4
    assert "good" not in verdicts.values()
    fit, row = done.fit("nested"), done.row("nested", "tau")
    assert fit.findings[0].startswith("3 globals (mu, beta, tau), and 80 blocks of 1")
    assert fit.khat is None and fit.elbo is None and not fit.warnings
    assert row.mcse_mean > 2 * row.sd / np.sqrt(fit.draws)  # it follows the weights


def test_a_run_draws_generated_quantities_and_gives_a_khat_without_groups(tmp_path):
    data = {"D": 2, "rho": 0.9, "scale": [1, 1]}
    settings = {"model": PROGRAMS / "gaussian.stan", "data": data, "variables": ["above"]}
    done = run(tmp_path, **settings, methods=["nested"])
    row = done.row("nested", "above")
    assert abs(row.mean - 0.5) < Z * row.mcse_mean and done.fit("nested").khat < 0.5


@pytest.mark.parametrize(
    ("model", "sizes", "method"),
    [
        (MODELS / "eight_schools.stan", {"mu": 1, "tau": 1, "eta": 8}, "nested"),
        (PROGRAMS / "centred.stan", {"mu": 1, "tau": 1, "theta": 8}, "nested"),
        (PROGRAMS / "funnel.stan", {"v": 1, "x": 100}, "nested"),
        (ROOT / "benchmarks/shapes/correlated.stan", {"tau": 2, "z": 120, "L": 4}, "nested"),
        (MODELS / "regression.stan", {"beta": 200, "sigma": 1}, "fixed_sample"),
        (PROGRAMS / "gaussian.stan", {"x": 300}, "fixed_sample"),
        (MODELS / "bernoulli.stan", {"theta": 1}, "fixed_sample"),
    ],
)
def test_the_suggestion_suits_the_program(model, sizes, method):
    assert suggested_for(read_program(model), sizes) == method


@pytest.mark.parametrize(
    ("line", "method"),
    [
        ("vector[9] r = own(z, s);", "nested"),
        ("real r = normal_lpdf(y | X * z, s);", "fixed_sample"),
    ],
)
def test_effects_that_a_function_scales_are_a_hierarchy(tmp_path, line, method):
    code = f"parameters {{ vector[9] z; real<lower=0> s; }} transformed parameters {{ {line} }}"
    (model := tmp_path / "m.stan").write_text(f"{code} model {{ z ~ std_normal(); }}")
    assert suggested_for(read_program(model), {"z": 9, "s": 1}) == method


def test_reading_its_options_does_not_import_scipy():
    code = "import sys, vicompare.methods.nested; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
