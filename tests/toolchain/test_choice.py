import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support import BERNOULLI, MODELS, assert_moments, invoke, run
from tests.toolchain.engines import case
from vicompare.common.progress import Progress
from vicompare.toolchain import cmdstan, embedded, wheel
from vicompare.toolchain.interpreter import interpreted_executable
from vicompare.toolchain.sources import read_program

# No CmdStan that can compile is on PyPI. This stands in for one: cmdstanpy drives its makefile,
# which runs the real stanc and g++ against the embedded toolchain's parts.
MAKEFILE = """\
CMDSTAN_VERSION := 2.39.0
%: %.stan
\tbin/stanc --include-paths=$(dir $<) --o=$@.cpp $<
\t{compile} $(if $(USER_HEADER),-include $(USER_HEADER)) $@.cpp {objects} -o $@ \\
\t  {stan}/lib/libsundials_*.a -L {stan}/lib -ltbb -Wl,-rpath,{stan}/lib
"""


@pytest.fixture
def makefile():
    stan = wheel.ensure_stan(Progress(), headers=True).resolve()
    parts = embedded.Parts([*embedded._compiler(), *embedded._FLAGS], stan, Progress())
    with ThreadPoolExecutor(2) as pool:
        objects = " ".join(parts.launcher(pool))
    command = " ".join([*parts.command, *parts.precompiled_header()])
    return MAKEFILE.format(compile=command, objects=objects, stan=stan)


