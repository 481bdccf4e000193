import gc
import re
import shutil

import numpy as np
import pandas
import pytest

import vicompare
from tests.regression_model import regression
from tests.support import BERNOULLI, MODELS, ROOT, Run, contents, invoke, write_config

MODEL = MODELS / "bernoulli.stan"


def test_the_public_names_are_few_and_all_there():
    names = ["Check", "Error", "Results", "__version__", "check", "load", "run"]
    assert vicompare.__all__ == names and all(getattr(vicompare, name) for name in names)


def test_a_config_gives_the_commands_tables(tmp_path, tmp_path_factory, own_cache):
    config, folder = ROOT / "configs" / "bernoulli.yaml", tmp_path_factory.mktemp("command")
    # The call takes the command's fits from the cache, so their costs are the same too.
    done = Run(invoke("run", config, "--out", folder, status=0), folder)
    results = vicompare.run(config, out=tmp_path)
    written = done.table("summary").astype({"label": object}).fillna({"label": ""})
    pandas.testing.assert_frame_equal(results.summary, written, check_dtype=False)
    assert list(results.comparison.columns) == list(done.table("comparison").columns)
    assert " ".join(str(results).split()) in done.text
    assert f"{results.recommended} is the cheapest" in str(results)
    assert results.folder == tmp_path and (tmp_path / "report.html").is_file()
    assert vicompare.load(tmp_path).comparison.equals(results.comparison)


def test_without_out_nothing_is_left_and_the_draws_are_there(tmp_path, own_cache, monkeypatch):
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    data = {"N": np.int64(3), "y": pandas.Series([True, False, False])}
    results = vicompare.run(model=MODEL, data=data, methods="mcmc,laplace", seed=np.int32(1))
    theta = results.draws("mcmc").posterior.theta
    assert theta.shape == (4, 1000) and results.folder is None and not contents(work)
    assert theta.mean() == pytest.approx(results.summary["mean"][1])
    with pytest.raises(vicompare.Error, match="Did you mean 'laplace'"):
        results.draws("laplce")
    del results
    gc.collect()
    assert not list(own_cache.glob("scratch/*"))


def test_a_data_frame_is_a_table_and_arrays_are_data():
    target = regression()
    data = target["data"]
    frame = pandas.DataFrame(data["X"], columns=["a", "b"]).assign(y=data["y"])
    table = {"file": frame, "rows": "N", "columns": {"X": ["a", "b"], "y": "y"}}
    ways = [
        {"data": {name: np.array(value) for name, value in data.items()}},
        {"table": table},
        {"table": frame[["y"]], "data": {"N": len(frame), "X": frame[["a", "b"]]}},
    ]
    expected = vicompare.run(**target, methods=["laplace"]).summary
    for way, labels in zip(ways, (["", ""], ["b[a]", "b[b]"], ["b[a]", "b[b]"]), strict=True):
        summary = vicompare.run(model=target["model"], methods=["laplace"], **way).summary
        assert summary.equals(expected.assign(label=labels))


def test_keywords_override_a_config_and_their_paths_are_the_callers(tmp_path, monkeypatch):
    methods = ["mcmc", {"method": "optimize", "name": "top"}]
    config = write_config(tmp_path / "configs", **BERNOULLI, methods=methods)
    (tmp_path / "mine.json").write_text('{"N": 4, "y": [1, 1, 1, 0]}')
    monkeypatch.chdir(tmp_path)
    summary = vicompare.run(config, data="mine.json", methods=["top"]).summary
    assert summary["mean"].iloc[-1] == pytest.approx(0.75, abs=1e-3)


def test_bad_input_raises_the_commands_message(tmp_path):
    config = write_config(tmp_path, **BERNOULLI, drws=5)
    with pytest.raises(vicompare.Error) as caught:
        vicompare.run(config)
    assert invoke("run", config, status=2).stderr == f"Error: {caught.value}\n"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sed": 1}, "keywords: unknown key 'sed'. Did you mean 'seed'?"),
        ({"model": None}, "`model` is missing"),
        ({"data": {"N": 1, "y": np.array(["a"])}}, "holds text"),
        ({"data": pandas.DataFrame({"y": [1]})}, "Pass a DataFrame as `table`"),
        ({"jobs": 0}, "`jobs` should be"),
        ({"config": {"model": "m.stan"}}, "Pass keys as keywords"),
        ({"strict": True, "methods": [{"method": "optimize", "iter": 1}]}, "A fit failed"),
    ],
)
def test_bad_keywords_raise_error(keywords, message):
    with pytest.raises(vicompare.Error, match=re.escape(message)):
        vicompare.run(**BERNOULLI | keywords)


def test_draws_are_never_taken_from_a_later_run(tmp_path):
    first = vicompare.run(**BERNOULLI, methods=["laplace"], out=tmp_path, no_report=True)
    vicompare.run(**BERNOULLI, methods=["laplace"], out=tmp_path, no_report=True, seed=2)
    with pytest.raises(vicompare.Error, match="A later run has replaced"):
        first.draws("laplace")


def test_a_folder_of_format_1_loads_whole(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "results-1", tmp_path / "old")
    results, stored = vicompare.load(folder), pandas.read_csv(folder / "comparison.csv")
    figures = stored.select_dtypes("number").columns
    pandas.testing.assert_frame_equal(
        results.comparison[figures], stored[figures], check_dtype=False
    )
    assert results.summary["mean"].tolist() == pytest.approx(
        pandas.read_csv(folder / "summary.csv")["mean"].tolist()
    )
    assert results.draws("mcmc").posterior.sizes["chain"] == 4 and "<table" in results._repr_html_()


def test_check_passes_and_fails(tmp_path):
    config = write_config(tmp_path, **BERNOULLI, methods=["mcmc"])
    invoke("baseline", config, status=0)
    assert vicompare.check(config, seed=9).passed
    moved = vicompare.check(config, data={"N": 2, "y": [1, 1]})
    assert not moved.passed and not moved and "theta" in set(moved.changes.variable)
    assert "FAIL" in str(moved) and "theta" in moved._repr_html_()


def test_the_manuals_code_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    invoke("init", "bernoulli", status=0)
    shutil.copy(ROOT / "configs" / "bernoulli.baseline.json", tmp_path)
    invoke("init", "calibration", status=0)
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL
    )
    names = {}
    exec("\n".join(blocks), names)
    assert len(blocks) >= 3 and np.isfinite(names["loo"].elpd)
