import os
import shutil
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

from tests.support import EXAMPLES, Run, invoke
from vicompare.common.storage import cache_dir
from vicompare.execution.cache import FITS

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def sharing_builds(folder):
    """A cache with no fits, which shares the toolchain and programs to save minutes of C++."""
    folder.mkdir(exist_ok=True)
    for part in ("toolchain", "programs"):
        (folder / part).symlink_to(cache_dir(part).resolve())
    return folder


@pytest.fixture(scope="session", autouse=True)
def session_cache(tmp_path_factory):
    folder = sharing_builds(tmp_path_factory.mktemp("cache"))
    os.environ.update(VICOMPARE_CACHE_DIR=str(folder), VICOMPARE_TOOLCHAIN="embedded", COLUMNS="80")
    yield
    shutil.rmtree(folder)


@pytest.fixture(scope="module", autouse=True)
def no_earlier_fits(session_cache):
    """Which files a worker has run before this one differs from run to run."""
    shutil.rmtree(cache_dir(FITS))


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    folder = sharing_builds(tmp_path / "cache")
    monkeypatch.setenv("VICOMPARE_CACHE_DIR", str(folder))
    return folder


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """Fits an example as it is shipped, once per session. Tests must not change its folder."""

    @cache
    def run_example(name):
        folder, config = tmp_path_factory.mktemp(name), EXAMPLES / f"{name}.yaml"
        return Run(invoke("run", config, "--out", folder, "--no-cache", status=0), folder)

    return run_example


@pytest.fixture(scope="session")
def prophet(tmp_path_factory):
    from tests.prophet import fetch

    return fetch(tmp_path_factory.mktemp("prophet"))
