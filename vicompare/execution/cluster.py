"""The same tasks on a Dask cluster, whose workers share no files with the client."""

import logging
import threading
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from vicompare.common.errors import ToolchainError, UserError
from vicompare.common.progress import Progress
from vicompare.common.storage import file_digest, fits_folder
from vicompare.execution import isolation
from vicompare.execution.task import Files, Outcome, Posterior, Task, load, run_task, store_outcome
from vicompare.execution.versions import source_digest
from vicompare.toolchain.base import Toolchain
from vicompare.toolchain.choice import choose_toolchain
from vicompare.toolchain.interpreter import CannotInterpret, interpreted_executable
from vicompare.toolchain.programs import compile_program

_CONNECT_SECONDS = 10


class Cluster:
    def __init__(self, address: str, progress: Progress) -> None:
        try:
            import distributed
        except ImportError:
            raise UserError(
                "--scheduler needs Dask. Install vicompare with its `cluster` extra, or run "
                "`pip install distributed`."
            ) from None
        self._logger = logging.getLogger("distributed")
        self._level = self._logger.level
        self._logger.setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            self._logger.setLevel(self._level)
            raise UserError(
                f"Cannot reach a Dask scheduler at {address}: {error}. "
                "Start one with `dask scheduler`, and pass the address that it prints."
            ) from None
        if not self._client.nthreads():
            progress.warn(
                f"The scheduler has no workers yet. Fits wait for `dask worker {address}`."
            )
        self._lock = threading.Lock()
        self._uploads: dict[Path, Any] = {}

    def submit(self, task: Task, target: Path, stan_version: str) -> Future[Outcome]:
        data, given = (self._upload(path) for path in (task.files.data, task.files.given))
        expected = (source_digest(), stan_version)
        remote = self._client.submit(
            partial(_run_on_worker, task, expected), data, given, pure=False
        )
        local: Future[Outcome] = Future()
        local.add_done_callback(lambda _: remote.release())
        remote.add_done_callback(partial(_deliver, local, target))
        return local

    def close(self) -> None:
        self._client.close()
        self._logger.setLevel(self._level)

    def forget(self, folder: Path) -> None:
        """Let the workers drop what was sent from it."""
        with self._lock:
            self._uploads = {p: sent for p, sent in self._uploads.items() if p.parent != folder}

    def _upload(self, path: Path | None) -> Any:
        """As a task, not scattered, so that the scheduler can restore it when a worker dies."""
        if path is None:
            return None
        with self._lock:
            if path not in self._uploads:
                key = f"vicompare-input-{file_digest(path)}"
                self._uploads[path] = self._client.submit(bytes, path.read_bytes(), key=key)
            return self._uploads[path]


def _deliver(local: Future[Outcome], target: Path, remote: Any) -> None:
    from distributed import KilledWorker

    if local.cancelled():
        return
    with suppress(InvalidStateError):
        try:
            try:
                target.write_bytes(remote.result())
            except KilledWorker:
                died = Outcome(failure="Every worker that tried it died.", lasting=False)
                store_outcome(target, died)
            local.set_result(load(target, "outcome"))
        except UserError as error:
            local.set_exception(type(error)(f"On a Dask worker: {error}"))
        except BaseException as error:  # cancellation by the scheduler is no Exception
            local.set_exception(
                ToolchainError(
                    f"The cluster could not run a fit: {error!r}. Check that the scheduler is up "
                    "and that every worker has the same vicompare."
                )
            )


@cache
def _worker_toolchain() -> Toolchain:
    return choose_toolchain(1, Progress())


def _run_on_worker(
    task: Task, expected: tuple[str, str], data: bytes, given: bytes | None
) -> bytes:
    toolchain = _worker_toolchain()
    if source_digest() != expected[0]:
        raise ToolchainError("its vicompare is not the client's. Install the same one on both.")
    if toolchain.stan_version != expected[1]:
        raise ToolchainError(
            f"it has Stan {toolchain.stan_version} and the client has {expected[1]}. "
            "Set VICOMPARE_TOOLCHAIN=embedded on both."
        )
    with fits_folder() as folder:
        (data_file := folder / "data.json").write_bytes(data)
        executable = _executable(task.posterior, data_file, toolchain)
        files = Files(executable=executable, stanc=toolchain.stanc(Progress()), data=data_file)
        if given:
            (folder / "given.zip").write_bytes(given)
            files = replace(files, given=folder / "given.zip")
        run_task(replace(task, files=files), folder / "fit.zip", isolation.lasting_server())
        return (folder / "fit.zip").read_bytes()


def _executable(posterior: Posterior, data_file: Path, toolchain: Toolchain) -> Path:
    program, quiet = posterior.program, Progress()
    if not posterior.interpreted:
        return compile_program(program, toolchain, 1, quiet)
    try:
        return interpreted_executable(program, data_file, toolchain, 1, quiet, kept=posterior.kept)
    except CannotInterpret as reason:
        raise ToolchainError(f"{reason} Use `--engine compiled`.") from None
