"""`check --fast` on real edits of a program whose posterior is known."""

import json
import shutil
from xml.etree import ElementTree

import pytest

import vicompare
from tests.support import INTERPRETED, ROOT, invoke, write_config

# x is Gaussian about `shift`. The data switch on what else a change can be, so that most edits
# need no new program.
PROGRAM = """
data {
  vector[2] shift; real scale; real rho; real lower_end; real cut; real share; real slope;
}
parameters { vector[2] x; real<lower=lower_end> s; real hidden; }
transformed parameters { real total = x[1] + slope * x[2]; }
model {
  x ~ multi_normal(shift, [[1, rho * scale], [rho * scale, scale^2]]);
  s ~ normal(1, 1);
  if (x[1] > cut) reject("cut");
  target += log_mix(share, normal_lpdf(hidden | -20, 1), normal_lpdf(hidden | 0, 1));
}
generated quantities { int count = poisson_rng(3 + s); real unseen = slope; }
"""
DATA = {"shift": [0, 0], "scale": 1, "rho": 0, "lower_end": 0, "cut": 4, "share": 0, "slope": 1}
SETTINGS = INTERPRETED | {
    "model": "model.stan",
    "variables": ["x", "s", "total", "count"],
    "methods": ["mcmc", "laplace"],
    "check": {"seeds": 5},
}
NO_FIT = "No method was run."


def write(folder, *replacements, data=(), **settings):
    code = PROGRAM
    for old, new in replacements:
        assert old in code
        code = code.replace(old, new)
    (folder / "model.stan").write_text(code)
    return write_config(folder, **SETTINGS | {"data": DATA | dict(data)} | settings)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    config = write(tmp_path_factory.mktemp("recorded"))
    invoke("baseline", config, status=0)
    return config.with_name("config.baseline.json")


@pytest.fixture
def edited(recorded, tmp_path):
    shutil.copy(recorded, tmp_path)
    return lambda *replacements, **changes: write(tmp_path, *replacements, **changes)


def fast(config, *flags, status):
    result = invoke("check", "--fast", config, "--seed", 999, *flags, status=status)
    text = " ".join(result.stdout.split())
    assert (NO_FIT in text) == ("Fitting" not in result.stderr and " s\n" not in result.stderr)
    return text


def test_an_untouched_experiment_passes_without_a_compile(edited, monkeypatch):
    monkeypatch.delattr("vicompare.regression.checking.build")
    assert f"The posterior is unchanged. {NO_FIT}" in fast(
        edited(), "--engine", "compiled", status=0
    )


def test_a_rewrite_is_unchanged_in_all_three_formats(edited, tmp_path):
    config = edited(
        ("s ~ normal(1, 1);", "real gap = s - 1; target += normal_lpdf(gap | 0, 1) + 7;")
    )
    junit, markdown = tmp_path / "junit.xml", tmp_path / "summary.md"
    text = fast(config, "--junit", junit, "--markdown", markdown, status=0)
    for shown in (text, ElementTree.parse(junit).findtext(".//system-out"), markdown.read_text()):
        assert f"baseline's: program. The posterior is unchanged. {NO_FIT}" in shown
        assert "It did not look at unseen" in shown and "interpreter was checked against" in shown


def test_a_small_change_passes_by_reweighting_and_shows_its_figures(edited):
    text = fast(edited(data={"shift": [0.04, 0]}), status=0)
    assert "draws were reweighted" in text and NO_FIT in text
    assert all(words in text for words in ("posterior x[1] mean", " sd ", " q95 ", " correlation "))


@pytest.mark.parametrize(
    ("data", "variable", "statistic", "difference"),
    [
        ({"shift": [0.3, 0]}, "x[1]", "mean", 0.3),
        ({"scale": 0.75}, "x[2]", "sd", -0.25),
        ({"rho": 0.3}, "x[1], x[2]", "correlation", 0.3),
        ({"slope": 2}, "total", "sd", 5**0.5 - 2**0.5),
    ],
)
def test_reweighting_measures_a_change(edited, data, variable, statistic, difference):
    found = vicompare.check(edited(data=data), fast=True, quiet=True)
    assert not found and NO_FIT in " ".join(repr(found).split())
    change = found.changes.set_index(["variable", "statistic"]).loc[variable, statistic]
    assert abs(change.new - change.old - difference) < change.allowed
    assert set(found.figures.variable) >= {"x[1]", "x[2]", "s", "total", "count"}


