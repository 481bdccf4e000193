"""One run that builds and evaluates every model that a fit may need, within limits."""

import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from vicompare.common.errors import ToolchainError
from vicompare.toolchain.base import telling_lines
from vicompare.toolchain.interpreter.refusal import CannotInterpret, from_stanli

# Every process of every fit pays for stanli's set-up again, so beyond these, compiling is better.
# Each is a fixed part, and a part for each megabyte of data.
_MOST_MEGABYTES = (400, 40)
_MOST_SECONDS = (6, 1)


def try_out(executable: Path, data_file: Path, environment: dict[str, str]) -> str:
    """Why the interpreter cannot serve, or "". A crash raises instead, as it may not recur."""
    data = ["data", f"file={data_file.absolute()}"]
    with tempfile.TemporaryDirectory(prefix="vicompare-") as folder:
        errors = Path(folder, "errors.txt")
        with errors.open("wb") as file:
            try:
                process = subprocess.Popen(
                    [str(executable), "method=sample", *data, "random", "seed=1"],
                    cwd=folder,
                    env=environment | {"VICOMPARE_TRIAL": "1", "STAN_NUM_THREADS": "2"},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=file,
                )
            except OSError as error:
                raise ToolchainError(
                    f"Cannot run {executable}: {error.strerror}. "
                    "Set VICOMPARE_CACHE_DIR to a folder where programs may run."
                ) from None
        try:
            exceeded = _limit_exceeded(process, data_file.stat().st_size / 1e6)
        finally:
            process.kill()
            process.wait()
        said = errors.read_text(errors="replace")
    if exceeded:
        return f"The program's loops are too large: the interpreter needs over {exceeded} for them."
    if reason := said.partition("The interpreter cannot go on: ")[2]:
        return from_stanli(reason)
    if process.returncode < 0 or process.returncode in (126, 127):
        why = telling_lines(said, 1) or f"signal {-process.returncode}"
        raise CannotInterpret(f"The interpreter crashed on this program ({why}).")
    return ""


def _limit_exceeded(process: subprocess.Popen[bytes], data_megabytes: float) -> str:
    """Wait until the process ends, or until it passes a limit, such as "400 MB"."""
    import psutil

    megabytes, seconds = (a + b * data_megabytes for a, b in (_MOST_MEGABYTES, _MOST_SECONDS))
    while True:
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.01)
            return ""
        with suppress(psutil.Error):
            running = psutil.Process(process.pid)
            if running.memory_info().rss > megabytes * 1e6:
                return f"{megabytes:,.0f} MB"
            if sum(running.cpu_times()[:2]) > seconds:
                return f"{seconds:,.0f} s"
