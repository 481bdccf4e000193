"""A real Dask scheduler and two workers on loopback, each with a cache of its own."""

import os
import socket
import subprocess
import sys
from contextlib import suppress

import distributed
import psutil
import pytest

from tests.regression_model import PREDICTIVE, regression
from tests.support import (
    BERNOULLI,
    ENDLESS,
    INTERPRETED,
    MODELS,
    Run,
    run,
    stan_processes,
    start,
    wait_for,
    write_config,
)
from vicompare.common.storage import cache_dir

METHODS = ["mcmc", "meanfield", "pathfinder", "laplace", "fixed_sample", "moment_match"]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    address, processes, caches = free_address(), [], []

    def dask(*arguments, **options):
        command = [sys.executable, "-m", "dask", *arguments, "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        processes.append(psutil.Popen(command, stderr=subprocess.DEVNULL, **options))

    dask("scheduler", "--host", address)
    for _ in range(2):
        caches.append(cache := tmp_path_factory.mktemp("worker"))
        (cache / "toolchain").symlink_to(cache_dir("toolchain").resolve())  # saves minutes of C++
        environment = os.environ | {"VICOMPARE_CACHE_DIR": str(cache)}
        dask(
            "worker", address, "--host", "127.0.0.1", "--nthreads", "1", env=environment, cwd=cache
        )
    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:], caches
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                kill_tree(process)
            process.wait()


def kill_tree(process):
    for member in (process, *process.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            member.kill()


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("program")
    (folder / "body.stan").write_text(BERNOULLI["model"].read_text())
    (folder / "main.stan").write_text("#include body.stan\n")
    return BERNOULLI | {"model": folder / "main.stan", "methods": METHODS, "repeats": 4}


def assert_same(remote, local):
    assert remote.table("summary").equals(local.table("summary"))
    figures = [done.table("comparison").drop(columns="cpu_seconds") for done in (remote, local)]
    assert figures[0].equals(figures[1]) and set(figures[0].status) == {"ok"}


def test_results_equal_the_local_ones_and_each_worker_compiles_once(tmp_path, cluster, settings):
    address, _, caches = cluster
    remote = run(tmp_path / "remote", "--no-cache", "--scheduler", address, **settings)
    assert_same(remote, run(tmp_path / "local", "--no-cache", **settings))
    assert [len(list(cache.glob("programs/*/model"))) for cache in caches] == [1, 1]


def test_jobs_of_many_steps_and_simulated_data_sets_come_out_the_same(tmp_path, cluster):
    address = cluster[0]
    steps = regression() | INTERPRETED | {"reference": "quick", "predictive": PREDICTIVE}
    steps["methods"] = ["laplace", {"method": "mcmc", "start": "laplace", "reparameterise": True}]
    remote = run(tmp_path / "remote", "--no-cache", "--scheduler", address, **steps)
    assert_same(remote, run(tmp_path / "local", "--no-cache", **steps))
    assert remote.fit("mcmc").start == "laplace" and remote.fit("laplace").elpd_loo

    many = INTERPRETED | {"model": steps["model"], "data": {"N": 20, "rho": 0.9}, "draws": 200}
    many["datasets"] = {"simulate": MODELS / "regression_generator.stan", "count": 6}
    many |= {"methods": ["meanfield", "laplace"], "reference": "none"}
    remote = run(tmp_path / "many-remote", "--no-cache", "--scheduler", address, **many)
    local = run(tmp_path / "many-local", "--no-cache", **many)
    assert remote.table("calibration").equals(local.table("calibration"))
    figures = [done.table("datasets").drop(columns="cpu_seconds") for done in (remote, local)]
    assert figures[0].equals(figures[1]) and list(figures[0].status) == ["ok"] * 12


def test_a_worker_that_is_killed_mid_fit_changes_nothing(tmp_path, cluster, settings):
    address, workers, _ = cluster
    settings = settings | {"methods": [{"method": "mcmc", "iter_warmup": 300_000}, *METHODS[1:]]}
    config, out = write_config(tmp_path, **settings), tmp_path / "remote"
    process = start(
        "run", config, "--out", out, "--no-report", "--no-cache", "--scheduler", address
    )
    kill_tree(wait_for(lambda: [w for w in workers if stan_processes(w.pid, 300_000)])[0])
    _, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    assert_same(Run(None, out), run(tmp_path / "local", "--no-cache", **settings))


def test_stan_on_a_worker_gets_our_allocator_settings_and_not_dasks(tmp_path, cluster, settings):
    address, workers, _ = cluster
    config = write_config(tmp_path, **settings | {"methods": [ENDLESS | {"chains": 1}]})
    process = start("run", config, "--out", tmp_path / "out", "--scheduler", address)
    try:
        alive = [worker for worker in workers if worker.poll() is None]
        (stan,) = wait_for(lambda: [p for worker in alive for p in stan_processes(worker.pid)])
        assert int(stan.environ()["MALLOC_TRIM_THRESHOLD_"]) >= 1 << 30
        stan.kill()
    finally:
        process.communicate(timeout=120)


def test_a_scheduler_that_is_not_there_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("vicompare.execution.cluster._CONNECT_SECONDS", 1)
    address = free_address()
    done = run(tmp_path, "--scheduler", address, status=2, **BERNOULLI)
    assert address in done.result.stderr and "dask scheduler" in done.result.stderr
