"""From `init` to an answer that can be read: a workbook of named groups, and brms's programs."""

import re
import shutil
import subprocess

import numpy as np
import pandas
import pytest
import xarray
import yaml

from tests.report.test_page import figure_texts
from tests.support import PROGRAMS, Run, invoke
from vicompare.data.loaded import LoadedData
from vicompare.data.sources import read_data_file
from vicompare.data.table import read_tables
from vicompare.data.table_spec import Table
from vicompare.fit import WILL_NOT_SERVE
from vicompare.pipeline.inputs.labelling import labels_for
from vicompare.report.terminal import run_lines
from vicompare.report.text import Table as Rows
from vicompare.report.text import table_lines

ODD = "=<b>Søn</b> & `$x_1$`, " + "far " * 12 + "away"  # the farm that stands out
FARMS = [ODD, *(f"Farm {n}" for n in range(59))]


@pytest.fixture(scope="module")
def farms(tmp_path_factory):
    """Simulated yields, in a workbook whose first sheet is notes."""
    folder, random = tmp_path_factory.mktemp("farms"), np.random.default_rng(1)
    farm, (rain, lime) = np.arange(240) % 60, random.normal(size=(2, 240))
    effects = np.r_[4, random.normal(0, 0.5, 59)]
    crop = 5 + effects[farm] + rain - lime + random.normal(size=240)
    plots = {"Farm": np.array(FARMS)[farm], "Rain": rain, "Lime": lime, "Crop": crop}
    options = {"options": {"strings_to_formulas": False}}
    with pandas.ExcelWriter(folder / "farms.xlsx", "xlsxwriter", engine_kwargs=options) as book:
        pandas.DataFrame({"Notes": ["In tonnes"]}).to_excel(book, sheet_name="Notes", index=False)
        pandas.DataFrame(plots).to_excel(book, sheet_name="Plots", index=False)
    invoke("init", shutil.copy(PROGRAMS / "farms.stan", folder), folder, status=0)
    config, out = folder / "farms.yaml", folder / "out"
    text = config.read_text().replace("[COLUMN, COLUMN]", "[Rain, Lime]")
    config.write_text(text.replace("COLUMN", "Crop"))
    return Run(invoke("run", config, "--out", out, "--engine", "interpreted", status=0), out)


def test_sixty_groups_fit_in_about_seventy_lines_with_the_scalars_first(farms):
    lines = farms.result.stdout.splitlines()
    assert len(lines) <= 75 and max(map(len, lines)) <= 80
    names = [line.split()[0] for line in lines[4:10]]
    assert names[:5] == ["mu", "beta[Rain]", "beta[Lime]", "tau", "sigma"]
    assert names[5].startswith("alpha[") and not re.search(r"alpha(_raw|\[\d)", farms.text)
    assert "nested is the cheapest method that was good" in farms.text


def test_each_reason_is_said_once_and_workings_wait_for_full(farms):
    whole = run_lines(farms.results, 200, full=True)
    finished = sum(fit.status == "ok" for fit in farms.results.fits)
    assert sum(line.startswith("alpha[Farm 58] ") for line in whole) == finished + 1
    (finding, *_) = farms.fit("nested").findings
    assert finding not in farms.text and finding in " ".join(" ".join(whole).split())
    for fit in farms.results.fits:
        assert not fit.advice or farms.text.count(fit.advice) == 1
        reason = farms.results.labels.in_text(fit.reason)
        assert reason.removesuffix(WILL_NOT_SERVE).strip() in farms.text


def test_the_files_keep_their_indices_and_give_each_its_own_label(farms):
    rows = farms.table("summary").query("method == 'mcmc'").set_index("variable")
    highest = rows.filter(like="alpha[", axis=0)["mean"].idxmax()
    assert rows.label[highest] == f"alpha[{ODD}]" and pandas.isna(rows.label["tau"])
    with xarray.open_dataset(farms.folder / "draws" / "mcmc.nc", group="posterior") as draws:
        means = draws.alpha.mean(["chain", "draw"])
        index, label = (c.item() for c in means[int(means.argmax(means.dims[0]))].coords.values())
    assert (f"alpha[{index}]", label) == (highest, ODD)


def test_the_report_has_labels_as_text_and_every_group_in_one_picture(farms):
    page = (farms.folder / "report.html").read_text()
    assert "alpha[=&lt;b&gt;Søn&lt;/b&gt; &amp; `$x_1$`" in page and "<b>Søn" not in page
    assert "not-drawn" not in page
    (words,) = (words for alt, words in figure_texts(page).items() if "element of alpha" in alt)
    assert "nested: 60 of 60 good" in words
    good = sum(
        row.mean_error <= 0.25 and 0.8 <= row.sd_ratio <= 1.25
        for row in farms.fit("laplace").variables
        if row.variable.startswith("alpha")
    )
    assert good < 60 and f"laplace: {good} of 60 good" in words


CROSSED = """
data { int N, J, M; array[N] int a, b; matrix[N, 2] X; }
parameters { vector[J] u; matrix[J, M] w; vector[2] slopes, other; }
model { X * slopes ~ std_normal(); }
"""


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (["p", "q"], ["x", "y"], "u[q] w[q,x] slopes[east] other[2]"),
        ([308, 20], ["x", "y"], "u[308] w[308,x] slopes[east] other[2]"),
    ],
)
def test_a_size_gives_its_factors_labels_and_a_mere_number_none(a, b, expected):
    frame = pandas.DataFrame({"a": a, "b": b, "north": 0, "east": 0})
    factors = {"a": {"column": "a", "count": "J"}, "b": {"column": "b", "count": "M"}}
    table = Table(file="t", factors=factors, columns={"X": ["north", "east"]})
    loaded = read_tables([(table, frame)])
    labels = labels_for(CROSSED, loaded, loaded.values, [table])
    assert list(map(labels.of, ["u[2]", "w[2,1]", "slopes[2]", "other[2]"])) == expected.split()
    assert labels.in_text("u[2]: `exclude: [u[2]]`") == f"{labels.of('u[2]')}: `exclude: [u[2]]`"


