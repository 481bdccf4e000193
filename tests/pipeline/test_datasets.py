import json
import shutil
import signal

import numpy as np
import pandas
import pytest
from scipy import stats

import vicompare
from tests.regression_model import posterior, regression
from tests.support import (
    BERNOULLI,
    INTERPRETED,
    MODELS,
    ROOT,
    Z,
    invoke,
    refusal,
    run,
    start,
    wait_for,
    write_config,
)
from vicompare.cli.shared import load
from vicompare.common.progress import Progress
from vicompare.execution.pool import Pool
from vicompare.judging.across import records
from vicompare.pipeline.datasets.sources import find_datasets
from vicompare.pipeline.inputs.reading import read_without_data

NARROW = {"method": "fixed_sample", "name": "narrow", "family": "meanfield", "starts": 1}
CHANCE = 2 * stats.norm.sf(Z)
GENERATOR = MODELS / "regression_generator.stan"
SIMULATED = INTERPRETED | {"model": MODELS / "regression.stan", "reference": "none", "draws": 400}
SIMULATED["data"] = {"N": 200, "rho": 0.9}


@pytest.fixture(scope="module")
def regions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regions")
    for name, rho in (("r1", 0), ("r2", 0.98), ("r10", 0)):
        data = regression(300, rho)["data"]
        (folder / f"{name}.json").write_text(json.dumps({"X": data["X"], "y": data["y"]}))
    (folder / "r3.json").write_text('{"X": [[1, 2]], "y": [1]}')
    (folder / "r4.json").write_text("{oops")
    settings = {"model": MODELS / "regression.stan", "data": {"N": 300}}
    settings |= {"methods": ["mcmc", NARROW, "fixed_sample"], "datasets": {"files": "*.json"}}
    return run(folder, **settings, status=2, report=True)


def test_each_file_is_judged_and_a_broken_one_is_reported(regions):
    table = regions.table("datasets")
    assert list(table.columns[:4]) == ["dataset", "method", "repeat", "status"]
    narrow = table.query("method == 'narrow'").set_index("dataset")
    assert list(narrow.index) == ["r1", "r2", "r3", "r4", "r10"]
    assert list(narrow.verdict.fillna(narrow.status)) == [
        "good",
        "poor",
        "failed",
        "failed",
        "good",
    ]
    assert "the program declares size 300" in narrow.message["r3"]
    assert "5 data sets, of which 2 could not be used" in regions.text
    assert "narrow: Poor on r2" in regions.text and "Data set r4" in regions.text


def test_the_recommendation_holds_for_all_and_has_its_interval(regions):
    low, high = stats.binomtest(2, 3).proportion_ci(method="wilson")
    assert f"narrow 2 of 3 {100 * low:.0f}..{high:.0%}" in regions.text
    loaded = vicompare.load(regions.folder)
    assert loaded.recommended == "fixed_sample" and len(loaded.comparison) == 15
    invoke("report", regions.folder, status=0)
    assert "not-drawn" not in (regions.folder / "report.html").read_text()


def test_one_opens_as_an_ordinary_report_with_the_same_figures(regions):
    config = regions.folder.parent / "config.yaml"
    invoke("run", config, "--out", regions.folder, "--dataset", "r2", status=0)
    own = pandas.read_csv(regions.folder / "datasets" / "r2" / "comparison.csv")
    among = regions.table("datasets").query("dataset == 'r2'")
    assert own.max_mean_error[1:].tolist() == among.max_mean_error[1:].tolist()
    assert "Did you mean 'r2'" in invoke("run", config, "--dataset", "r22", status=2).stderr


def test_tables_can_be_data_sets(tmp_path):
    (tmp_path / "a.csv").write_text("won\n1\n0\n0\n")
    (tmp_path / "b.csv").write_text("won\n1\n1\n")
    table = {"file": "a.csv", "rows": "N", "columns": {"y": "won"}}
    settings = {"model": BERNOULLI["model"], "table": table, "datasets": {"files": "*.csv"}}
    results = vicompare.run(write_config(tmp_path, **settings, methods=["optimize"]), dataset="b")
    assert results.summary.query("variable == 'theta'")["mean"].item() == pytest.approx(1, abs=1e-3)


