"""`export`, read back by the libraries that it is for."""

import re
import resource

import cmdstanpy
import numpy as np
import pytest
from scipy import stats

import vicompare
from tests.support import (
    BERNOULLI,
    ENDLESS,
    INTERPRETED,
    PROGRAMS,
    Z,
    contents,
    invoke,
    refusal,
    run,
    start,
    unmoved,
    write_config,
)
from vicompare.runs import export

CONTAINERS = {"model": PROGRAMS / "containers.stan", "variables": ["a"], "draws": 400}


def loaded(done, name):
    return cmdstanpy.from_output_files(done.folder / "export" / f"{name}-1.csv")


def facts(done, name):
    text = (done.folder / "export" / f"{name}-1.csv").read_text()
    return dict(re.findall(r"^# vicompare_(\w+) = (.*)", text, re.MULTILINE))


def test_every_kind_of_output_comes_back_as_from_stans_own_file(tmp_path):
    done = run(tmp_path, **CONTAINERS, methods=["mcmc"], export="mcmc")
    executable = invoke("compile", CONTAINERS["model"], status=0).stdout.strip()
    theirs = cmdstanpy.CmdStanModel(exe_file=executable).sample(
        seed=123, iter_sampling=100, sig_figs=15, show_progress=False, output_dir=tmp_path
    )
    ours = loaded(done, "mcmc")
    assert ours.column_names == theirs.column_names and ours.draws().shape == theirs.draws().shape
    for fit in (theirs, ours):  # `noise` takes from the sampler's stream, so their draws differ
        a, m = fit.a, fit.m
        assert m.shape == (400, 2, 3) and np.allclose(fit.rows_of_m, m, 1e-13)
        assert np.array_equal(fit.counts, np.column_stack([a > 0, [2**31 - 1] * 400]))
        assert np.array_equal(fit.broken, [[np.nan, np.inf, -np.inf]] * 400, equal_nan=True)
        assert np.allclose(fit.z, a - 1j * a, 1e-13) and fit.pair[0][1].shape == (2,)
        assert fit.records[7, 1][0] == 2 and np.allclose(fit.records[7, 1][1], m[7, 1], 1e-13)
    stored = vicompare.load(done.folder).draws("mcmc")
    assert np.array_equal(ours.m.reshape(4, 100, 2, 3), stored.posterior.m)
    assert np.array_equal(ours.method_variables()["n_leapfrog__"].T, stored.sample_stats.n_steps)
    exec("\n".join(done.result.stdout.splitlines()[-3:]), pasted := {})
    assert pasted["draws"].keys() == theirs.stan_variables().keys()

    # From Stan's own draws, every column is Stan's own but for the two that are random.
    given = {"reference": theirs.csv_files, "methods": ["laplace"], "export": "reference"}
    again = loaded(run(tmp_path / "again", **CONTAINERS, **given), "reference")
    np.testing.assert_allclose(again.draws()[..., :-2], theirs.draws()[..., :-2], 1e-13)