@pytest.mark.parametrize(
    ("data", "reason", "status"),
    [
        ({"shift": [-3, 0]}, "draws are worth only", 1),
        ({"lower_end": -1}, "the bounds, type or place of s have changed", 1),
        # No draw is near these, so only the probes can see them.
        ({"cut": 9}, "far from the baseline's draws, along x", 0),
        ({"share": 0.5}, "far from the baseline's draws, along hidden", 1),
        ({"share": 0.5, "shift": [0.04, 0]}, "far from the baseline's draws, along hidden", 1),
    ],
)
def test_what_the_draws_cannot_see_is_refitted(edited, data, reason, status):
    text = fast(edited(data=data), status=status)
    assert "Every method was refitted, since" in text and reason in text
    assert ("There is a new mode" in text) == ("share" in data)


@pytest.mark.parametrize(
    ("replacements", "settings", "reason", "status"),
    [
        ([("hidden", "latent")], {}, "the parameters have changed (latent, hidden)", 0),
        ([], {"variables": ["x", "s", "total", "count", "unseen"]}, "reported variables", 1),
        ([], {"methods": [{"method": "mcmc", "iter_sampling": 10}, "laplace"]}, "options", 1),
    ],
)
def test_other_parameters_variables_or_chains_are_refitted(
    edited, replacements, settings, reason, status
):
    assert reason in fast(edited(*replacements, **settings), status=status)


def test_only_the_method_whose_options_changed_is_refitted(edited):
    config = edited(methods=["mcmc", {"method": "laplace", "jacobian": False}])
    result = invoke("check", "--fast", config, status=1)
    assert "laplace s mean" in " ".join(result.stdout.split()) and "mcmc" not in result.output
    assert "laplace FAIL It is no longer run." in fast(edited(methods=["mcmc"]), status=1)


def test_a_random_quantity_is_judged_by_its_distribution(edited):
    other_numbers = ("int count =", "real waste = normal_rng(0, 1); int count =")
    assert "change in count" in fast(
        edited(other_numbers, check={"tolerance": {"quantile": 1}}), status=0
    )
    assert "posterior count mean" in fast(edited(("3 + s", "4 + s")), status=1)


def test_a_value_that_is_wrong_only_rarely_is_not_called_unchanged(edited):
    config = edited(("slope * x[2];", "slope * x[2] + (abs(x[2]) > 3.8 ? 1 : 0);"))
    assert "unchanged" not in fast(config, status=0)


def test_the_ordinary_check_compares_correlations(edited):
    text = invoke("check", edited(data={"rho": 0.3}), "--seed", 5, status=1).stdout
    assert "mcmc x[1], x[2] correlation" in " ".join(text.split())


def test_a_noisy_method_passes_only_while_the_posterior_is_the_same(tmp_path):
    noisy = {"methods": ["mcmc", {"method": "laplace", "draws": 10}]}
    invoke("baseline", write(tmp_path, **noisy), status=0)
    rewritten = write(tmp_path, ("s ~ normal(1, 1);", "(s - 1) ~ std_normal();"), **noisy)
    assert "too noisy" not in invoke("check", rewritten, status=0).stdout
    changed = write(tmp_path, data={"shift": [0.01, 0]}, **noisy)
    assert "too noisy" in invoke("check", changed, status=0).stdout


def test_another_stan_or_damaged_points_are_not_passed_over(edited, recorded, tmp_path):
    config, stored = edited(), json.loads(recorded.read_text())
    file = tmp_path / recorded.name
    file.write_text(json.dumps(stored | {"versions": stored["versions"] | {"stan": "2.0.0"}}))
    assert "refitted, since the Stan version (2.0.0" in fast(config, status=0)
    stored["points"]["draws"] = stored["points"]["draws"][:-4]
    file.write_text(json.dumps(stored))
    assert "is damaged" in invoke("check", "--fast", config, status=2).stderr


