import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support import BERNOULLI, MODELS, assert_moments, invoke, run
from tests.toolchain.engines import case
from vicompare.common.errors import ToolchainError, UserError
from vicompare.common.progress import Progress
from vicompare.toolchain import cmdstan, embedded, wheel
from vicompare.toolchain.base import STANS_HEADER
from vicompare.toolchain.interpreter import interpreted_executable
from vicompare.toolchain.sources import read_program

# No CmdStan that can compile is on PyPI. This stands in for one, with the real stanc and g++ and
# the embedded toolchain's parts. As in CmdStan, flags are gathered by `+=`, a user header comes by
# `-include`, and the precompiled header is left for g++ to find beside Stan's own.
MAKEFILE = """\
-include make/local
CMDSTAN_VERSION := 2.39.0
CXXFLAGS += -I pch {flags}
LDFLAGS += -L {stan}/lib -Wl,-rpath,{stan}/lib
LDLIBS += -ltbb
ifneq ($(findstring allow-undefined,$(STANCFLAGS)),)
CXXFLAGS_PROGRAM += -include $(USER_HEADER)
endif
%.hpp: %.stan
\tbin/stanc $(STANCFLAGS) --o=$@ $<
%.o: %.hpp
\t{compiler} $(CXXFLAGS) $(CXXFLAGS_PROGRAM) -H -x c++ -c -o $@ $< 2> headers.txt
%: %.o
\t{compiler} $(CXXFLAGS) $(LDFLAGS) $< {objects} {stan}/lib/libsundials_*.a $(LDLIBS) -o $@
"""
# Compiles nothing, and keeps the values that its variables had.
ECHOING = """\
CMDSTAN_VERSION := 2.39.0
CXXFLAGS += -O3
LDFLAGS += -Wl,-rpath,tbb
%: %.stan
\techo "$(CXXFLAGS) | $(LDFLAGS) | $(STAN_OPENCL) $(OPENCL_DEVICE_ID)" > $@
"""


@pytest.fixture
def stand_in(tmp_path):
    """In ~/.cmdstan of `new_machine`."""
    stan = wheel.ensure_stan(Progress(), headers=True).resolve()
    parts = embedded.Parts([*embedded._compiler(), *embedded._FLAGS], stan, Progress())
    with ThreadPoolExecutor(2) as pool:
        objects = " ".join(str(Path(path).resolve()) for path in parts.launcher(pool))
    compiler, *flags = parts.command
    makefile = MAKEFILE.format(compiler=compiler, flags=" ".join(flags), objects=objects, stan=stan)
    folder = cmdstan_folder(tmp_path / ".cmdstan" / "cmdstan-2.39.0", makefile, stan / "stanc")
    (header := folder / "pch" / STANS_HEADER).parent.mkdir(parents=True)
    header.symlink_to(stan / "include" / STANS_HEADER)
    precompiled = Path(parts.precompiled_header()[1].removesuffix(".gch") + ".gch")
    Path(f"{header}.gch").symlink_to(precompiled.resolve())
    return folder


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


def test_a_working_cmdstan_comes_first_and_compiles(stand_in, new_machine, tmp_path):
    flags = {"cpp_options": {"CXXFLAGS": "-pipe", "LDFLAGS": "-Wl,-O1"}}
    done = run(tmp_path, **BERNOULLI, **flags)
    headers = (stand_in / "headers.txt").read_text()
    assert headers.count("\n") < 1000  # Stan's thousands came precompiled
    assert done.results.provenance.versions["toolchain"] == "CmdStan 2.39.0"
    assert [fit.status for fit in done.results.fits] == ["ok"] * 5
    assert_moments(done.row("mcmc", "theta"), 0.25, (27 / 144 / 13) ** 0.5)
    quick = run(tmp_path / "quick", "--quick", **BERNOULLI, **flags, methods=["laplace"])
    assert quick.fit("quick").start == "laplace" and quick.fit("laplace").verdict == "good"
    assert not wheel.stan_folder().exists()
    assert b"new_whole_model" in next(tmp_path.glob("cache/programs/*/model")).read_bytes()
    assert "~/.cmdstan has one that works" in invoke("toolchain", status=0).stdout


def test_the_interpreter_is_built_by_an_installed_cmdstan(stand_in, new_machine, tmp_path):
    one = case(tmp_path, BERNOULLI["model"], BERNOULLI["data"], kept=("theta",))
    toolchain = cmdstan.CmdStan(stand_in, "2.39.0")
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


def test_options_add_to_cmdstans_flags_and_a_device_turns_opencl_on(tmp_path):
    toolchain = cmdstan.CmdStan(cmdstan_folder(tmp_path / "cmdstan", ECHOING, "/bin/true"), "2.39")

    def made(**options):
        program = read_program(BERNOULLI["model"], cpp_options=options)
        toolchain.build(program, tmp_path, 1, Progress())
        return " ".join((tmp_path / "model").read_text().split())

    said = made(CXXFLAGS="-O1", LDFLAGS="-s", OPENCL_DEVICE_ID=1)
    assert said == "-O3 -O1 | -Wl,-rpath,tbb -s | TRUE 1"
    with pytest.raises(UserError, match="OPENCL_PLATFORM_ID is 'gpu'"):
        made(OPENCL_PLATFORM_ID="gpu")


def test_a_cmdstan_that_fails_is_tried_once_until_something_changes(tmp_path, own_cache):
    (own_cache / "toolchain").unlink()
    rule = "CMDSTAN_VERSION := 2.39.0\n%: %.stan\n\techo >> tries; test -e mended && touch $@\n"
    folder = cmdstan_folder(tmp_path / "cmdstan", rule, "/bin/true")

    def tries(**options):
        with pytest.raises(ToolchainError, match="cannot compile"):
            cmdstan.examine(folder, Progress(), **options)
        return len((folder / "tries").read_text())

    assert [tries(), tries(), tries(retry=True)] == [1, 1, 2]
    (folder / "bin" / "stansummary").touch()
    assert [tries(), tries()] == [3, 3]
    (folder / "mended").touch()
    assert cmdstan.examine(folder, Progress(), retry=True) == cmdstan.examine(folder, Progress())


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
