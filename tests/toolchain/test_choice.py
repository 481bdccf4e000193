import os
import subprocess
from pathlib import Path

import pytest

from tests.support import BERNOULLI, MODELS, assert_moments, invoke, run
from vicompare.progress import Progress
from vicompare.toolchain import cmdstan, embedded, wheel

# No CmdStan that can compile is on PyPI. This stands in for one: cmdstanpy drives its makefile,
# which runs the real stanc and g++ against the embedded toolchain's parts.
MAKEFILE = """\
CMDSTAN_VERSION := 2.39.0
%: %.stan
\tbin/stanc --include-paths=$(dir $<) --o=$@.cpp $<
\tg++ {flags} -I {stan}/include -include {built}/stan_header.hpp $@.cpp {built}/*.o -o $@ \\
\t  {stan}/lib/libsundials_*.a -L {stan}/lib -ltbb -Wl,-rpath,{stan}/lib
"""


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


def test_a_working_cmdstan_comes_first_and_compiles(new_machine, tmp_path, monkeypatch):
    built = max(new_machine.parent.glob("launcher-*/pathfinder.o"), key=os.path.getmtime).parent
    makefile = MAKEFILE.format(flags=" ".join(embedded._FLAGS), stan=new_machine, built=built)
    cmdstan_folder(tmp_path / ".cmdstan" / "cmdstan-2.39.0", makefile, new_machine / "stanc")
    done = run(tmp_path, **BERNOULLI)
    assert done.results.provenance.versions["toolchain"] == "CmdStan 2.39.0"
    assert [fit.status for fit in done.results.fits] == ["ok"] * 5
    assert_moments(done.row("mcmc", "theta"), 0.25, (27 / 144 / 13) ** 0.5)
    assert not wheel.stan_folder().exists()
    assert "~/.cmdstan has one that works" in invoke("toolchain", status=0).stdout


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
    for built in new_machine.parent.glob("launcher-*"):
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