def exact_places(config):
    """Where each true value lies in its closed-form posterior."""
    places = []
    with Pool(1, Progress()) as pool:
        bare = read_without_data(load(config), pool.toolchain, pool.progress)
        for dataset in find_datasets(bare, pool).all:
            inputs, truth = dataset.load()
            data = json.loads(inputs.data)
            mean, covariance = posterior(np.array(data["X"]), np.array(data["y"]))
            places.append(stats.norm.cdf(truth.flat[0], mean, np.sqrt(np.diag(covariance))))
    return np.array(places)


def test_a_misspelt_variable_is_not_replaced_unseen_and_a_suite_names_a_broken_file(tmp_path):
    (tmp_path / "typo.json").write_text('{"N": 10, "Y": [1, 1, 1, 1, 1, 1, 1, 1, 1, 1]}')
    (tmp_path / "cut.json").write_text("{oops")
    settings = BERNOULLI | {"methods": ["laplace"], "datasets": {"files": "*.json"}}
    done = run(tmp_path, **settings, status=2)
    assert "has no 'y', so the config's is used. Did you mean it by 'Y'?" in done.text
    configs = (write_config(tmp_path, name, **settings) for name in "ab")
    suite = invoke("run", *configs, "--out", tmp_path / "suite", "--no-report", status=2)
    assert "a: Data set cut:" in suite.stdout


def test_simulation_passes_an_exact_method_and_catches_mean_field(tmp_path):
    broken = {"method": "laplace", "name": "broken", "opt_args": {"iter": 1}}
    datasets = {"simulate": GENERATOR, "count": 60}
    done = run(
        tmp_path, **SIMULATED, datasets=datasets, methods=["laplace", NARROW, broken], report=True
    )
    table = done.table("calibration").set_index(["method", "variable"])
    assert list(table.columns) == ["datasets", "coverage50", "coverage90", "p_value", "calibrated"]
    assert list(table.loc["laplace"].index) == ["b[1]", "b[2]", "lp__"]
    assert (table.p_value["laplace"] > CHANCE).all()
    places = np.abs(exact_places(tmp_path / "config.yaml") - 0.5)
    blur = Z * np.sqrt(0.05 * 0.95 / SIMULATED["draws"])  # of a place that draws give
    covered = table.coverage90["laplace"].to_numpy()[:2]
    assert ((places < 0.45 - blur).mean(axis=0) <= covered).all()
    assert (covered <= (places < 0.45 + blur).mean(axis=0)).all()
    narrowed = 2 * stats.norm.cdf(stats.norm.ppf(0.95) * np.sqrt(1 - 0.81)) - 1
    for method, expected in (("laplace", 0.9), ("narrow", narrowed)):
        error = np.sqrt(expected * (1 - expected) / 60)
        assert abs(table.coverage90[method, "b[1]"] - expected) < Z * error
    assert table.calibrated["narrow", "b[1]"] == "no" and "is too narrow" in done.text
    assert "broken unknown - - 60" in done.text
    spent = done.table("datasets").query("method == 'broken'").cpu_seconds
    assert (spent > 0).all() and records(done.results)[2].cpu_seconds == pytest.approx(
        spent.sum(), rel=1e-3
    )
    page = (done.folder / "report.html").read_text()
    assert page.count('alt="The ranks of the true') == 6 and "not-drawn" not in page
    assert sum(path.stat().st_size for path in done.folder.rglob("*")) < 500_000


def test_a_method_that_returns_the_prior_is_caught_by_the_log_density(tmp_path):
    prior = {"method": "meanfield", "iter": 1, "eta": 1e-9, "adapt_engaged": False, "inits": 0}
    done = run(
        tmp_path, **SIMULATED, datasets={"simulate": GENERATOR, "count": 25}, methods=[prior]
    )
    first, second, density = done.results.calibration
    assert min(first.p_value, second.p_value) > CHANCE > density.p_value
    assert density.calibrated == "no" and "blind to the data" in density.shape


