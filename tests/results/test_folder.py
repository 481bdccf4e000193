"""The results folder: its files' contract, and that nothing of the user's is lost."""

import json
import shutil

import numpy as np
import pandas
import pytest
import xarray
from arviz_stats import summary as arviz_summary

from tests.support import BERNOULLI, ROOT, STANS_FIVE, contents, invoke, run, write_config
from vicompare.results import folder as results_folder
from vicompare.results.files import csv_text, read_results

STORED = ROOT / "tests" / "stored"


def test_the_csv_files_have_the_promised_columns(example):
    done = example("bernoulli")
    summary, comparison = done.table("summary"), done.table("comparison").set_index("method")
    assert " ".join(summary.columns) == (
        "method repeat variable mean median sd mad q5 q95 mcse_mean rhat ess_bulk ess_tail label"
    )
    assert " ".join(comparison.columns) == (
        "repeat status verdict max_mean_error min_sd_ratio max_sd_ratio max_wasserstein "
        "max_corr_error khat elbo elbo_se unique_draws cpu_seconds message "
        "min_ess elpd_loo elpd_loo_se"
    )
    assert list(comparison.index) == STANS_FIVE and comparison.verdict["mcmc"] == "reference"
    assert comparison.loc["mcmc", ["max_mean_error", "khat", "elbo"]].isna().all()
    assert comparison.max_corr_error.isna().all()  # one variable has no correlation
    assert summary.rhat.notna().equals(summary.method == "mcmc")


def test_results_json_is_strict_and_lists_every_file(example):
    folder = example("eight_schools").folder
    stored = json.loads((folder / "results.json").read_text(), parse_constant=pytest.fail)
    assert stored["format_version"] == 1 and sorted(contents(folder)) == stored["files"]
    assert stored["provenance"]["config"]["methods"][0]["adapt_delta"] == 0.95
    assert {"program", "data"} <= stored["provenance"]["hashes"].keys()
    assert "Iteration: 2000 / 2000" in (folder / "logs" / "mcmc-1.log").read_text()


def test_arviz_opens_the_draws_and_gives_our_table(example):
    done = example("eight_schools")
    tree = xarray.open_datatree(done.folder / "draws" / "mcmc.nc", engine="h5netcdf")
    assert tree["posterior"]["theta"].shape == (4, 1000, 8)
    assert tree["sample_stats"]["diverging"].dtype == bool
    assert {tree["sample_stats"][name].dtype.kind for name in ("tree_depth", "n_steps")} == {"i"}
    theirs = arviz_summary(tree, var_names=["mu", "tau", "theta"], round_to="none")
    ours = done.table("summary").query("method == 'mcmc' and variable != 'lp__'")
    assert list(theirs.index) == list(ours.variable)
    for own, other in (("mean",) * 2, ("sd",) * 2, ("rhat", "r_hat"), ("ess_bulk",) * 2):
        np.testing.assert_allclose(ours[own], theirs[other].astype(float), rtol=1e-3)


def test_text_that_looks_like_a_formula_stays_text():
    assert csv_text(["a", "b"], [["=1+1", -1.5]]) == "a,b\n'=1+1,-1.5\n"


def test_a_run_replaces_only_its_own_files(tmp_path):
    first = run(tmp_path, **BERNOULLI, methods=["laplace", "pathfinder"], report=True)
    for name in ("notes.txt", "draws/mine.nc"):
        (first.folder / name).write_text("mine")
    after = contents(run(tmp_path, **BERNOULLI, methods=["laplace"]).folder)
    assert after["notes.txt"] == after["draws/mine.nc"] == b"mine"
    assert not {"draws/pathfinder.nc", "logs/pathfinder-1.log", "report.html"} & after.keys()


@pytest.mark.parametrize("name", ["summary.csv", "results.json", "report.html", "draws"])
def test_a_users_file_of_the_same_name_is_not_overwritten(tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("mine")
    done = run(tmp_path, **BERNOULLI, status=2, report=True)
    assert name in done.result.stderr and contents(done.folder) == {name: b"mine"}


def test_a_replacement_that_was_cut_off_halfway_is_finished_by_the_next_reader(
    tmp_path, monkeypatch
):
    run(tmp_path, **BERNOULLI, methods=["pathfinder"])
    moved = results_folder._move_into_place

    def die_after_one_file(folder):
        if (first := folder / ".vicompare-committed" / "summary.csv").exists():
            first.replace(folder / "summary.csv")
            raise SystemExit(137)
        moved(folder)

    with monkeypatch.context() as patch:
        patch.setattr(results_folder, "_move_into_place", die_after_one_file)
        done = run(tmp_path, **BERNOULLI, methods=["laplace"], status=137)
    invoke("report", done.folder, status=0)
    assert sorted(contents(done.folder)) == sorted([*done.results.files, "report.html"])
    assert {fit.method for fit in done.results.fits} == set(done.table("summary").method)
    assert done.fit("laplace").status == "ok"


def test_a_results_folder_of_format_1_opens_whole(tmp_path):
    folder = shutil.copytree(STORED / "results-1", tmp_path / "out")
    assert not invoke("report", folder, status=0).stderr
    results, page = read_results(folder), (folder / "report.html").read_text()
    stored = pandas.read_csv(folder / "summary.csv")
    means = [row.mean for fit in results.fits for row in (*fit.densities, *fit.variables)]
    np.testing.assert_allclose(means, stored["mean"])
    assert "Joint contours of x[1] and x[2]" in page and "not-drawn" not in page


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("{", "is damaged"),
        ('{"format_version": 1}', "is damaged"),
        ('{"format_version": 99}', "Upgrade"),
    ],
)
def test_results_that_cannot_be_read_give_the_remedy(tmp_path, content, words):
    (tmp_path / "results.json").write_text(content)
    assert words in invoke("report", tmp_path, status=2).stderr


def test_the_default_folder_is_named_after_the_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = write_config(tmp_path / "configs", "coin", **BERNOULLI, methods=["laplace"])
    invoke("run", config, "--no-report", status=0)
    assert read_results(tmp_path / "reports" / "coin").title == "coin"
