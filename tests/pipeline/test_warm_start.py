import json
import re

import cmdstanpy
import numpy as np
import pytest
import xarray

from tests.support import (
    PROGRAMS,
    ROOT,
    Z,
    assert_moments,
    gaussian,
    invoke,
    refusal,
    run,
    unmoved,
)

TARGET = gaussian()
SCALE = np.array(TARGET["data"]["scale"])
COVARIANCE = 0.95 ** np.abs(np.subtract.outer(range(4), range(4))) * np.outer(SCALE, SCALE)


def warm(name, start, **options):
    return {"method": "mcmc", "name": name, "start": start} | options


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    methods = [
        warm("warm", "narrow"),
        "mcmc",
        {"method": "fixed_sample", "name": "narrow", "family": "meanfield"},
        "laplace",
        unmoved("far", x=[101, 1002, 10003, 104]),
        {"method": "laplace", "name": "broken", "opt_args": {"iter": 1}},
        warm("best", "best"),
        warm("long", "narrow", iter_warmup=150),
        warm("from-far", "far"),
        warm("from-broken", "broken"),
    ]
    return run(tmp_path_factory.mktemp("warm"), **TARGET, methods=methods, report=True)


@pytest.mark.parametrize("name", ["warm", "best", "from-far", "from-broken"])
def test_the_posterior_is_right_whatever_the_start(done, name):
    for index, sd in enumerate(SCALE, 1):
        assert_moments(done.row(name, f"x[{index}]"), index, sd)


def test_a_mean_field_start_yields_the_whole_covariance(done):
    metric = json.loads((done.folder / "starts" / "warm.metric.json").read_text())["inv_metric"]
    assert np.array(metric) == pytest.approx(COVARIANCE, rel=1e-3)


def test_a_long_warm_up_keeps_the_metric(done):
    """From 150 iterations Stan would learn its own, and need many more steps for each draw."""
    steps = xarray.load_datatree(done.folder / "draws" / "long.nc")["sample_stats"]["n_steps"]
    assert "num_warmup = 150" in (done.folder / "logs" / "long-1.log").read_text()
    assert steps.mean() < 8  # a standard normal's half turn takes three to seven


def test_best_is_the_highest_elbo_and_the_cold_run_stays_the_reference(done):
    assert done.fit("best").start == "laplace" and done.results.reference == "mcmc"
    assert done.fit("laplace").elbo > done.fit("narrow").elbo


@pytest.mark.parametrize(("name", "why"), [("far", "is far from the bulk"), ("broken", "failed")])
def test_a_start_that_will_not_do_gives_an_ordinary_warm_up_and_says_so(done, name, why):
    fit = done.fit(f"from-{name}")
    assert fit.start is None and f"ordinary way: {name} {why}" in fit.message
    assert "num_warmup = 1000" in (done.folder / "logs" / f"from-{name}-1.log").read_text()
    assert not list(done.folder.glob(f"starts/from-{name}.*"))


def test_warm_and_cold_are_compared_per_effective_draw_with_the_start_charged(done):
    table = done.table("comparison").set_index("method")
    summary = done.table("summary").query("method == 'warm' and variable != 'lp__'")
    assert table.min_ess["warm"] == pytest.approx(summary[["ess_bulk", "ess_tail"]].min().min())
    assert np.isnan(table.min_ess["laplace"])
    assert table.cpu_seconds["warm"] > table.cpu_seconds["narrow"]
    said = re.search(r"warm, started from narrow, takes ([\d.]+) CPU ms per effective", done.text)
    expected = 1000 * table.cpu_seconds["warm"] / table.min_ess["warm"]
    assert float(said[1]) == pytest.approx(expected, rel=0.06)


def test_the_documented_lines_of_cmdstanpy_take_the_start(done, tmp_path, monkeypatch):
    page = (ROOT / "docs" / "mcmc.md").read_text()
    code = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    (tmp_path / "reports").mkdir()
    (tmp_path / "reports" / "model").symlink_to(done.folder)
    (tmp_path / "data.json").write_text(json.dumps(TARGET["data"]))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STAN_NUM_THREADS", "1")  # cmdstanpy sets it
    executable = invoke("compile", PROGRAMS / "gaussian.stan", status=0).stdout.strip()
    names = {"model": cmdstanpy.CmdStanModel(exe_file=executable)}
    exec(code.replace("iter_warmup", "seed=1, show_progress=False, iter_warmup"), names)
    x = names["fit"].stan_variable("x")
    assert names["fit"].inv_metric[0] == pytest.approx(COVARIANCE, rel=1e-3)
    # With the exact metric, the draws are about as good as independent.
    assert (np.abs(x.mean(axis=0) - [1, 2, 3, 4]) < Z * SCALE / np.sqrt(len(x))).all()


def test_a_program_beyond_stanli_warms_up_in_the_ordinary_way(tmp_path):
    done = run(tmp_path, model=PROGRAMS / "shapes.stan", methods=["laplace", warm("w", "laplace")])
    assert "ordinary way" in done.fit("w").message
    assert_moments(done.row("w", "pair.2[1]"), 0, 1)


def test_a_warm_reference_calls_for_caution_and_methods_brings_its_start(tmp_path):
    done = run(tmp_path, "--methods", "w", **TARGET, methods=["laplace", warm("w", "laplace")])
    assert "began in the draws of laplace, so a second mode could hide" in done.text


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (["laplace", warm("w", "laplce")], "Did you mean 'laplace'?"),
        ([warm("a", "b"), warm("b", "a")], "Choose another `start`"),
        (["moment_match", warm("w", "moment_match")], "Choose another `start`"),
        (["laplace", warm("w", "laplace", metric="unit_e")], "`start` supplies the metric"),
    ],
)
def test_an_impossible_start_is_refused(tmp_path, methods, message):
    assert message in refusal(tmp_path, **TARGET, methods=methods)
