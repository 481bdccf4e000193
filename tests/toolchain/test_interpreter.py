"""What the interpreted engine does without a compiled program, and what it refuses."""

import re

import numpy as np
import pytest

from tests.support import BERNOULLI, PROGRAMS, Z
from tests.toolchain.engines import SHORT_CHAIN, case
from vicompare.common.errors import UserError
from vicompare.common.progress import Progress
from vicompare.toolchain import embedded
from vicompare.toolchain.interpreter import CannotInterpret, trial
from vicompare.toolchain.programs import cached_executable, compile_program

NORMAL = "parameters { real x; } model { x ~ std_normal(); }"
THREADS = {"stan_threads": True}
SUMMED = """
functions {{ real part(array[] real y, int first, int last, real x) {{ {body} }} }}
data {{ int N; array[N] real y; }}
parameters {{ real x; }}
model {{ target += reduce_sum(part, y, 1, x); }}
"""
MANY = {"N": 100_000, "y": np.linspace(-1, 1, 100_000).round(3).tolist()}


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (PROGRAMS / "shapes.stan", {}, "lacks complex numbers"),
        ("parameters { tuple(real, real) t; }", {}, "lacks tuples"),
        ("parameters { row_stochastic_matrix[2, 2] m; }", {}, "lacks stochastic matrices"),
        (
            PROGRAMS / "direction" / "direction.stan",
            {"stanc_options": {"allow-undefined": True}},
            "lacks functions written in C++",
        ),
        (
            NORMAL + "generated quantities { matrix[2, 2] R = lkj_corr_rng(2, 1); }",
            {},
            "lacks this use of `lkj_corr_rng`",
        ),
        (NORMAL, {"cpp_options": {"CXXFLAGS": "-ffast-math"}}, "cannot honour CXXFLAGS"),
        (
            "functions { vector f(vector a, vector b, array[] real r, array[] int i) {return a;} }"
            "parameters { vector[1] x; } model { target += map_rect(f, x, {x}, {{1.0}}, {{1}}); }",
            {"cpp_options": THREADS},
            "`map_rect` on several threads",
        ),
    ],
)
def test_a_refusal_gives_its_reason_in_one_line(tmp_path, model, options, reason):
    with pytest.raises(CannotInterpret, match=re.escape(reason)) as refused:
        _ = case(tmp_path, model, **options).interpreted
    assert "\n" not in str(refused.value)


@pytest.mark.parametrize(
    ("limit", "low", "need"),
    [("_MOST_MEGABYTES", (100, 0), "100 MB"), ("_MOST_SECONDS", (1, 0), "1 s")],
)
def test_a_loop_too_large_to_unroll_is_refused(tmp_path, own_cache, monkeypatch, limit, low, need):
    (own_cache / "programs").unlink()  # a refusal is remembered
    monkeypatch.setattr(trial, limit, low)
    model = """data { int N; } parameters { real<lower=0> s; } model {
        real v = s;
        for (n in 1:N) { v = sqrt(s + 0.1 * square(v)); sin(n) ~ normal(0, v); }
    }"""
    assert case(tmp_path, model, {"N": 10}).interpreted.is_file()
    with pytest.raises(CannotInterpret, match=f"loops are too large.* {need} "):
        _ = case(tmp_path, model, {"N": 1_000_000}).interpreted


def test_a_mistake_in_the_program_or_its_data_is_no_refusal(tmp_path):
    with pytest.raises(UserError, match="nromal"):
        _ = case(tmp_path, "parameters { real x; } model { x ~ nromal(0, 1); }").interpreted
    model = "data { array[2] int g; } parameters { vector[2] a; } model { a[g] ~ std_normal(); }"
    bad = case(tmp_path, model, {"g": [1, 3]})
    result, _ = bad.call(bad.interpreted)
    assert result.returncode == 1 and "index 3 out of bounds" in result.stderr


@pytest.mark.parametrize("statement", ["y ~ normal(a, 1)", "y ~ normal_id_glm(X, 0, a, 1)"])
def test_sizes_that_do_not_match_end_the_run(tmp_path, statement):
    model = "data { vector[2] y; matrix[2, 2] X; } parameters { vector[3] a; }"
    bad = case(tmp_path, f"{model} model {{ {statement}; }}", {"y": [1, 2], "X": [[1, 2], [3, 4]]})
    result, _ = bad.call(bad.interpreted)
    assert result.returncode == 1 and "Unrecoverable error" in result.stderr


