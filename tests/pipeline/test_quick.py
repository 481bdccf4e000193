import json

import pytest

from tests.support import (
    BERNOULLI,
    ENDLESS,
    INTERPRETED,
    PROGRAMS,
    SCHOOLS,
    Run,
    assert_moments,
    gaussian,
    invoke,
    run,
    unmoved,
    write_config,
)

QUICK = {"reference": "quick"}
NARROW = {"method": "fixed_sample", "name": "narrow", "family": "meanfield"}
TWO_MODES = INTERPRETED | QUICK | {"model": PROGRAMS / "two_modes.stan"}
IN_ONE_MODE = {"method": "laplace", "inits": {"x": [1, 0]}}


def test_an_exact_fit_is_good_and_a_narrow_one_poor_long_before_full_mcmc(tmp_path):
    methods = ["mcmc", NARROW, "laplace"]
    done = run(tmp_path, "--quick", **gaussian(), methods=methods, repeats=2, report=True)
    verdicts = {(fit.method, fit.verdict, fit.borderline) for fit in done.results.fits}
    assert verdicts == {
        ("quick", "reference", False),
        ("narrow", "poor", False),
        ("laplace", "good", False),
    }
    quick = done.fit("quick")
    assert quick.start == "laplace" and quick.draws <= 1600 and quick.health.min_ess_bulk >= 400
    assert_moments(done.row("quick", "x[3]"), 3, 10)
    assert "round 2; open: laplace" in done.result.stderr
    for text in (done.text, (done.folder / "report.html").read_text()):
        assert "The reference is the quick one" in text and "cannot see rare tails" in text
    stored = json.loads((done.folder / "results.json").read_text())
    assert stored["fits"][0]["quick"]["ending"] == "settled"
    assert stored["provenance"]["config"]["reference"] == "quick"
    assert "as fast as MCMC" not in done.text


def test_poor_is_given_after_one_round(tmp_path):
    done = run(tmp_path, **gaussian(), **QUICK, methods=[NARROW])
    assert done.fit("narrow").verdict == "poor" and done.fit("quick").quick.rounds == 1
    assert "too narrow" in done.fit("narrow").reason


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_fit_in_one_of_two_modes_is_not_good(tmp_path, seed):
    data = {"gap": 3, "share": 0.5}
    done = run(tmp_path, **TWO_MODES, data=data, methods=[IN_ONE_MODE], seed=seed)
    assert done.fit("laplace").verdict == "unknown" and done.fit("quick").quick.apart == "x[1]"
    assert "seems to be a second mode" in done.text and "is the cheapest" not in done.text


def test_a_mode_that_only_another_fit_found_counts_too(tmp_path):
    """Every dispersed search starts at the top-level `inits`, in the first mode."""
    other = {"method": "laplace", "name": "other", "inits": {"x": [-20, 0]}}
    settings = TWO_MODES | {"data": {"gap": 40, "share": 0.3}, "inits": {"x": [20, 0]}}
    assert run(tmp_path / "a", **settings, methods=["laplace"]).fit("laplace").verdict == "good"
    done = run(tmp_path / "b", **settings, methods=["laplace", other])
    assert {done.fit(name).verdict for name in ("laplace", "other")} == {"unknown"}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_mode_just_beyond_the_starts_is_found_as_cold_chains_find_it(tmp_path, seed):
    """Every dispersed point is in the first basin. The second mode is 8 sds further."""
    settings = TWO_MODES | {"data": {"gap": 0.8, "share": 0.5}, "inits": {"x": [0.5, 1]}}
    done = run(tmp_path, **settings, methods=["laplace"], seed=seed)
    assert done.fit("laplace").verdict in ("unknown", "poor")
    # A scout could hop over so low a pass, and would seem to have joined the chains.
    assert "scouts" not in (done.folder / "logs" / "quick-1.log").read_text()


def test_a_mode_of_no_weight_spoils_nothing(tmp_path):
    done = run(tmp_path, **TWO_MODES, data={"gap": 3, "share": 1e-12}, methods=[IN_ONE_MODE])
    assert done.fit("laplace").verdict == "good"


@pytest.mark.parametrize(
    "target",
    [{"model": PROGRAMS / "funnel.stan"}, {"model": PROGRAMS / "centred.stan", "data": SCHOOLS}],
)
def test_no_gaussian_is_good_in_a_funnel(tmp_path, target):
    done = run(tmp_path, **target, **QUICK, methods=["meanfield", "pathfinder", NARROW], draws=1000)
    for name in ("meanfield", "pathfinder", "narrow"):
        fit = done.fit(name)
        assert fit.verdict in ("poor", "unknown") or fit.worst_case == "poor"
    assert "is the cheapest" not in done.text