@pytest.fixture
def new_machine(tmp_path, monkeypatch):
    """An empty cache, and no CmdStan anywhere."""
    invoke("compile", MODELS / "bernoulli.stan", status=0)
    stan = wheel.stan_folder().resolve()
    monkeypatch.setenv("VICOMPARE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    monkeypatch.setenv("CONDA_PREFIX", str(tmp_path / "conda"))
    for name in ("CMDSTAN", "VICOMPARE_TOOLCHAIN"):
        monkeypatch.delenv(name, raising=False)
    return stan


def cmdstan_folder(folder, makefile, stanc):
    (folder / "bin").mkdir(parents=True)
    (folder / "bin" / "stanc").symlink_to(stanc)
    (folder / "makefile").write_text(makefile)
    return folder


def test_without_cmdstan_the_embedded_one_is_named_and_nothing_is_fetched(new_machine, tmp_path):
    said = invoke("toolchain", status=0).stdout
    assert "embedded, because no working CmdStan" in said and str(tmp_path / "cache") in said
    assert not list((tmp_path / "cache" / "toolchain").iterdir())


def test_a_working_cmdstan_comes_first_and_compiles(makefile, new_machine, tmp_path):
    cmdstan_folder(tmp_path / ".cmdstan" / "cmdstan-2.39.0", makefile, new_machine / "stanc")
    done = run(tmp_path, **BERNOULLI)
    assert done.results.provenance.versions["toolchain"] == "CmdStan 2.39.0"
    assert [fit.status for fit in done.results.fits] == ["ok"] * 5
    assert_moments(done.row("mcmc", "theta"), 0.25, (27 / 144 / 13) ** 0.5)
    quick = run(tmp_path / "quick", "--quick", **BERNOULLI, methods=["laplace"])
    assert quick.fit("quick").start == "laplace" and quick.fit("laplace").verdict == "good"
    assert not wheel.stan_folder().exists()
    assert b"new_whole_model" in next(tmp_path.glob("cache/programs/*/model")).read_bytes()
    assert "~/.cmdstan has one that works" in invoke("toolchain", status=0).stdout


def test_the_interpreter_is_built_by_an_installed_cmdstan(makefile, new_machine, tmp_path):
    folder = cmdstan_folder(tmp_path / "cmdstan", makefile, new_machine / "stanc")
    one = case(tmp_path, BERNOULLI["model"], BERNOULLI["data"], kept=("theta",))
    toolchain = cmdstan.CmdStan(folder, "2.39.0")
    executable = interpreted_executable(one.program, one.data_file, toolchain, 1, Progress())
    result, draws = one.call(executable, "method=optimize")
    assert draws["theta"].item() == pytest.approx(0.2, abs=1e-4) and "Not charged" in result.stdout
    assert not wheel.stan_folder().exists()


def test_a_cmdstan_that_is_old_or_cannot_compile_is_passed_over(
    new_machine, prophet, tmp_path, monkeypatch
):
    stanc = new_machine / "stanc"
    old = cmdstan_folder(tmp_path / ".cmdstan/cmdstan-2.36.0", "CMDSTAN_VERSION := 2.36.0", stanc)
    conda = cmdstan_folder(tmp_path / "conda/bin/cmdstan", "CMDSTAN_VERSION := 2.38.0\n", stanc)
    monkeypatch.setenv("CMDSTAN", str(prophet.cmdstan))
    first, second, third, chosen, _ = invoke("toolchain", status=0).stdout.splitlines()
    assert f"{prophet.cmdstan} ($CMDSTAN)" in first
    assert str(old) in second and "older than 2.37" in second
    assert str(conda) in third and "cannot compile" in third
    assert chosen.startswith("Using Stan 2.39.0, embedded")


def test_a_missing_compiler_is_status_3_before_any_download(new_machine, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    said = run(tmp_path, status=3, **BERNOULLI).result.stderr
    assert "No C++ compiler" in said and "apt install g++" in said
    assert not wheel.stan_folder().exists()


def test_a_missing_network_is_status_3_with_the_remedy(new_machine, tmp_path, monkeypatch):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    said = run(tmp_path, status=3, **BERNOULLI).result.stderr
    assert "httpstan==4.17.0" in said and str(tmp_path / "cache") in said
    assert "Could not download Stan" in said and "toolchain install --wheel" in said


def test_a_local_wheel_is_taken_only_if_its_checksum_matches(new_machine, tmp_path, monkeypatch):
    genuine = wheel._download(tmp_path, Progress())
    altered = tmp_path / "altered.whl"
    altered.write_bytes(genuine.read_bytes() + b"\0")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    assert "SHA-256" in invoke("toolchain", "install", "--wheel", altered, status=2).stderr
    # The launcher takes minutes to build and is the same whichever way the wheel came.
    for built in (*new_machine.parent.glob("launcher-*"), *new_machine.parent.glob("header-*")):
        (tmp_path / "cache" / "toolchain" / built.name).symlink_to(built)
    invoke("toolchain", "install", "--wheel", genuine, status=0)
    version = subprocess.check_output([wheel.stan_folder() / "stanc", "--version"], text=True)
    assert "2.39" in version


def test_where_there_is_no_wheel_cmdstanpy_is_asked_to_install(new_machine, tmp_path, monkeypatch):
    monkeypatch.setattr(wheel.platform, "machine", lambda: "riscv64")
    monkeypatch.setattr(cmdstan, "_INSTALL", "raise SystemExit('error: GitHub is out of reach')")
    said = run(tmp_path, status=3, **BERNOULLI).result.stderr
    assert "download CmdStan from GitHub" in said and "out of reach" in said and "conda" in said
    assert "only for Linux" in invoke("toolchain", "install", "--embedded", status=3).stderr


def test_a_release_comes_before_its_candidates(new_machine, tmp_path):
    order = ["2.41.0-rc1", "2.40.0", "2.40.0-rc2", "2.40.0-rc1", "2.39.0"]
    for version in order:
        (tmp_path / ".cmdstan" / f"cmdstan-{version}").mkdir(parents=True)
    assert [path.name.removeprefix("cmdstan-") for _, path in cmdstan.candidates()] == order


def test_builds_in_one_cmdstan_take_turns(tmp_path):
    rule = "%: %.stan\n\t(mkdir busy || touch overlap) && sleep 1.5 && rmdir busy && touch $@\n"
    toolchain = cmdstan.CmdStan(cmdstan_folder(tmp_path / "cmdstan", rule, "/bin/true"), "2.39.0")

    def build(name):
        (tmp_path / name).mkdir()
        toolchain.build(read_program(BERNOULLI["model"]), tmp_path / name, 1, Progress())

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(build, "ab"))
    assert (tmp_path / "b" / "model").exists() and not (toolchain.folder / "overlap").exists()


def test_the_wheel_is_not_offered_to_a_macos_that_cannot_run_it(monkeypatch):
    monkeypatch.setattr(wheel.platform, "system", lambda: "Darwin")
    monkeypatch.setattr(wheel.platform, "machine", lambda: "arm64")
    for version, offered in (("13.6", False), ("14.0", True)):
        monkeypatch.setattr(wheel.platform, "mac_ver", lambda v=version: (v, (), "arm64"))
        assert bool(wheel.pinned_checksum()) == offered
