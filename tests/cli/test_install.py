"""Installed outside the checkout, as users get it."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_and_run_work_from_an_installed_copy(tmp_path, source):
    project, site, work = (tmp_path / name for name in ("project", "site", "work"))
    for name in ("vicompare", "configs", "stan_models"):
        shutil.copytree(ROOT / name, project / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        call(sys.executable, "-m", "build", project)  # through the source distribution
        (requirement,) = project.glob("dist/*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            call("git", *arguments, cwd=project)
        requirement = f"git+{project.as_uri()}"
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, requirement)
    shutil.rmtree(project)

    work.mkdir()
    (work / "random.py").write_text("raise SystemExit('a file of the user was imported')")
    options = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = call(sys.executable, "-Pc", "import vicompare; print(vicompare.__file__)", **options)
    assert where.startswith(str(site)) and (site / "vicompare" / "py.typed").is_file()
    call(site / "bin" / "vicompare", "init", "bernoulli", **options)
    assert "is the cheapest" in call(site / "bin" / "vicompare", "run", "bernoulli.yaml", **options)
    assert (work / "reports" / "bernoulli" / "report.html").is_file()