def test_a_start_1000_sds_off_is_passed_over_for_a_cold_start(tmp_path):
    far = unmoved("far", x=[1001, 1002])
    done = run(tmp_path, **gaussian(2, 0.5, [1, 1]), **QUICK, methods=[far])
    assert done.fit("far").verdict == "poor" and done.fit("quick").start is None
    assert "It started cold: far is far from the bulk" in done.text
    assert_moments(done.row("quick", "x[1]"), 1, 1)


def test_with_no_approximation_it_runs_to_a_precision(tmp_path):
    done = run(tmp_path, **gaussian(2, 0.5, [1, 1]), **QUICK, methods=["mcmc"])
    assert done.fit("quick").health.min_ess_bulk >= 1000 and done.fit("mcmc").verdict == "good"


def test_a_spent_budget_keeps_what_was_settled_and_prices_the_rest(tmp_path):
    methods = [NARROW | {"draws": 4000}, {"method": "laplace", "draws": 4000}]
    done = run(tmp_path, **gaussian(), **QUICK, methods=methods, draws=40)
    assert done.fit("quick").quick.ending == "draws" and done.fit("narrow").verdict == "poor"
    laplace = done.fit("laplace")
    assert laplace.verdict == "unknown" or laplace.borderline
    assert "times the quick reference's draws" in laplace.message


def test_a_timeout_in_a_later_round_keeps_what_was_settled(tmp_path, monkeypatch):
    """A round too long for any machine stands in for a slow program."""
    monkeypatch.setattr("vicompare.pipeline.chains.quick._SMALLEST_ROUND", 10**9)
    monkeypatch.setattr("vicompare.pipeline.chains.quick._WITH_TIMEOUT", 10**6)
    monkeypatch.setattr("vicompare.pipeline.chains.quick._SPARE_TIME", 1e9)
    done = run(tmp_path, **gaussian(), **QUICK, methods=[NARROW, "laplace"], timeout=5, seed=7)
    assert done.fit("quick").quick.ending == "timeout" and done.fit("narrow").verdict == "poor"
    assert done.fit("laplace").verdict == "unknown" or done.fit("laplace").borderline
    assert "`timeout` ended it" in done.text


def test_full_mcmc_that_times_out_points_to_quick(tmp_path):
    done = run(tmp_path, **BERNOULLI, methods=[ENDLESS, "laplace"], timeout=2, status=1)
    assert "try `--quick`" in done.text


def test_its_rounds_come_from_the_cache_and_do_not_depend_on_the_cores(tmp_path, own_cache):
    settings = gaussian() | QUICK | {"methods": ["pathfinder", "laplace"]}
    first = run(tmp_path / "a", "--jobs", 2, **settings)
    again = run(tmp_path / "b", **settings, title="Another run of the same fits")
    alone = run(tmp_path / "c", "--jobs", 1, "--no-cache", **settings)
    assert again.fit("quick").cached and not alone.fit("quick").cached
    assert first.table("summary").equals(again.table("summary"))
    assert first.table("summary").equals(alone.table("summary"))


def test_a_baseline_of_it_passes_at_other_seeds_and_sees_a_change(tmp_path):
    settings = QUICK | {"methods": ["laplace"], "check": {"seeds": 5}}
    config = write_config(tmp_path, **gaussian(2, 0.5, [1, 1]), **settings)
    invoke("baseline", config, status=0)
    for seed in (1000, 2000):
        assert "quick    pass" in invoke("check", config, "--seed", seed, status=0).stdout
    write_config(tmp_path, **gaussian(2, 0.5, [1.3, 1]), **settings)
    assert "quick    FAIL" in invoke("check", config, status=1).stdout


def test_renaming_a_start_or_changing_mcmcs_options_is_never_answered_from_the_cache(tmp_path):
    run(tmp_path, "--quick", **gaussian(), methods=["mcmc", "laplace"])
    named = {"method": "laplace", "name": "renamed"}
    assert (
        run(tmp_path, "--quick", **gaussian(), methods=["mcmc", named]).fit("quick").start
        == "renamed"
    )
    done = run(
        tmp_path, "--quick", **gaussian(), methods=[{"method": "mcmc", "adapt_delta": 0.875}, named]
    )
    assert "delta = 0.875" in (done.folder / "logs" / "quick-1.log").read_text()


def test_a_hierarchy_is_not_taken_for_two_modes(tmp_path):
    """In its own coordinates it has no mode, and Laplace lies far down the funnel."""
    invoke("init", "clinics", tmp_path, status=0)
    flags = ["--quick", "--methods", "laplace,pathfinder,nested", "--no-report"]
    done = Run(
        invoke("run", tmp_path / "clinics.yaml", *flags, "--out", tmp_path / "out"),
        tmp_path / "out",
    )
    assert done.fit("quick").quick.apart is None and done.fit("quick").start == "nested"
