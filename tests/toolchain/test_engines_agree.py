"""The interpreted engine against the compiled one. Other tests compile all but rewritten.stan."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from tests.prophet import PARAMETERS
from tests.support import BERNOULLI, EXAMPLES, PROGRAMS, SCHOOLS, SINGLE_EXAMPLES, problem
from tests.toolchain.engines import Case, case
from vicompare.common.progress import Progress
from vicompare.config.loading import load_experiment
from vicompare.engine.at_points import AtPoints
from vicompare.engine.executable import write_draws
from vicompare.methods import OPTION_SCHEMAS, load_method
from vicompare.pipeline.inputs.reading import read_inputs
from vicompare.toolchain.embedded import Embedded

REWRITTEN = Path(__file__).with_name("rewritten.stan")
DATA = {"N": 4, "counts": [3, 5, 2, 6], "fatal_above": 1e300}
DATA |= {"X": [[1, 2, 3], [4, 5, 6.5]], "rows": [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]}
GAUSSIAN = {"D": 3, "rho": 0.5, "scale": [1, 2, 3]}


def example_inputs(name, folder):
    inputs = read_inputs(
        load_experiment(EXAMPLES / f"{name}.yaml", OPTION_SCHEMAS), Embedded(), Progress()
    )
    (folder / "data.json").write_bytes(inputs.data)
    return inputs, Case(program=inputs.program, data_file=folder / "data.json")


@pytest.mark.parametrize("name", SINGLE_EXAMPLES)
def test_they_agree_on_every_example(tmp_path, name):
    assert example_inputs(name, tmp_path)[1].disagreement() == ""


@pytest.mark.parametrize(
    ("name", "data"),
    [
        *[("awkward", {"kind": kind}) for kind in (1, 2, 4, 5)],
        ("centred", SCHOOLS),
        ("decay", {}),
        ("funnel", {}),
        ("gaussian", GAUSSIAN),
        ("outputs", {"N": 3, "y": [1, math.nan, 2], "lowest": -math.inf}),
        ("outputs", {"N": 0, "y": [1, 3, 2], "lowest": 0}),
        ("overflow", {}),
        ("ridge", {}),
        ("../../stan_models/regression", {"N": 2, "X": [[1, 2], [3, 1]], "y": [1, 2]}),
        ("simplex", {}),
    ],
)
def test_they_agree_on_the_test_programs(tmp_path, name, data):
    assert case(tmp_path, PROGRAMS / f"{name}.stan", data).disagreement() == ""


def test_they_agree_where_only_unwanted_output_needs_cpp(tmp_path):
    model, options = PROGRAMS / "direction" / "direction.stan", {"allow-undefined": True}
    assert case(tmp_path, model, kept=("u", "level"), stanc_options=options).disagreement() == ""


@pytest.mark.parametrize("seed", [1, 2])  # which `transformed data` draws from
def test_they_agree_on_all_that_is_rewritten(tmp_path, seed):
    assert case(tmp_path, REWRITTEN, DATA).disagreement(seed=seed) == ""


def test_the_interpreter_agrees_with_a_real_cmdstan(prophet, tmp_path):
    """The real one lacks our header, and so takes points only on the program's own scale."""
    both = Case(program=prophet.program, data_file=prophet.data_file, kept=PARAMETERS)
    at = AtPoints(both.interpreted, prophet.data_file, tmp_path, 1)
    points = np.random.default_rng(0).uniform(-1, 1, (5, len(at.coordinate_names)))
    ours, draws = at.log_density(points), at.outputs(points, variables=PARAMETERS)
    write_draws(file := tmp_path / "draws.csv", draws.names, draws.table())
    _, real = both.call(prophet.real, f"method=log_prob constrained_params={file}")
    np.testing.assert_allclose(np.c_[ours.values, ours.gradients], real, 1e-9, 1e-9)


@pytest.mark.parametrize(
    ("old", "new", "what"),
    [
        ("normal(centre, 1)", "normal(centre, 1.0001)", "the log density ("),
        (
            "3 * direction[2]",
            "3 * direction[2] + raw - floor(raw * 1e15) / 1e15",
            "gradient",
        ),
        ("prior_lp(bounded)", "target += -square(bounded / 3) / 2", "with its constants"),
        ("positive_jacobian(raw);\n}\nmodel {", "exp(raw);\n}\nmodel { target += raw;", "Jacobian"),
        ("residual = B - X", "leftover = B - X", "names"),
        ("B - X", "B + X", "residual[1,1]"),
        ("prior_lp(bounded)", 'reject("never")', "where the log density is finite"),
    ],
)
def test_each_kind_of_difference_is_found(tmp_path, old, new, what):
    edited = case(tmp_path / "edited", REWRITTEN.read_text().replace(old, new), DATA)
    assert what in edited.disagreement(case(tmp_path, REWRITTEN, DATA).compiled)


