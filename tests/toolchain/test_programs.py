import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cmdstanpy
import pytest

from tests.support import BERNOULLI, assert_moments, contents, invoke, refusal, run, start
from vicompare.common.progress import Progress
from vicompare.toolchain import embedded, wheel
from vicompare.toolchain.entry import ensure_entry
from vicompare.toolchain.sources import read_program


@pytest.fixture
def no_programs(own_cache):
    (own_cache / "programs").unlink()
    return own_cache / "programs"


def test_awkward_paths_includes_and_two_runs_on_a_cold_cache(tmp_path, no_programs):
    folder = tmp_path / "mes modèles"
    (folder / "pièces jointes").mkdir(parents=True)
    model, part = folder / "1 model-v2.stan", folder / "pièces jointes" / "prior.stan"
    source = 'parameters { real x; }\r\nmodel {\r\n#include "pièces jointes/prior.stan"\r\n}\r\n'
    model.write_bytes(source.encode("utf-16"))
    part.write_text("x ~ normal(5, 1); // déjà vu\n", encoding="cp1252")
    before = contents(folder)
    folder.chmod(0o555)
    try:
        both = [start("compile", model) for _ in range(2)]
        (printed,) = {process.communicate()[0] for process in both}
        assert [process.returncode for process in both] == [0, 0]
        assert Path(printed.removesuffix("\n")).is_file()
        assert_moments(run(tmp_path, model=model, methods=["mcmc"]).row("mcmc", "x"), 5, 1)
        assert contents(folder) == before
        part.write_text("x ~ normal(-5, 2);\n")
        assert_moments(run(tmp_path, model=model, methods=["mcmc"]).row("mcmc", "x"), -5, 2)
    finally:
        folder.chmod(0o755)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("parameters { real x; }\nmodel {\n  x ~ normal(0, 1)\n}\n", ["my model.stan', line 4"]),
        (
            "parameters { real x; }\nmodel {\n#include part.stan\n}",
            ["part.stan', line 2", "nromal"],
        ),
        ("generated quantities { real x = 1; }", ["my model.stan has no parameters"]),
        ("\n#include lost.stan\n", ["my model.stan:2", "lost.stan", "include-paths"]),
        ('#include "my model.stan"\n', ["includes itself"]),
    ],
)
def test_a_bad_program_is_refused_before_any_cpp(tmp_path, no_programs, source, expected):
    (tmp_path / "my model.stan").write_text(source)
    (tmp_path / "part.stan").write_text("\nx ~ nromal(0, 1);\n")
    message = refusal(tmp_path, model="my model.stan")
    assert all(text in message for text in expected), message
    invoke("compile", tmp_path / "my model.stan", status=2)
    assert not contents(no_programs)


def test_options_are_part_of_the_key_and_unknown_ones_are_refused(tmp_path):
    model = BERNOULLI["model"]
    programs = [
        read_program(model),
        read_program(model, {"O1": True}),
        read_program(model, {}, {"STAN_NO_RANGE_CHECKS": True}),
    ]
    assert len({program.fingerprint for program in programs}) == 3
    assert "STAN_OPENCL" in refusal(tmp_path, **BERNOULLI, cpp_options={"STAN_OPENCL": True})
    assert "'fast'" in refusal(tmp_path, **BERNOULLI, stanc_options={"fast": True})


def build_unique(folder):
    (folder / "model").write_text(uuid.uuid4().hex)


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: (entry / "model").write_text("x" * 32),
        lambda entry: (entry / "model").unlink(),
        lambda entry: (entry / "contents.json").write_text('{"model": '),
        lambda entry: entry.rename(entry.with_name("entry.building")),
    ],
    ids=["same size", "missing", "bad manifest", "half built"],
)
def test_a_damaged_entry_is_rebuilt_and_a_whole_one_is_not(tmp_path, damage):
    def content():
        return (ensure_entry(tmp_path / "entry", build_unique, Progress()) / "model").read_text()

    first = content()
    assert content() == first
    damage(tmp_path / "entry")
    assert content() not in (first, "x" * 32)


def test_an_entry_is_built_once_however_many_ask(tmp_path):
    built = []

    def build(folder):
        built.append(folder)
        build_unique(folder)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: ensure_entry(tmp_path / "entry", build, Progress()), range(8)))
    assert len(built) == 1


def test_an_include_that_starts_with_a_slash_is_looked_up_in_the_include_paths(tmp_path):
    for folder in ("model/pre", "library/pre"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "model/pre/beside.stan").write_text("// beside")
    (tmp_path / "library/pre/listed.stan").write_text("// listed")
    model = tmp_path / "model" / "main.stan"
    model.write_text("#include /pre/beside.stan\n#include /pre/listed.stan\n")
    program = read_program(model, {"include-paths": ["library"]}, base=tmp_path)
    assert program.flattened() == "// beside\n// listed\n"


def test_a_threaded_program_tells_cmdstanpy_so(tmp_path):
    """On a bare `main`, since the launcher takes minutes to build with threads."""
    (tmp_path / "main.cpp").write_text("int main() { return 7; }")
    include = wheel.ensure_stan(Progress(), headers=True) / "include"
    header = ["-I", include, "-include", embedded.THREADS_HEADER]
    subprocess.run([*embedded._compiler(), *header, "main.cpp"], cwd=tmp_path, check=True)
    assert cmdstanpy.CmdStanModel(exe_file=tmp_path / "a.out").exe_info()["STAN_THREADS"] == "true"
    assert subprocess.run([tmp_path / "a.out", "method=sample"]).returncode == 7
    threaded = read_program(BERNOULLI["model"], {}, {"stan_threads": True})
    assert embedded._compile_flags(threaded.cpp_options) == ["-DSTAN_THREADS"]
