"""NUTS in learned coordinates, held to closed forms and to simulation-based calibration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.support import (
    INTERPRETED,
    MODELS,
    PROGRAMS,
    SCHOOLS,
    Z,
    assert_moments,
    gaussian,
    refusal,
    run,
)
from vicompare.pipeline.chains import adaptation, learning

LEARNED = {"method": "mcmc", "name": "learned", "reparameterise": True}
FORMS = {"centred": PROGRAMS / "centred.stan", "non-centred": MODELS / "eight_schools.stan"}


def schools_moments():
    """Given tau the posterior is normal, so one quadrature over tau gives every moment."""
    y, sigma = np.array(SCHOOLS["y"]), np.array(SCHOOLS["sigma"])
    tau = np.linspace(0, 200, 200_001)[1:]
    weight = 1 / (sigma**2 + tau[:, None] ** 2)
    precision = weight.sum(axis=1) + 1 / 25
    mu = weight @ y / precision
    log_p = (np.log(weight).sum(axis=1) - np.log(precision) - weight @ y**2 + mu**2 * precision) / 2
    p = np.exp(log_p) * stats.cauchy.pdf(tau, scale=5)
    pooling = sigma[0] ** 2 * weight[:, 0]
    first = pooling * mu + (1 - pooling) * y[0], pooling * tau**2 + pooling**2 / precision

    def moments(mean, variance):
        centre = np.average(mean, weights=p)
        return centre, np.sqrt(np.average(variance + (mean - centre) ** 2, weights=p))

    return {"mu": moments(mu, 1 / precision), "tau": moments(tau, 0), "theta[1]": moments(*first)}


def assert_schools(done):
    for variable, (mean, sd) in schools_moments().items():
        assert_moments(done.row("learned", variable), mean, sd)


@pytest.mark.parametrize("engine", ["compiled", "interpreted"])
def test_neals_funnel_is_sampled_to_the_end_of_its_neck(tmp_path, engine):
    done = run(tmp_path, model=PROGRAMS / "funnel.stan", methods=[LEARNED], engine=engine)
    v, fit = done.row("learned", "v"), done.fit("learned")
    assert_moments(v, 0, 3)
    assert abs(v.q5 - 3 * stats.norm.ppf(0.05)) < Z * 3 * 2.11 / np.sqrt(v.ess_tail)
    assert v.ess_bulk > 1000 and not fit.health.divergences
    assert fit.reparameterised and "coordinates that follow v" in fit.message
    # lp__ is the program's own: -v²/18 - 50 v - χ²/2, with 100 degrees of freedom.
    assert_moments(fit.densities[0], -50.5, np.sqrt(0.5 + 150**2 + 50))


@pytest.mark.parametrize("start", [None, "pathfinder"])
@pytest.mark.parametrize("form", FORMS)
def test_a_normal_hierarchy_is_right_in_either_form(tmp_path, form, start):
    methods = [LEARNED | {"start": start}, "pathfinder"] if start else [LEARNED]
    done = run(tmp_path, model=FORMS[form], data=SCHOOLS, methods=methods)
    assert_schools(done)
    assert done.fit("learned").health.standing != "untrustworthy"


def test_a_bad_map_costs_time_and_not_truth(tmp_path, monkeypatch):
    rng, learn = np.random.default_rng(0), learning.learn

    def spoilt(*arguments):
        found = learn(*arguments)
        stages = [
            replace(stage, weights=stage.weights + rng.normal(0, 0.15, stage.weights.shape))
            for stage in found.stages
        ]
        return replace(found, stages=tuple(stages), spread=found.spread * 2)

    monkeypatch.setattr(learning, "learn", spoilt)
    methods = [LEARNED | {"adapt_delta": 0.95}]
    done = run(tmp_path, "--no-cache", model=FORMS["non-centred"], data=SCHOOLS, methods=methods)
    assert "coordinates that follow" in done.fit("learned").message
    assert_schools(done)


def test_a_gaussian_needs_no_map_and_is_compared_with_plain_mcmc(tmp_path):
    done = run(tmp_path, **gaussian(), methods=["mcmc", LEARNED])
    assert_moments(done.row("learned", "x[3]"), 3, 10)
    assert done.results.reference == "mcmc" and done.fit("learned").verdict == "good"
    assert "a learned metric alone" in done.fit("learned").message


def test_a_program_beyond_stanli_starts_cold_and_says_so(tmp_path):
    methods = ["laplace", LEARNED | {"start": "laplace"}]
    done = run(tmp_path, model=PROGRAMS / "shapes.stan", methods=methods)
    assert done.fit("learned").reparameterised and "It started cold" in done.fit("learned").message
    assert_moments(done.row("learned", "pair.2[1]"), 0, 1)


def test_chains_in_two_modes_are_not_trusted_for_sharing_their_coordinates(tmp_path):
    methods = [LEARNED | {"inits": [{"x": [side * 3, 0]} for side in (-1, -1, 1, 1)]}]
    data = {"gap": 3, "share": 0.5}
    done = run(tmp_path, model=PROGRAMS / "two_modes.stan", data=data, methods=methods)
    assert done.fit("learned").health.standing == "untrustworthy"


def test_if_the_legs_fail_it_is_ordinary_mcmc_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setitem(adaptation._COLD, "max_treedepth", 0)  # which Stan refuses
    done = run(tmp_path, **gaussian(), methods=[LEARNED])
    assert "It warmed up in the ordinary way" in done.fit("learned").message
    assert not done.fit("learned").reparameterised
    assert_moments(done.row("learned", "x[3]"), 3, 10)


def test_it_passes_simulation_based_calibration(tmp_path):
    (model := tmp_path / "model.stan").write_text(
        "data { int J; vector[J] y; } parameters { real<lower=0> tau; vector[J] theta; } "
        "model { tau ~ lognormal(0, 1); theta ~ normal(0, tau); y ~ normal(theta, 1); }"
    )
    (generator := tmp_path / "generator.stan").write_text(
        "data { int J; } generated quantities { real tau = lognormal_rng(0, 1); "
        "vector[J] theta = to_vector(normal_rng(rep_vector(0, J), tau)); "
        "vector[J] y = to_vector(normal_rng(theta, 1)); }"
    )
    done = run(
        tmp_path,
        **INTERPRETED,
        model=model,
        data={"J": 4},
        datasets={"simulate": generator, "count": 40},
        methods=[LEARNED | {"chains": 1}],
        reference="none",
        draws=150,
    )
    table = done.table("calibration")
    assert len(table) == 6 and (table.datasets == 40).all()
    assert (table.p_value > 2 * stats.norm.sf(Z)).all()


def test_a_given_metric_is_refused(tmp_path):
    methods = [LEARNED | {"metric": "unit_e"}]
    assert "`reparameterise` learns the metric" in refusal(tmp_path, **gaussian(), methods=methods)
