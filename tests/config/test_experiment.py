"""Reading a config: as the user meant it, or with the line and the fix."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vicompare.common.errors import UserError
from vicompare.config.loading import Overrides, load_experiment
from vicompare.config.yaml_file import parse_yaml
from vicompare.data.text import decode
from vicompare.methods import OPTION_SCHEMAS


@pytest.fixture
def load(tmp_path):
    (tmp_path / "m.stan").write_text("parameters { real x; }")

    def load_text(text, encoding="utf-8", **overrides):
        (tmp_path / "c.yaml").write_bytes(f"model: m.stan\n{text}".encode(encoding))
        return load_experiment(tmp_path / "c.yaml", OPTION_SCHEMAS, Overrides(**overrides))

    return load_text


def problems(load, text):
    with pytest.raises(UserError) as caught:
        load(text)
    return [line.partition("c.yaml:")[2] for line in str(caught.value).splitlines()]


def test_only_the_model_is_required(load):
    experiment = load("")
    names = [entry.name for entry in experiment.methods]
    assert names == ["mcmc", "meanfield", "fullrank", "pathfinder", "laplace"]
    assert experiment.reference_method == "mcmc" and experiment.settings.draws == 4000


def test_scalars_are_read_as_the_user_meant(load):
    experiment = load(
        "seed: 010\ndata: {y: 1, n: 2, on: 3, no: 4}\nvariables: [y, no, on]\n"
        "methods: [{method: Mean-Field, tol_rel_obj: 1e-3}]"
    )
    assert experiment.settings.seed == 10 and experiment.settings.variables == ["y", "no", "on"]
    assert experiment.data == ({"y": 1, "n": 2, "on": 3, "no": 4},)
    (entry,) = experiment.methods
    assert (entry.name, entry.options.tol_rel_obj) == ("meanfield", 0.001)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding_gives_the_same_config(load, encoding):
    text = "title: Café\r\nseed:\u00a07\t\r\n"
    assert load(text, encoding).settings == load("title: Café\nseed: 7").settings


def test_a_guessed_encoding_is_owned_up_to_where_it_could_show(load):
    assert "encoding was guessed" in load("title: 硬币", "gbk").warning
    assert not load("# 硬币", "gbk").warning and not load("title: 硬币").warning


def test_one_stray_byte_does_not_garble_the_rest():
    assert decode("Bétâ-Suçté ".encode() + b"\xff", "f") == "Bétâ-Suçté \ufffd"


def test_every_problem_comes_at_once_with_its_line_and_fix(load):
    found = problems(
        load,
        "metods: [mcmc]\n"
        "seed: 1\n"
        "seed: 2\n"
        "draws: many\n"
        "data: missing.json\n"
        "methods:\n"
        "  - pathfindr\n"
        "  - {method: mcmc, adapt_detla: 0.9}\n"
        "  - {method: laplace, name: twin}\n"
        "  - {method: fullrank, name: Twin}\n"
        "  - {method: mcmc, name: strict, adapt_delta: 2}\n",
    )
    expected = {
        2: "Did you mean 'methods'?",
        4: "'seed' is already set on line 3",
        5: "`draws`",
        6: "there is no file",
        8: "Did you mean 'pathfinder'?",
        9: "Did you mean 'adapt_delta'?",
        11: "already used on line 10",
        12: "less than 1",
    }
    assert len(found) == len(expected)
    for problem, (line, words) in zip(found, expected.items(), strict=True):
        assert problem.startswith(f"{line}: ") and words in problem


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("methods: [{method: mcmc, name: ../x}]", "cannot be a file name"),
        ("methods: [{method: mcmc, name: '=1+1'}]", "cannot be a file name"),
        ("methods: []", "is empty"),
        ("methods: [cavi]", "needs the key 'family'"),
        ("reference: mcmcc", "Did you mean 'mcmc'?"),
        ("draws: true", "should be a number"),
        ("thresholds: {good: {mean_error: 0.9}}", "widen `fair`"),
        ("methods:\n\t- mcmc", "Indent with spaces"),
        ("title: a: b", "put quotes around"),
        ("---\nmodel: other.stan", "a second YAML document"),
    ],
)
def test_a_mistake_is_named(load, text, words):
    (problem,) = problems(load, text)
    assert words in problem


def test_yaml_is_never_executed(load, tmp_path):
    (problem,) = problems(load, f"title: !!python/object/apply:os.mkdir ['{tmp_path}/made']")
    assert "not supported" in problem and not (tmp_path / "made").exists()


def test_size_nesting_and_alias_bombs_are_refused(load):
    levels = [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]" for i in range(1, 12)]
    assert "1,000,000 values" in problems(load, "\n".join(["a0: &a0 [1]", *levels]))[0]
    assert "32 levels" in problems(load, "data: " + "[" * 5000)[0]
    with pytest.raises(UserError, match="limit of 1 MB"):
        load("#" * (1 << 20))


def test_anchors_and_merges_work(load):
    text = "methods:\n  - &base {method: meanfield, iter: 50}\n  - {<<: *base, name: b, eta: 1}"
    first, second = load(text).methods
    assert (first.options.eta, second.options.eta, second.options.iter) == (None, 1, 50)


def test_the_command_line_chooses_methods_and_seed(load):
    text = "methods: [mcmc, {method: meanfield, name: tight, iter: 5}]"
    experiment = load(text, keys={"seed": 5}, only=["tight", "Fixed-Sample"])
    assert [entry.name for entry in experiment.methods] == ["tight", "fixed_sample"]
    assert experiment.settings.seed == 5 and experiment.reference_method is None
    with pytest.raises(UserError, match="Did you mean 'tight'"):
        load(text, only=["tigth"])


PIECES = [*"[]{}:,-?#|>'\"%@`\t\n ", "\n  ", "&a ", "*a", "<<", "!!int ", "---", "1e5", "x", "\\U"]


@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=25).map("".join))
def test_any_text_gives_a_value_or_our_own_error(text):
    try:
        value = parse_yaml(text, "c.yaml").value
    except UserError as error:
        assert str(error).startswith("c.yaml")
    else:
        assert isinstance(value, dict | list | str | int | float | None)


KEYS = ["data", "table", "methods", "method", "name", "reference", "variables", "check", "file"]
KEYS += ["relabel", "posteriordb", "thresholds", "inits", "columns", "seed", "cpp_options"]
VALUES = st.recursive(
    st.sampled_from(["mcmc", "m.stan", "*", "", "\0", "none", 0, -1, 1.5, 10**30, True, None]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=6,
)


@given(settings=st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3))
def test_any_values_give_an_experiment_or_our_own_error(load, settings):
    text = "".join(f"{key}: {json.dumps(value)}\n" for key, value in settings.items())
    try:
        assert load(text).methods
    except UserError as error:
        assert "c.yaml" in str(error) or "posteriordb" in str(error)
