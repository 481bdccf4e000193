"""The server and its forks: what they load, and what work that fails has cost."""

import subprocess
import sys
import time

import psutil
import pytest

from vicompare.execution import isolation

BURNT = 0.3  # CPU seconds
BURN = f"import time\nwhile time.process_time() < {BURNT}: pass"


@pytest.fixture(scope="module")
def server():
    server = isolation.ForkServer()
    yield server
    server.close()


def after_a_child_that_ended():
    subprocess.run([sys.executable, "-c", BURN], check=True)
    yield
    raise ValueError


def beside_a_child_that_goes_on():
    command = [sys.executable, "-c", f"{BURN}\nprint(flush=True)\ntime.sleep(600)"]
    subprocess.Popen(command, stdout=subprocess.PIPE).stdout.readline()
    yield
    time.sleep(600)


@pytest.mark.parametrize(
    ("function", "timeout", "fault"),
    [(after_a_child_that_ended, None, ValueError), (beside_a_child_that_goes_on, 1, TimeoutError)],
)
def test_work_that_fails_has_cost_what_its_children_used(server, function, timeout, fault):
    with server.isolated(function) as work:
        work.receive()
        with pytest.raises(fault):
            work.receive(timeout)
        ticks = 0.02  # a running process's two times are each rounded down to 10 ms
        assert BURNT - ticks <= work.cut_short() < 2 * BURNT + 1


def libraries_here_and_in_the_server():
    mapped = " ".join(region.path for region in psutil.Process().parent().memory_maps())
    return "cmdstanpy" in sys.modules, "numpy" in mapped


@pytest.mark.skipif(sys.platform != "linux", reason="it reads another process's memory maps")
def test_as_on_macos_the_server_loads_no_library_and_its_forks_do(server, monkeypatch):
    assert server.call(libraries_here_and_in_the_server) == (True, True)
    monkeypatch.setattr(isolation, "PRELOADS", False)
    bare = isolation.ForkServer()
    try:
        bare.start([isolation.PLOTTING])
        assert bare.call(libraries_here_and_in_the_server) == (True, False)
    finally:
        bare.close()
