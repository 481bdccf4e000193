"""In a caller's own process: a plain script, and a Jupyter kernel."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest
from jupyter_client.manager import start_new_kernel

from tests.support import BERNOULLI, ENDLESS, stan_processes, wait_for

KEYS = json.dumps(BERNOULLI, default=str)
SCRIPT = f"""
import logging, os, signal, subprocess, sys, threading, warnings
print("started")
# A shell starts its background jobs with SIGINT ignored, and so may have started these tests.
signal.signal(signal.SIGINT, signal.default_int_handler)
import vicompare
assert not {{"numpy", "pydantic", "click"}} & set(sys.modules)
import matplotlib, psutil
matplotlib.use("pdf")
bystander = subprocess.Popen(["sleep", "600"])

def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    children = [child.pid for child in psutil.Process().children(recursive=True)]
    return [dict(os.environ), os.getcwd(), handlers, list(warnings.filters), children,
            matplotlib.get_backend(), threading.active_count(), logging.root.handlers[:]]

before = state()
try:
    results = vicompare.run(**{KEYS}, out="out", no_cache=True, **eval(sys.argv[1]))
except KeyboardInterrupt:
    print("interrupted")
changed = [(old, new) for old, new in zip(before, state()) if old != new]
alive = bystander.poll() is None
bystander.kill()
assert alive and not changed, changed
import arviz_stats
print(callable(arviz_stats.loo))
"""


def script(folder, **keys):
    (folder / "script.py").write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "script.py", repr(keys)], cwd=folder, **pipes)


def test_a_script_with_no_main_guard_runs_once_and_is_left_as_it_was(tmp_path):
    printed, errors = script(tmp_path).communicate()
    assert printed.split() == ["started", "True"], errors
    assert (tmp_path / "out" / "report.html").is_file()


def test_an_interrupt_stops_its_own_fits_and_no_other_process(tmp_path):
    process = script(tmp_path, methods=[ENDLESS])
    chains = wait_for(lambda: stan_processes(process.pid))
    process.send_signal(signal.SIGINT)
    printed, errors = process.communicate()
    assert printed.split() == ["started", "interrupted", "True"], errors
    assert not psutil.wait_procs(chains, timeout=60)[1]


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    manager, client = start_new_kernel(startup_timeout=300, cwd=tmp_path)
    yield manager, client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def reply_to(request, client):
    """A kernel that was slow to start still owes replies to the client's repeated greetings."""
    while True:
        message = client.get_shell_msg(timeout=300)
        if message["parent_header"]["msg_id"] == request:
            return message["content"]


def test_a_kernel_survives_an_interrupt_and_shows_results_as_tables(kernel):
    manager, client = kernel
    code = f"import vicompare; vicompare.run(**{KEYS}, methods=[{ENDLESS}])"
    request = client.execute(code, stop_on_error=False)
    chains = wait_for(lambda: stan_processes(manager.provisioner.pid))
    manager.interrupt_kernel()
    assert reply_to(request, client).get("ename") == "KeyboardInterrupt"
    assert not psutil.wait_procs(chains, timeout=60)[1]

    messages = []
    code = f"vicompare.run(**{KEYS}, no_cache=True)"
    reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
    assert reply["content"]["status"] == "ok"
    (shown,) = (m["content"]["data"] for m in messages if m["msg_type"] == "execute_result")
    assert "<table" in shown["text/html"] and "is the cheapest" in shown["text/plain"]