def test_blocks_have_random_numbers_of_their_own(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_BLOCK_VALUES", 2000)
    done = run(tmp_path, **CONTAINERS, methods=["laplace"], export="laplace")
    fit = loaded(done, "laplace")
    assert done.result.stderr.count(" draws\n") > 5
    assert np.allclose(fit.rows_of_m, fit.m) and np.allclose(fit.twice, 2 * fit.noise)
    assert len(set(fit.noise)) == 400 and stats.kstest(fit.noise, "norm").pvalue > 1e-4
    assert abs(np.corrcoef(fit.noise, fit.a)[0, 1]) < Z / 400**0.5


def test_adding_it_refits_nothing_and_its_lines_load_the_recommended_fit(tmp_path, own_cache):
    settings = BERNOULLI | {"methods": ["mcmc", {"method": "laplace", "resample": True}]}
    before = contents(run(tmp_path, **settings).folder)
    done = run(tmp_path, "--export", "recommended", **settings)
    after = contents(done.folder)
    assert all(fit.cached for fit in done.results.fits) and "Warning" not in done.result.stderr
    assert [name for name in before if before[name] != after[name]] == ["results.json"]

    exec("\n".join(done.result.stdout.splitlines()[-3:]), pasted := {})
    theta = pasted["tree"].posterior.theta.values
    assert theta.shape == (1, 4000)
    assert theta.mean() == pytest.approx(done.row("laplace", "theta").mean)
    assert np.allclose(pasted["tree"].sample_stats.lp, 3 * np.log(theta) + 9 * np.log1p(-theta))
    told = facts(done, "laplace")
    assert (told["method"], told["draws"], told["verdict"]) == ("laplace", "approximate", "good")
    assert "Exported laplace (good in the 1 variable judged; 4,000 draws, worth" in done.text
    assert 1000 < int(told["effective_draws"]) < len(np.unique(theta))

    files = done.folder / "export" / "laplace-1.csv"
    assert "an export of laplace" in refusal(tmp_path / "again", **BERNOULLI, reference=files)
    assert contents(run(tmp_path, **settings).folder).keys() == before.keys()


@pytest.mark.parametrize(("flags", "learned"), [([], False), ([], True), (["--quick"], False)])
def test_with_none_to_recommend_it_is_the_reference_which_can_serve_again(tmp_path, flags, learned):
    methods = [{"method": "mcmc", "reparameterise": learned}, unmoved("far", theta=0.9)]
    done = run(tmp_path, *flags, **BERNOULLI, methods=methods, export="recommended")
    name = done.results.reference
    theta, lp = loaded(done, name).theta, loaded(done, name).method_variables()["lp__"].T.ravel()
    assert np.allclose(lp, 3 * np.log(theta) + 9 * np.log1p(-theta))
    assert theta.mean() == pytest.approx(done.row(name, "theta").mean)
    assert int(facts(done, name)["effective_draws"]) == round(done.fit(name).min_ess)

    files = str(done.folder / "export" / "*.csv")
    again = run(
        tmp_path / "again", **BERNOULLI, methods=methods[1:], reference=files, export="reference"
    )
    assert np.array_equal(loaded(again, "reference").draws(), loaded(done, name).draws())


@pytest.mark.parametrize(
    ("methods", "name", "verdict"),
    [
        (["mcmc", unmoved("far", theta=0.9)], "far", "poor"),
        (["mcmc", "optimize"], "optimize", "unjudged"),
        (["pathfinder"], "pathfinder", "unjudged"),
        ([{"method": "mcmc", "iter_warmup": 5, "iter_sampling": 8}], "mcmc", "untrustworthy"),
    ],
)
def test_a_fit_that_cannot_be_relied_on_says_so(tmp_path, methods, name, verdict):
    done = run(tmp_path, **BERNOULLI, methods=methods, export=name)
    assert f"Warning: The exported fit, {name}," in done.result.stderr
    assert facts(done, name)["verdict"] == verdict and f"({verdict})." in done.text
    assert loaded(done, name).theta.mean() == pytest.approx(done.row(name, "theta").mean)


def test_a_verdict_on_the_bulk_is_not_passed_off_as_more(tmp_path):
    (model := tmp_path / "tail.stan").write_text(
        "parameters { real a; } transformed parameters { real far = exp(3 * a); }"
        "model { a ~ std_normal(); }"
    )
    done = run(tmp_path, model=model, **INTERPRETED, methods=["mcmc", "laplace"], export="laplace")
    assert "(good in the 2 variables judged, 1 only in the bulk;" in done.text
    assert facts(done, "laplace")["judged_by_bulk"] == "1"


def test_a_sweep_exports_the_setting_that_stands_for_it(tmp_path):
    sweep = {"method": "laplace", "name": "few", "sweep": {"draws": [1000, 2000]}}
    done = run(tmp_path, **BERNOULLI, methods=["mcmc", sweep], export="few")
    name = next(method.name for method in done.results.methods if method.confirmed)
    assert len(loaded(done, name).theta) == done.fit(name).draws


def test_outputs_that_throw_are_nan_and_are_counted(tmp_path):
    (model := tmp_path / "throws.stan").write_text(
        "parameters { real a; } model { a ~ std_normal(); }"
        "generated quantities { real y = normal_rng(0, a); }"
    )
    settings = {"model": model, "variables": ["a"], "methods": ["laplace"], "draws": 200}
    done = run(tmp_path, **settings, **INTERPRETED, export="laplace")
    fit = loaded(done, "laplace")
    assert np.array_equal(np.isnan(fit.y), fit.a < 0)
    assert f"threw at {(fit.a < 0).sum()} exported draws" in done.result.stderr


def test_random_data_is_the_fits_own_and_no_chain_repeats_anothers_noise(tmp_path):
    (model := tmp_path / "random.stan").write_text(
        "transformed data { real at = normal_rng(0, 100); } parameters { real a; }"
        "model { a ~ normal(at, 1); }"
        "generated quantities { real centre = at, noise = std_normal_rng(); }"
    )
    done = run(tmp_path, model=model, **INTERPRETED, methods=["mcmc"], export="mcmc")
    fit = loaded(done, "mcmc")
    assert np.ptp(fit.centre) == 0 and abs(fit.a.mean() - fit.centre[0]) < Z / 1000**0.5
    assert len(set(fit.noise)) == len(fit.noise)


def test_a_fit_that_failed_leaves_the_other_results_and_status_1(tmp_path):
    methods = ["laplace", ENDLESS | {"chains": 1}]
    settings = {"methods": methods, "reference": "none", "timeout": 3, "export": "mcmc"}
    done = run(tmp_path, **BERNOULLI, **settings, status=1)
    assert "Nothing was exported: mcmc failed." in done.text
    assert done.fit("laplace").status == "ok" and not (done.folder / "export").exists()


def test_what_cannot_be_exported_is_refused_before_any_fit(tmp_path):
    assert "Did you mean 'laplace'?" in refusal(tmp_path, **BERNOULLI, export="laplce")
    alone = {"methods": ["laplace"], "export": "recommended"}
    assert "nothing can be recommended" in refusal(tmp_path, **BERNOULLI, **alone)
    many = {"datasets": {"files": "*.json"}, "export": "mcmc"}
    assert "--dataset NAME" in refusal(tmp_path, **BERNOULLI, **many)
    with pytest.raises(vicompare.Error, match="pass a folder as `out`"):
        vicompare.run(**BERNOULLI, export="mcmc")


def test_an_interrupt_or_a_full_disk_leaves_the_earlier_export_whole(tmp_path, monkeypatch):
    settings = CONTAINERS | {"methods": ["laplace", "pathfinder"], "draws": 2000}
    before = contents(run(tmp_path, **settings, export="laplace").folder)
    config = write_config(tmp_path, **settings, export="pathfinder")
    command = ["run", config, "--out", tmp_path / "out", "--no-report"]

    room = len(before["export/laplace-1.csv"]) * 3 // 4  # every other file is smaller
    full = start(
        *command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    errors = full.communicate()[1]
    assert full.returncode == 2 and "Exporting" in errors and "Free some space" in errors
    assert contents(tmp_path / "out") == before

    def interrupted(rows, count):
        yield next(rows)
        raise KeyboardInterrupt

    monkeypatch.setattr(export.stan_csv, "islice", interrupted)
    invoke(*command, status=130)
    assert contents(tmp_path / "out") == before