def test_generated_quantities_run_only_if_asked_for(tmp_path):
    model = NORMAL + 'generated quantities { print("generating"); real g = 2 * x; }'
    for kept in (("x",), ("x", "g")):
        one = case(tmp_path, model, kept=kept)
        result, draws = one.call(one.interpreted)
        assert tuple(draws.columns[7:]) == kept and ("generating" in result.stdout) == ("g" in kept)
    beyond = case(tmp_path, NORMAL + "generated quantities { complex z = x; }", kept=("x",))
    assert len(beyond.call(beyond.interpreted)[1]) == 20


def test_each_chain_has_its_own_random_numbers(tmp_path):
    one = case(tmp_path, NORMAL + "generated quantities { real g = std_normal_rng(); }")
    first, again, second = (
        one.call(one.interpreted, f"method=sample id={chain}")[1] for chain in (1, 1, 2)
    )
    assert first.equals(again)
    for other in (second["g"], first["x"]):
        assert abs(first["g"].corr(other)) < Z / 1000**0.5
    assert abs(first["g"].std() - 1) < Z / 2000**0.5


def test_the_program_prints_once_and_the_set_up_is_not_charged(tmp_path):
    one = case(tmp_path, 'transformed data { print("a (b"); }' + NORMAL, kept=("x",))
    said = one.call(one.interpreted)[0].stdout
    assert said.count("a (b\n") == 1 and re.search(r"^Not charged: [\d.]+ s of set-up", said, re.M)


def test_reduce_sum_runs_on_threads_and_gives_the_same(tmp_path):
    model = SUMMED.format(body="return student_t_lpdf(y | 3, x, 1);")
    one = case(tmp_path, model, MANY, cpp_options=THREADS)
    arguments = "method=optimize jacobian=1 iter=2 save_iterations=1"
    (alone, serial), (shared, parallel) = (
        one.call(one.interpreted, arguments, STAN_NUM_THREADS=count) for count in "12"
    )
    assert "reduce_sum on 2 threads: 1" in shared.stdout and "threads" not in alone.stdout
    np.testing.assert_allclose(parallel, serial, rtol=1e-9)


def test_threads_that_would_matter_and_cannot_be_used_are_refused(tmp_path):
    body = """vector[size(y)] m = rep_vector(0, size(y)); m[1:2] = [x, x]'; print("");
        for (k in 1:5) m = lgamma(3 + sin(m + x));
        return normal_lpdf(y | m, 1);"""
    model = SUMMED.format(body=body)
    few = case(tmp_path, model, {"N": 9, "y": [0] * 9}, cpp_options=THREADS)
    assert "stays on one thread" in few.call(few.interpreted, STAN_NUM_THREADS="2")[0].stdout
    with pytest.raises(CannotInterpret, match="`reduce_sum` would stay on one thread"):
        _ = case(tmp_path, model, MANY, cpp_options=THREADS).interpreted


def test_it_needs_no_precompiled_header_and_no_second_launcher(tmp_path, own_cache):
    shared = (own_cache / "toolchain").resolve()
    compile_program(case(tmp_path, BERNOULLI["model"]).program, embedded.Embedded(), 2, Progress())
    for part in ("toolchain", "programs"):
        (own_cache / part).unlink()
        (own_cache / part).mkdir()
    for built in (*shared.glob("stan-*"), *shared.glob("launcher-*")):
        if built.is_dir():
            (own_cache / "toolchain" / built.name).symlink_to(built)
    before = set((own_cache / "toolchain").iterdir())
    one = case(tmp_path, BERNOULLI["model"], BERNOULLI["data"])
    assert len(one.call(one.interpreted, SHORT_CHAIN)[1]) == 20
    added = set((own_cache / "toolchain").iterdir()) - before
    assert {path.name.partition("-")[0] for path in added} == {"interpreter"}
    assert cached_executable(one.program, embedded.Embedded()) is None
    for link in before:
        link.unlink()
    assert len(one.call(one.interpreted)[1]) == 20


def test_a_damaged_entry_is_rebuilt(tmp_path, own_cache):
    (own_cache / "programs").unlink()
    first = case(tmp_path, NORMAL)
    first.interpreted.write_text("damaged")
    again = case(tmp_path, NORMAL)
    assert len(again.call(again.interpreted)[1]) == 20


def test_the_compiled_program_is_found_once_it_is_in_the_cache(tmp_path):
    one = case(tmp_path, BERNOULLI["model"])
    assert one.compiled == cached_executable(one.program, embedded.Embedded())
