"""`baseline` and `check` on real fits, with real changes to the data and the options."""

import json
import shutil
from xml.etree import ElementTree

import pytest

from tests.support import BERNOULLI, PROGRAMS, ROOT, invoke, write_config

SETTINGS = {
    "model": PROGRAMS / "gaussian.stan",
    "data": {"D": 2, "rho": 0.0, "scale": [1, 1]},
    "methods": ["mcmc", "laplace"],
    "check": {"seeds": 5},
}
WIDER = {"data": {"D": 2, "rho": 0.0, "scale": [1, 1.25]}}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    config = write_config(tmp_path_factory.mktemp("recorded"), **SETTINGS)
    invoke("baseline", config, status=0)
    return config.with_name("config.baseline.json")


@pytest.fixture
def check(recorded, tmp_path):
    """Checks a changed config against the recorded baseline, at other random numbers."""
    shutil.copy(recorded, tmp_path)

    def check_changed(*flags, status, command="check", **changes):
        config = write_config(tmp_path, **SETTINGS | changes)
        return " ".join(
            invoke(command, config, "--seed", 999, *flags, status=status).output.split()
        )

    return check_changed


def test_a_baseline_is_sorted_has_a_line_per_variable_and_repeats(recorded):
    text = recorded.read_text()
    stored = json.loads(text)
    assert (
        json.dumps(stored) == json.dumps(stored, sort_keys=True) and stored["format_version"] == 1
    )
    assert sum('"x[1]": {"mean"' in line and '"q95_se"' in line for line in text.splitlines()) == 2
    assert stored["methods"]["laplace"]["verdicts"] == {"good": 5}
    assert "Kept" in invoke("baseline", recorded.with_name("config.yaml"), status=0).stdout
    assert "Recorded" in invoke("baseline", recorded.with_name("config.yaml"), "--force").stdout
    assert recorded.read_text() == text


def test_an_unchanged_experiment_passes_at_new_seeds_and_is_really_refitted(check, recorded):
    assert "pass The program, data, options and Stan version are" in check(status=0)
    progress = invoke("check", recorded.with_name("config.yaml"), status=0).stderr
    assert "laplace (seed 123):" in progress and "cached" not in progress


def test_a_changed_sd_is_listed_with_its_cause_in_all_three_formats(check, tmp_path):
    junit, markdown = tmp_path / "ci" / "junit.xml", tmp_path / "summary.md"
    text = check("--junit", junit, "--markdown", markdown, status=1, **WIDER)
    assert "Different from the baseline's: data." in text and "x[1]" not in text
    assert "method variable statistic old new allowed" in text and "mcmc x[2] sd" in text
    suites = ElementTree.parse(junit).getroot()
    assert (suites.get("tests"), suites.get("failures")) == ("2", "2")
    assert all(case.get("message") in case.text for case in suites.iter("failure"))
    assert r"| laplace | x\[2\] | sd |" in markdown.read_text()
    assert "mcmc x[2] sd" in check(command="baseline", status=0, **WIDER)
    check(status=0, **WIDER)


def test_an_output_file_cannot_replace_the_baseline(check, recorded, tmp_path):
    assert "is an input" in check("--junit", tmp_path / recorded.name, status=2)
    assert (tmp_path / recorded.name).read_text() == recorded.read_text()


def test_a_moved_mean_is_caught(tmp_path):
    settings = BERNOULLI | {"methods": ["mcmc"]}
    invoke("baseline", write_config(tmp_path, **settings), status=0)
    settings["data"] = {"N": 12, "y": [1] * 3 + [0] * 9}  # Beta(4, 10) is 0.3 sd above Beta(3, 9)
    result = invoke("check", write_config(tmp_path, **settings), "--seed", 5, status=1)
    assert "mcmc theta mean" in " ".join(result.stdout.split())


def test_tolerances_are_set_overall_and_per_variable(check):
    loose = {"sd": 0.5, "quantile": 1}
    check(status=0, **WIDER, check={"seeds": 5, "tolerance": loose})
    check(status=0, **WIDER, check={"seeds": 5, "variables": {"x[2]": loose}})
    check(status=1, **WIDER, check={"seeds": 5, "variables": {"x[1]": loose}})
    assert "tolerance for no 'X'" in check(status=2, check={"variables": {"X": loose}})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"variables": ["x[1]"]}, "Gone: x[2]."),
        ({"variables": ["x", "above"]}, "New: above."),
        ({"methods": ["mcmc"]}, "laplace FAIL It is no longer run."),
        ({"methods": ["mcmc", "laplace", "optimize"]}, "optimize FAIL It is new."),
        ({"methods": [{"method": "mcmc", "iter_sampling": 10}, "laplace"]}, "no longer be trusted"),
        (
            {"methods": ["mcmc", {"method": "laplace", "opt_args": {"inits": {"x": [0]}}}]},
            "It failed in 5 of 5 fits (baseline: 0 of 5)",
        ),
    ],
)
def test_other_regressions_fail(check, changes, words):
    assert words in check(status=1, **changes)


def test_an_untrustworthy_fit_is_recorded_only_by_force_and_never_passes(tmp_path):
    config = write_config(tmp_path, model=PROGRAMS / "ridge.stan", methods=["mcmc"])
    assert "--force" in invoke("baseline", config, status=1).stderr
    assert not config.with_name("config.baseline.json").exists()
    invoke("baseline", config, "--force", status=0)
    assert "not checked" in invoke("check", config, "--fast", status=1).stdout


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "There is no baseline"),
        ("<<<<<<< HEAD", "is damaged. Restore it"),
        (
            '{"format_version": 1, "seed": 1, "hashes": {}, "versions": {}, "methods": {}}',
            "damaged",
        ),
        ('{"format_version": 2}', "Upgrade vicompare"),
    ],
)
def test_a_baseline_that_cannot_be_used_is_status_2_with_the_remedy(tmp_path, content, words):
    if content:
        (tmp_path / "config.baseline.json").write_text(content)
    assert words in invoke("check", write_config(tmp_path, **SETTINGS), status=2).stderr


def test_a_suite_goes_on_past_a_broken_experiment_and_names_stay_text(recorded, tmp_path):
    broken = write_config(tmp_path, "<b>&|", **SETTINGS)
    flags = ["--junit", tmp_path / "j.xml", "--markdown", tmp_path / "m.md"]
    result = invoke("check", broken, recorded.with_name("config.yaml"), *flags, status=2)
    assert "1 of 2 experiments failed" in result.stdout
    suites = ElementTree.parse(tmp_path / "j.xml").getroot()
    assert [suites.get(key) for key in ("tests", "errors", "failures")] == ["3", "1", "0"]
    assert suites[0].get("name") == str(broken) and "<b>" not in (tmp_path / "m.md").read_text()


def test_a_baseline_of_format_1_still_serves(tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "baseline-1.json", tmp_path / "config.baseline.json")
    invoke("check", write_config(tmp_path, **SETTINGS), status=0)
    result = invoke("check", "--fast", write_config(tmp_path, **SETTINGS | WIDER), status=1)
    assert "since the baseline is older" in " ".join(result.stdout.split())
