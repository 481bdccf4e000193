"""Keys that reach across the methods: `variables`, `exclude`, `inits`, `engine`, threads."""

import threading

import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import (
    BERNOULLI,
    EXAMPLES,
    INTERPRETED,
    PROGRAMS,
    assert_moments,
    invoke,
    refusal,
    run,
    write_config,
)
from vicompare.common.names import Pattern, from_column, to_column
from vicompare.common.progress import Progress
from vicompare.execution.pool import Pool

SHAPES = {"model": PROGRAMS / "shapes.stan", "methods": ["optimize"]}
NEEDS_INITS = """
parameters { real depth; real<lower=0> noise; }
transformed parameters { real lprior = -1e4 * square(log(noise)) ^ 3; }
model { depth ~ uniform(100, 300); depth ~ normal(200, 1); noise ~ gamma(3, 3); }
"""


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"variables": ["m[1,*]", "si*"]}, "m[1,1] m[1,2] m[1,3] single[1]"),
        (
            {"variables": ["m[2, 3]", "?"], "exclude": ["m[?,1]", "m[1,*]"]},
            "m[2,3] m[2,2] z[real] z[imag]",
        ),
        ({"exclude": ["[mnz]*", "pair.2", "fixed"]}, "single[1] pair.1"),
        ({"variables": ["z[real]", "pair.2[1]"]}, "z[real] pair.2[1]"),
    ],
)
def test_patterns_choose_and_exclude(tmp_path, settings, expected):
    assert run(tmp_path, **SHAPES, **settings).results.variables == expected.split()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"variables": ["b_*"]}, "no variable that matches 'b_*'"),
        ({"variables": ["m[3,*]"]}, "no element m[3,*]"),
        ({"variables": ["m[,1]"]}, "write * for any index"),
        ({"variables": ["single[1:2]"]}, "write * for any index"),
        ({"exclude": ["m[,1]"]}, "write * for any index"),
        ({"exclude": ["*"]}, "leaves no variable"),
        ({"inits": {"singel": [1]}}, "`inits` set 'singel'"),
    ],
)
def test_a_name_that_matches_nothing_is_refused(tmp_path, settings, message):
    assert message in refusal(tmp_path, **SHAPES, **settings)


def test_an_exclusion_that_matches_nothing_is_a_note(tmp_path):
    done = run(tmp_path, **SHAPES, exclude=["fixd", "r_*", "m[9,9]", "single"])
    assert "Nothing matches `fixd`, `r_*` under `exclude`. Did you mean 'fixed'?" in done.text
    assert "Nothing matches `m[9,9]` under `exclude`." in done.text
    assert "m[1,1]" in done.results.variables and "single[1]" not in done.results.variables


@given(st.from_regex(r"[a-z][a-z0-9_]{0,4}(\.[1-9][0-9]?){0,2}(:[1-9](\.[1-9])?)?", fullmatch=True))
def test_an_element_is_a_pattern_for_itself_alone(column):
    name = from_column(column)
    assert to_column(name) == column and Pattern(name).matches(name)
    assert not Pattern(name).matches(name.replace("]", "1]") if "]" in name else f"{name}1")


def test_one_inits_starts_every_method(tmp_path):
    (model := tmp_path / "m.stan").write_text(NEEDS_INITS)
    settings = INTERPRETED | {"model": model, "inits": {"depth": 200}}
    done = run(tmp_path, "--methods", "all", **settings, draws=2000)
    methods = {fit.method: fit.status for fit in done.results.fits}
    assert set(methods.values()) == {"ok"} and {"nested", "bbvi"} <= set(methods)
    assert "cavi" not in methods
    assert_moments(done.row("laplace", "depth"), 200, 1)
    assert done.fit("laplace").elbo and done.fit("fixed_sample").elbo
    settings["inits"] |= {"lprior": 0}
    own = run(tmp_path, **settings, methods=["laplace", {"method": "pathfinder", "inits": 2}])
    assert own.fit("pathfinder").status == "failed"
    assert "`inits` has no effect on lprior" in own.result.stderr


@pytest.mark.parametrize("engine", ["compiled", "interpreted"])
@pytest.mark.parametrize(
    ("theta", "words"),
    [([0.3], ""), ([0.3, 0.4], "needs 1 number(s) for theta"), (-1, "breaks a declared constr")],
)
def test_inits_are_read_as_r_writes_them_or_blamed(tmp_path, engine, theta, words):
    methods = ["mcmc", "meanfield", "pathfinder", "laplace", "fixed_sample"]
    settings = BERNOULLI | {"inits": {"theta": theta}, "engine": engine, "methods": methods}
    for fit in run(tmp_path, **settings, status=1 if words else 0).results.fits:
        assert words in fit.reason if words else fit.status == "ok", fit.method