def lone_values(folder, size):
    """The generator has a scalar a, and no true `twice`."""
    (model := folder / "model.stan").write_text(
        "data { int K; real y; } parameters { vector[K] a; real b; } "
        "transformed parameters { real twice = 2 * b; } "
        "model { a ~ std_normal(); b ~ std_normal(); y ~ normal(sum(a) + b, 0.1); }"
    )
    (generator := folder / "generator.stan").write_text(
        "generated quantities { real a = std_normal_rng(); real b = std_normal_rng(); "
        "real y = normal_rng(a + b, 0.1); }"
    )
    settings = {"model": model, "data": {"K": size}, "methods": [NARROW]}
    return (
        SIMULATED
        | settings
        | {"datasets": {"simulate": generator, "count": 20 if size == 1 else 1}}
    )


def test_a_scalar_is_ranked_against_a_vector_of_one_and_what_is_not_ranked_is_named(tmp_path):
    done = run(tmp_path, **lone_values(tmp_path, 1))
    assert done.table("calibration").set_index("variable").calibrated["a[1]"] == "no"
    assert "a[1] is too narrow" in done.text and "Calibration leaves out twice" in done.text


def test_a_generator_with_another_shape_is_refused(tmp_path):
    assert "Declare it with the same shape in both" in refusal(tmp_path, **lone_values(tmp_path, 2))


def test_a_compiled_generator_may_have_parameters_and_few_data_sets_are_unknown(tmp_path):
    (generator := tmp_path / "generator.stan").write_text(
        "data { int N; } parameters { real<lower=0, upper=1> theta; } "
        "generated quantities { array[N] int y = bernoulli_rng(rep_array(theta, N)); }"
    )
    datasets = {"simulate": generator, "count": 4}
    done = run(tmp_path, **BERNOULLI, datasets=datasets, methods=["mcmc", "laplace"], draws=1000)
    assert set(done.table("calibration").calibrated) == {"unknown"}
    assert done.table("datasets").query("method == 'laplace'").elbo.nunique() == 4


def test_an_interrupted_run_resumes_and_keeps_no_draws(tmp_path, own_cache):
    datasets = {"simulate": GENERATOR, "count": 16}
    config = write_config(tmp_path, **SIMULATED, datasets=datasets, methods=["laplace"])
    process = start("run", config, "--no-report", "--out", tmp_path / "out")
    wait_for(lambda: len(list(own_cache.glob("fits/*.zip"))) >= 2)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1] and process.returncode == 130
    assert not list(own_cache.glob("scratch/*")) and not (tmp_path / "out").exists()
    invoke("run", config, "--no-report", "--out", tmp_path / "out", status=0)
    stored = json.loads((tmp_path / "out" / "results.json").read_text())
    assert 2 <= sum(dataset["fits"][0]["cached"] for dataset in stored["datasets"]) < 16
    assert max(path.stat().st_size for path in own_cache.glob("fits/*.zip")) < 5000


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ({"files": "none/*.json"}, "no file matches"),
        ({"files": "config.yaml"}, "No data set could be used"),
        ({"simulate": "gone.stan"}, "there is no file"),
        ({"simulate": MODELS / "skew_normal.stan"}, "gives none of the model's data"),
        ({"count": 5}, "needs either `files` or `simulate`"),
    ],
)
def test_a_bad_source_is_refused(tmp_path, datasets, message):
    assert message in refusal(tmp_path, **BERNOULLI, datasets=datasets)


@pytest.mark.parametrize("command", ["baseline", "check"])
def test_a_baseline_is_refused(tmp_path, command):
    config = write_config(tmp_path, **SIMULATED, datasets={"simulate": GENERATOR})
    assert "do not take `datasets`" in invoke(command, config, status=2).stderr


def test_a_stored_folder_of_data_sets_opens_whole(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "datasets-1", tmp_path / "old")
    results = vicompare.load(folder)
    for frame, name in ((results.comparison, "datasets"), (results.calibration, "calibration")):
        stored = pandas.read_csv(folder / f"{name}.csv").select_dtypes("number")
        figures = stored.columns.drop("dataset", errors="ignore")
        pandas.testing.assert_frame_equal(frame[figures], stored[figures], check_dtype=False)
    invoke("report", folder, status=0)
    assert "The ranks of the true" in (folder / "report.html").read_text()