def test_where_two_factors_could_be_meant_the_number_stays():
    code = "data { int J; array[2] int<upper=J> a, b; } parameters { vector[J] u; }"
    for other, shown in ((["p", "q"], "u[p]"), (["x", "y"], "u[1]")):
        values = {"J": 2, "b": pandas.Series(other, dtype="category")}
        loaded = LoadedData(values=values, origins={}, levels={"a": ["p", "q"]})
        assert labels_for(code, loaded, loaded.values, []).of("u[1]") == shown


def test_the_rows_of_a_keyed_table_are_labelled_in_the_order_of_the_codes():
    plots, sites = {"Site": ["S2", "S10"]}, {"Site": ["S1", "S2", "S10"]}
    tables = [Table(file="p", factors={"g": "Site"}), Table(file="s", rows="J", key={"g": "Site"})]
    loaded = read_tables(list(zip(tables, map(pandas.DataFrame, (plots, sites)), strict=True)))
    labels = labels_for("parameters { vector[J] u; }", loaded, loaded.values, tables)
    assert [labels.of(f"u[{code}]") for code in loaded.values["g"]] == ["u[S2]", "u[S10]"]


def test_brms_groupings_of_one_size_keep_their_numbers():
    code = "// generated with brms\nparameters { vector[N_1] r_1_1; }"
    for other, shown in ((["x"], "r_1_1[q]"), (["x", "y"], "r_1_1[2]")):
        values = {"N_1": 2, "Z_1_1": [1, 1], "groups": {"a": other, "b": ["p", "q"]}}
        labels = labels_for(code, LoadedData(values=values, origins={}), {"N_1": 2}, [])
        assert labels.of("r_1_1[2]") == shown


def test_wide_characters_keep_the_columns_in_line():
    lines = table_lines(Rows(["group", "n"], [["北京", "1"], ["Oslo", "2"]]), 80)
    assert list(lines)[1:] == ["北京   1", "Oslo   2"]


WRITE = """
suppressMessages(library(brms))
models <- list(
  sleep = list(Reaction ~ Days + (Days | Subject), lme4::sleepstudy),
  epilepsy = list(
    count ~ zAge + zBase * Trt + (1 | patient) + (1 | obs), epilepsy, family = poisson()
  ),
  spline = list(accel ~ s(times), MASS::mcycle)
)
for (name in names(models)) {
  writeLines(do.call(make_stancode, models[[name]]), paste0(name, ".stan"))
  data <- do.call(make_standata, models[[name]])
  groups <- attr(do.call(brm, c(models[[name]], empty = TRUE))$ranef, "levels")
  saveRDS(if (name == "epilepsy") data else c(data, list(groups = groups)), paste0(name, ".rds"))
}
"""


@pytest.fixture(scope="module")
def written_by_brms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("brms")
    (folder / "write.R").write_text(WRITE)
    if not shutil.which("Rscript"):
        pytest.skip("it needs R")
    done = subprocess.run(["Rscript", "write.R"], cwd=folder, capture_output=True, text=True)
    if "there is no package called" in done.stderr:
        pytest.skip("it needs brms, lme4 and MASS")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.parametrize(
    ("name", "variables", "shown", "meant"),
    [
        (
            "sleep",
            "b_Intercept b sigma sd_1 cor_1 r_1",
            {"b[1]": "b[Days]", "cor_1[1]": "cor_1[Intercept,Days]", "r_1[3,2]": "r_1[310,Days]"},
            ("sd_1", "(1 + Days | Subject)"),
        ),
        (
            "epilepsy",
            "b_Intercept b sd_1 sd_2 r_1_1 r_2_1",
            {"b[4]": "b[zBase:Trt1]", "sd_2[1]": "sd_2[Intercept]"},
            ("r_2_1", "(1 | the factor with 59 levels)"),
        ),
        (
            "spline",
            "b_Intercept bs sds_1* sigma s_1_1",
            {"bs[1]": "bs[stimes_1]"},
            ("s_1_1", "basis coefficients of"),
        ),
    ],
)
def test_a_brms_program_is_judged_and_shown_in_its_formulas_terms(
    written_by_brms, name, variables, shown, meant
):
    model = written_by_brms / f"{name}.stan"
    old = invoke("init", model, written_by_brms).stderr  # before 2.21, it has the old arrays
    code = model.read_text()
    for line, new in re.findall(r"\.stan:\d+: (.*)\n  becomes (.*)", old):
        code = code.replace(line, new)
    model.write_text(code)
    invoke("init", model, written_by_brms, status=0)
    config = yaml.safe_load(model.with_suffix(".yaml").read_text())
    assert config["data"] == f"{name}.rds" and "nested" in config["methods"]
    assert re.fullmatch(variables.replace("*", r"\w*"), " ".join(config["variables"]))
    values = read_data_file(model.with_suffix(".rds"))
    labels = labels_for(code, LoadedData(values=values, origins={}), {}, [])
    assert {element: labels.of(element) for element in shown} == shown
    assert meant[1] in labels.meanings[meant[0]]