def test_inits_set_a_mixtures_centres(tmp_path):
    stuck = {"method": "cavi", "family": "gaussian_mixture", "inits": {"mu": [1, 2, 3]}}
    settings = (EXAMPLES / "mixture.yaml").read_text().partition("methods:")[0]
    config = tmp_path / "mixture.yaml"
    settings = settings.replace("../", f"{EXAMPLES}/../").replace(
        "mixture.json", f"{EXAMPLES}/mixture.json"
    )
    config.write_text(f"{settings}methods: [{stuck}]")
    assert (
        "`inits` needs 2 number(s) for mu" in invoke("run", config, "--out", tmp_path / "o").stdout
    )


def test_labels_stay_text_in_the_table_and_the_report(tmp_path):
    (tmp_path / "m.stan").write_text(
        "data { int N, J; array[N] int g; vector[N] y; } parameters { vector[J] a; } "
        "model { y ~ normal(a[g], 1); }"
    )
    (tmp_path / "t.csv").write_text("site,y\n=1+1,1\n<b>x</b>,2\n007,3\n007,\n")
    table = {"file": "t.csv", "rows": "N", "columns": {"y": "y"}, "missing": "drop"}
    table["factors"] = {"g": {"column": "site", "count": "J"}}
    done = run(
        tmp_path, **INTERPRETED, model="m.stan", table=table, methods=["laplace"], report=True
    )
    levels = pandas.read_csv(done.folder / "tables" / "levels.g.csv", dtype=str)
    assert levels.values.tolist() == [["1", "007"], ["2", "<b>x</b>"], ["3", "'=1+1"]]
    assert_moments(done.row("laplace", "a[1]"), 3, 1)
    page = (done.folder / "report.html").read_text()
    assert "&lt;b&gt;x&lt;/b&gt;" in page and "<b>x" not in page
    assert "Dropped 1 row of 4" in done.results.notes[0] and done.results.notes[0] in done.text


def test_the_interpreter_is_named_and_its_fits_are_cached_apart(tmp_path, own_cache):
    compiled = run(tmp_path / "a", **BERNOULLI)
    done = run(tmp_path / "b", "--engine", "interpreted", **BERNOULLI)
    assert (compiled.results.engine, done.results.engine) == ("compiled", "interpreted")
    assert "costs are the interpreter's" in done.text and "interpret" not in compiled.text
    assert not any(fit.cached for fit in done.results.fits)
    for name in ("meanfield", "laplace"):
        assert done.row(name, "theta").mean == pytest.approx(compiled.row(name, "theta").mean)
        assert done.fit(name).elbo == pytest.approx(compiled.fit(name).elbo)


def test_what_the_interpreter_lacks_is_compiled_with_one_line_of_reason(tmp_path):
    done = run(tmp_path, **SHAPES, **INTERPRETED)
    assert done.results.engine == "compiled" and done.fit("optimize").status == "ok"
    assert "lacks complex numbers. The program is compiled instead." in done.text


def test_a_check_runs_on_the_interpreter(tmp_path):
    config = write_config(tmp_path, **BERNOULLI, methods=["mcmc"])
    invoke("baseline", config, status=0)
    invoke("check", config, "--engine", "interpreted", status=0)


def test_threads_reach_stan_and_are_capped_by_jobs(tmp_path):
    methods = [
        {"method": "mcmc", "threads_per_chain": 3},
        {"method": "pathfinder", "num_threads": 2},
    ]
    done = run(tmp_path, "--jobs", 2, **BERNOULLI, **INTERPRETED, methods=methods)
    assert "no fit gets 3 threads" in done.result.stderr
    assert done.fit("pathfinder").verdict == "good"


def test_threads_count_against_jobs():
    lock, busy, seen = threading.Lock(), [], []

    def work(cores):
        with lock:
            busy.append(cores)
            seen.append(sum(busy))
        threading.Event().wait(0.01)
        with lock:
            busy.remove(cores)

    with Pool(3, Progress()) as pool:
        for cores in (2, 2, 1, 3, 1, 1, 2, 2):
            pool.submit(work, cores, cores=cores)
    assert len(seen) == 8 and max(seen) == 3
