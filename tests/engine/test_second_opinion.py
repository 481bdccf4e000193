"""No number rests on stanli alone."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from tests.engine.generated import generate
from tests.support import INTERPRETED, Run, assert_moments, invoke, problem, run
from tests.toolchain.engines import case
from vicompare.common.progress import Progress
from vicompare.engine.at_points import AtPoints
from vicompare.engine.density import Density
from vicompare.engine.second_opinion import engine_fault
from vicompare.toolchain.embedded import Embedded
from vicompare.toolchain.interpreter import executable, interpreted_executable

CASES = Path(__file__).with_name("cases")
SAME_SCALE = CASES / "same_scale"


@pytest.fixture
def nothing_compiled(own_cache):
    (own_cache / "programs").unlink()


def same_scale_moments():
    """Under flat priors the slope is Student's t, and the variance inverse chi-squared."""
    from scipy.special import digamma, polygamma

    data = json.loads((SAME_SCALE / "data.json").read_text())
    x, y, freedom = np.ravel(data["X"]), np.array(data["y"]), data["N"] - 1
    slope = x @ y / (x @ x)
    squares = ((y - slope * x) ** 2).sum()
    log_noise = (np.log(squares / 2) - digamma(freedom / 2)) / 2
    return {
        "slope[1]": (slope, np.sqrt(squares / (freedom - 2) / (x @ x))),
        "log_noise": (log_noise, np.sqrt(polygamma(1, freedom / 2)) / 2),
    }


def test_a_loop_that_stanli_gets_wrong_is_compiled_instead(tmp_path, nothing_compiled):
    settings = {"model": SAME_SCALE / "model.stan", "data": SAME_SCALE / "data.json"}
    settings |= {"methods": ["mcmc", "fixed_sample"], **INTERPRETED}
    for witness in ("a run without its optimising passes", "the compiled program"):
        done = run(tmp_path, **settings)
        assert done.results.engine == "compiled"
        assert f"checked against {witness}, and they disagree on the log density" in done.text
        for name, moments in same_scale_moments().items():
            assert_moments(done.row("mcmc", name), *moments)
        assert "disagree on the log density" in done.fit("fixed_sample").reason


def test_each_data_set_is_checked(tmp_path, nothing_compiled, monkeypatch):
    """stanli is right with five rows, and wrong with 50."""
    data = json.loads((SAME_SCALE / "data.json").read_text())
    for rows in (5, 50):
        part = {"N": rows, "y": data["y"][:rows], "X": data["X"][:rows]}
        (tmp_path / f"rows_{rows:02}.json").write_text(json.dumps(part))
    compiled = []

    def compile_program(*_):
        compiled.append(True)
        raise SystemExit(9)

    monkeypatch.setattr("vicompare.pipeline.executable.compile_program", compile_program)
    settings = {"model": SAME_SCALE / "model.stan", "methods": ["optimize"], **INTERPRETED}
    run(tmp_path, "--jobs", 1, **settings, data=tmp_path / "rows_05.json")
    assert not compiled
    run(tmp_path, "--jobs", 1, status=9, **settings, datasets={"files": "rows_*.json"})


def test_generated_programs_are_right_or_caught(tmp_path, nothing_compiled):
    points, outcomes = np.random.default_rng(1).normal(size=(4, 5)), []
    for seed in range(100):
        generated = generate(seed)
        one = case(tmp_path, generated.code, generated.data)
        arguments = one.program, one.data_file, Embedded(), 1, Progress()
        engine, witness = (
            AtPoints(interpreted_executable(*arguments, optimised=on), one.data_file, tmp_path, 1)
            for on in (True, False)
        )
        caught = bool(engine_fault(engine, witness, one.program, [None], same_stream=True))
        found = engine.log_density(points, constants=True).values
        right = np.allclose(found, list(map(generated.log_density, points)), 1e-9)
        assert right or caught, generated.code
        outcomes.append((right, caught))
    assert (False, True) in outcomes and outcomes.count((True, False)) > 80, outcomes


def test_every_pass_that_the_library_names_is_turned_off():
    switches = set(re.findall(rb"STANLI_NO_[A-Z0-9_]+", executable._library().read_bytes()))
    within_others = r"STANLI_NO_(ISLAND|REROLL)_\w+"
    no_passes = r"STANLI_NO_(INTERPRETER|O1_FALLBACK|FUSED_DENSITY)"
    passes = {
        s for s in map(bytes.decode, switches) if not re.match(f"{within_others}|{no_passes}", s)
    }
    assert passes == {name for name in executable.UNOPTIMISED if "_NO_" in name}


def test_the_check_is_made_once_and_finds_what_tildes_drop(tmp_path, monkeypatch):
    one = case(tmp_path, "parameters { unit_vector[2] u; real x; } model { x ~ normal(1, 3); }")
    given = problem(one.program, None, one.data_file, ("u", "x"), ("u", "x"), 10, tmp_path)
    assert Density(given, 1).constant() == pytest.approx(-np.log(3 * np.sqrt(2 * np.pi)))
    monkeypatch.setattr(AtPoints, "_new_call", None)
    assert Density(given, 2).constant() == pytest.approx(-np.log(3 * np.sqrt(2 * np.pi)))


def test_bad_data_is_reported_without_compiling(tmp_path, nothing_compiled):
    (tmp_path / "m.stan").write_text("data { real<lower=0> s; } parameters { real x; }")
    done = run(tmp_path, status=2, model="m.stan", data={"s": -1}, **INTERPRETED)
    assert "refuses the data" in done.result.stderr and "ompil" not in done.result.stderr


def test_an_overflow_that_nobody_asked_for_costs_only_its_draws(tmp_path):
    config, out = CASES / "forecast_overflow" / "config.yaml", tmp_path / "out"
    done = Run(invoke("run", config, "--out", out, "--no-report", "--engine", "interpreted"), out)
    assert done.results.engine == "interpreted" and "checked against" in done.text
    for fit in done.results.fits:
        assert fit.elpd_loo == pytest.approx(-41.56, abs=0.2)
    assert re.search(
        r"leaves out \d of 4,000 draws, at which the program threw: poisson_", done.text
    )