def test_stored_points_still_serve(tmp_path):
    """The probes and the checksums are made anew at each check, and must come out the same."""
    stored = ROOT / "tests" / "stored" / "baseline-1-points.json"
    shutil.copy(stored, tmp_path / "config.baseline.json")
    config = write(tmp_path, ("s ~ normal(1, 1);", "(s - 1) ~ std_normal();"))
    assert "The posterior is unchanged." in invoke("check", config, status=0).stdout


def test_a_heavy_tail_is_reweighted_by_its_bulk_and_groups_are_named(tmp_path):
    (tmp_path / "model.stan").write_text(
        "data { int N, J; array[N] int g; vector[N] y; real rho; } parameters { vector[J] a; } "
        "transformed parameters { vector[J] b = exp(3 * a); } "
        "model { y ~ multi_normal(a[g], [[1, rho], [rho, 1]]); }"
    )
    table = {"file": "t.csv", "rows": "N", "columns": {"y": "y"}}
    table["factors"] = {"g": {"column": "site", "count": "J"}}
    settings = INTERPRETED | {"model": "model.stan", "table": table, "methods": ["mcmc"]}

    def config(y, rho=0):
        (tmp_path / "t.csv").write_text(f"site,y\n<b>a|b</b>,{y}\nNorth,0\n")
        return write_config(tmp_path, data={"rho": rho}, variables=["b"], **settings)

    invoke("baseline", config(0), status=0)
    assert "For a heavy tail in" in fast(config(0.01), status=0)
    text = fast(config(0.3), "--markdown", tmp_path / "summary.md", status=1)
    assert "b[<b>a|b</b>] centre" in text and " mean " not in text and " sd " not in text
    assert r"| b\[&lt;b&gt;a\|b&lt;/b&gt;\] | centre |" in (tmp_path / "summary.md").read_text()
    assert "b[North] correlation" in fast(config(0, rho=0.5), status=1)


def test_a_large_baseline_is_bounded_and_still_sees_any_one_element(tmp_path):
    (tmp_path / "model.stan").write_text(
        "data { real m; } parameters { vector[210] x; vector[790] rest; } "
        "model { x ~ std_normal(); rest ~ std_normal(); target += m * x[77]; }"
    )
    methods = [{"method": "mcmc", "iter_warmup": 150, "iter_sampling": 200}, "optimize"]
    settings = SETTINGS | {"variables": ["x"], "methods": methods}
    invoke("baseline", write_config(tmp_path, data={"m": 0}, **settings), status=0)
    text = (tmp_path / "config.baseline.json").read_text()
    assert len(text) < 1_000_000 and json.loads(text)["methods"]["optimize"]["omitted"] == 10
    config = write_config(tmp_path, data={"m": 0.4}, **settings)
    assert "posterior x[77] mean" in fast(config, status=1)


def test_an_outlier_that_gives_one_group_of_many_a_second_mode_is_seen(tmp_path):
    """The posterior of a[77] becomes symmetric about 0, yet the draws' weights hardly vary."""
    (tmp_path / "model.stan").write_text(
        "data { int N; vector[N] y; } parameters { vector[300] a; } "
        "model { a ~ student_t(8, -1, 0.01); y ~ student_t(8, a[77], 0.01); }"
    )
    chains = {"method": "mcmc", "iter_warmup": 150, "iter_sampling": 400}
    settings = INTERPRETED | {"model": "model.stan", "methods": [chains]}
    settings["inits"] = {"a": [-1] * 300}  # so that a refit stays in the first mode
    invoke("baseline", write_config(tmp_path, data={"N": 0, "y": []}, **settings), status=0)
    config = write_config(tmp_path, data={"N": 1, "y": [1]}, **settings)
    assert "There is a new mode far from the baseline's draws, along a[77]" in fast(
        config, status=1
    )
    assert "missed a second mode, along a[77]" in invoke("baseline", config, status=0).stderr