def test_having_nothing_to_compare_is_not_agreement(tmp_path):
    assert "no point" in case(tmp_path, PROGRAMS / "awkward.stan", {"kind": 3}).disagreement()


@pytest.mark.parametrize("name", ["bernoulli", "eight_schools", "normal_gamma"])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("meanfield", {}),
        ("fullrank", {}),
        ("laplace", {}),
        ("optimize", {"iter": 5, "require_converged": False}),
    ],
)
def test_the_draws_are_the_same(tmp_path, name, method, options):
    inputs, both = example_inputs(name, tmp_path)
    module, fits = load_method(method), []
    for executable in (both.interpreted, both.compiled):
        folder = tmp_path / executable.parent.name
        folder.mkdir()
        given = (executable, both.data_file, inputs.declarations.parameters, inputs.kept)
        fits.append(
            module.fit(problem(both.program, *given, 100, folder), module.Options(**options), 1)
        )
    ours, theirs = fits
    assert ours.names == theirs.names and ours.warnings == theirs.warnings
    np.testing.assert_allclose(ours.draws, theirs.draws, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "inits", [{"B": DATA["X"], "shares": [[0.2, 0.3, 0.5], [0.6, 0.3, 0.1]]}, {"raw": 1}]
)
def test_inits_may_leave_parameters_out(tmp_path, inits):
    both = case(tmp_path, REWRITTEN, DATA, kept=("rate",))
    (tmp_path / "inits.json").write_text(json.dumps(inits))
    arguments = "method=optimize jacobian=1 iter=1 save_iterations=1 init=inits.json"
    ours, theirs = (both.call(e, arguments)[1].iloc[0] for e in (both.interpreted, both.compiled))
    assert list(ours.index) == list(theirs.index) and (ours["raw"] == 1 or ours["B.2.3"] == 6.5)
    np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (
            {"X": [[1, 2], [3, 4], [5, 6]]},
            "X; position=0; dims declared=(2,3); dims found=(3,2)",
        ),
        ({"X": [1, 2, 3, 4, 5, 6]}, "name=X; dims declared=(2,3); dims found=(6)"),
        ({"N": 5}, "name=counts; position=0; dims declared=(5); dims found=(4)"),
        ({"N": 4.5}, "non-int values; processing stage=data initialization; variable name=N"),
        ({"counts": [3, -1, 2, 6]}, "Exception: model_model_namespace::model_model: counts"),
        ({"fatal_above": None}, "variable name=fatal_above"),
        ({"N": 1, "counts": [1]}, "Exception: one (count) is "),
        ({"fatal_above": -10}, "Unrecoverable error evaluating the log probability"),
    ],
)
def test_bad_data_is_reported_alike(tmp_path, change, said):
    data = {name: value for name, value in (DATA | change).items() if value is not None}
    both = case(tmp_path, REWRITTEN, data)
    for executable in (both.interpreted, both.compiled):
        result, _ = both.call(executable)
        assert result.returncode == 1 and said in result.stderr + result.stdout


def test_a_fatal_error_during_sampling_ends_the_run(tmp_path):
    both = case(tmp_path, REWRITTEN, DATA | {"fatal_above": 1})
    arguments = "method=sample adapt engaged=0 algorithm=hmc stepsize=0.01 init=0.5"
    for executable in (both.interpreted, both.compiled):
        result, _ = both.call(executable, arguments)
        assert result.returncode == 1 and "Exception: raw is" in result.stderr


def test_a_generated_quantity_that_throws_leaves_nan_and_the_parameters(tmp_path):
    both = case(tmp_path, PROGRAMS / "overflow.stan")
    for executable in (both.interpreted, both.compiled):
        draws = both.call(executable, "method=sample")[1]
        too_large = draws["a"] >= 30 * math.log(2)
        assert too_large.any() and draws["a"].notna().all()
        assert (draws["y"].isna() == too_large).all()


def test_info_is_the_same(tmp_path):
    import cmdstanpy

    both = case(tmp_path, BERNOULLI["model"], BERNOULLI["data"])
    ours, theirs = (cmdstanpy.CmdStanModel(exe_file=e) for e in (both.interpreted, both.compiled))
    assert ours.exe_info() == theirs.exe_info()
