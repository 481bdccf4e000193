"""Timeouts, signals and a full disk, with real processes."""

import os
import resource
import signal
from contextlib import suppress

import psutil
import pytest

from tests.support import (
    BERNOULLI,
    ENDLESS,
    Run,
    contents,
    invoke,
    run,
    stan_processes,
    start,
    wait_for,
    write_config,
)

STUCK = ENDLESS | {"name": "stuck", "chains": 1}


def start_stuck(tmp_path):
    """A run whose other fit is done, and the Stan process that never will be."""
    config = write_config(tmp_path, **BERNOULLI, methods=["laplace", STUCK], reference="none")
    process = start("run", config, "--out", tmp_path / "out", "--no-report", "--jobs", 2)
    assert any("laplace:" in line for line in process.stderr)
    return process, wait_for(lambda: stan_processes(process.pid))[0]


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_timeout_ends_one_fit_and_the_others_go_on(tmp_path):
    done = run(tmp_path, **BERNOULLI, methods=["mcmc", STUCK, "laplace"], timeout=4)
    assert done.fit("stuck").reason.startswith("Timed out after 4 s")
    assert done.fit("laplace").verdict == "good"
    wait_for(lambda: not stan_processes(os.getpid()), 10)


def test_a_failed_reference_is_status_1(tmp_path):
    done = run(tmp_path, **BERNOULLI, methods=[ENDLESS, "laplace"], timeout=3, status=1)
    assert "The reference (mcmc) failed: Timed out" in done.text
    assert done.fit("laplace").verdict == "unknown"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_leaves_no_process_keeps_old_results_and_resumes(tmp_path, own_cache, number):
    before = contents(run(tmp_path, **BERNOULLI, methods=["pathfinder"]).folder)
    process, _ = start_stuck(tmp_path)
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    _, errors = process.communicate(timeout=60)
    wait_for(lambda: all(map(is_gone, family)), 30)
    after = contents(tmp_path / "out")
    if number == signal.SIGKILL:
        assert before.items() <= after.items()
    else:
        assert (process.returncode, after) == (130, before) and "Traceback" not in errors
    resumed = run(tmp_path, **BERNOULLI, methods=["laplace"])
    assert resumed.fit("laplace").cached
    assert sorted(contents(resumed.folder)) == resumed.results.files


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSEGV])
def test_a_stan_process_that_dies_is_a_failed_fit_with_a_reason(tmp_path, own_cache, number):
    process, stan = start_stuck(tmp_path)
    stan.send_signal(number)
    process.communicate(timeout=60)
    done = Run(None, tmp_path / "out")
    assert process.returncode == 0 and done.fit("laplace").status == "ok"
    assert f"Stan was ended by signal {number.value}" in done.fit("stuck").reason


def on_a_full_disk(room, *arguments):
    """A command whose writes fail beyond this size of file, and what it says about that."""
    process = start(
        *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 2 and "Free some space" in errors and "Traceback" not in errors
    return errors


def test_a_full_disk_leaves_the_earlier_results_whole(tmp_path, own_cache):
    run(tmp_path, **BERNOULLI, methods=["laplace"])
    before = contents(run(tmp_path, **BERNOULLI, methods=["pathfinder"]).folder)
    config = write_config(tmp_path, **BERNOULLI, methods=["laplace"])
    on_a_full_disk(20_000, "run", config, "--out", tmp_path / "out")
    assert contents(tmp_path / "out") == before


def test_a_full_disk_leaves_the_earlier_baseline_whole(tmp_path, own_cache):
    methods = [{"method": "laplace", "name": f"copy{i}"} for i in range(12)]
    config = write_config(tmp_path / "project", **BERNOULLI, methods=methods, check={"seeds": 5})
    invoke("baseline", config, status=0)
    before = contents(config.parent)
    room = len(before["config.baseline.json"]) - 1
    assert "config.baseline.json" in on_a_full_disk(room, "baseline", "--force", config)
    assert contents(config.parent) == before
