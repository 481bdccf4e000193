"""A cache entry that runs as a compiled program does, with the interpreter behind it."""

import importlib.util
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from vicompare.common.progress import Progress
from vicompare.common.storage import cache_dir, digest, file_digest, write_atomically
from vicompare.program import Program
from vicompare.toolchain.base import EXECUTABLE, Toolchain, environment_for, run_tool
from vicompare.toolchain.entry import ensure_entry
from vicompare.toolchain.interpreter import refusal
from vicompare.toolchain.interpreter.models import last_block, model_text, translated
from vicompare.toolchain.interpreter.refusal import CannotInterpret
from vicompare.toolchain.interpreter.trial import try_out

_ADAPTER = Path(__file__).with_name("adapter") / "new_model.hpp"

_SCRIPT = """\
#!/bin/sh
if [ "$*" = info ]; then printf %s {info}; exit; fi
export {settings}
exec {adapter} "$@"
"""

# stanli 0.24's switches for its optimising passes. A test holds them to those in the library.
_PASSES = """
    CFG_DEAD_CONSTANTS COLLAPSE CONSTFOLD COPY_PROP CSE DATA_PRELOAD DENSITY_MASK FILL_SINK INPLACE
    ISLAND NATIVE_ADJ NATIVE_MATH ODE_DIRECT_RK PARTITION PROGRAM_DEST_FORWARD REGION_DIRECT_OUTPUT
    REGION_RANGE_CACHE REPLAY_REUSE REROLL STRUCTURED_CELL_CONSTANTS STRUCTURED_DIRECT_INDEX_INPUTS
    STRUCTURED_FRAME_CLONE STRUCTURED_FRAME_LAYOUT STRUCTURED_INVARIANT_PRIMALS STRUCTURED_REPLAY
"""
UNOPTIMISED = {f"STANLI_NO_{name}": "1" for name in _PASSES.split()} | {
    "STANLI_BOUNDED_SPECIALIZATION": "0",
    "STANLI_REGION_MAP": "0",
    # Loops run as written. Unrolled without INPLACE, each assignment would copy its whole vector.
    "STANLI_STRUCTURED_LOOPS": "1",
}


def interpreted_executable(
    program: Program,
    data_file: Path,
    toolchain: Toolchain,
    jobs: int,
    progress: Progress,
    *,
    kept: Sequence[str] | None = None,
    optimised: bool = True,
) -> Path:
    """Raises CannotInterpret unless it serves every method on this data.

    `kept` names the variables that will be asked for, by default all. Bad data is no refusal: the
    executable reports it when run, as a compiled one does. One that is not `optimised` is slow,
    and serves as a second opinion.
    """
    refusal.check_options(program)
    models, library = translated(program, toolchain.stanc(progress), progress), _library()
    block, threads = last_block(models, kept), optimised and "STAN_THREADS" in program.cpp_options
    model_text(models, block, threads=threads)
    adapter = _adapter(toolchain, jobs, progress)
    settings = {
        "VICOMPARE_MODELS": str(models),
        "VICOMPARE_STANLI": str(library),
        "VICOMPARE_THREADED": str(threads).lower(),
    }
    script = _script(adapter, settings if optimised else settings | UNOPTIMISED)

    def build(folder: Path) -> None:
        (folder / EXECUTABLE).write_text(script)
        (folder / EXECUTABLE).chmod(0o755)

    # The script holds every path, so a cache that has moved gets another.
    key = digest(script, library.stat().st_mtime_ns)
    entry = ensure_entry(models.with_name(f"interpreted-{key}"), build, progress)
    verdict = entry / f"trial-{digest(file_digest(data_file), block)}"
    if not verdict.exists():
        write_atomically(verdict, try_out(entry / EXECUTABLE, data_file, environment_for(kept)))
    if reason := verdict.read_text(encoding="utf-8"):
        raise CannotInterpret(reason)
    return entry / EXECUTABLE


def _library() -> Path:
    """Found without importing stanli, which would load all 40 MB of it into this process."""
    package = importlib.util.find_spec("stanli")
    name = "libstanli.dylib" if sys.platform == "darwin" else "libstanli.so"
    path = Path(package.origin).parent / "_bin" / name if package and package.origin else None
    if not path or not path.exists():
        raise CannotInterpret("The interpreter, the Python package stanli, is not installed.")
    return path


def _adapter(toolchain: Toolchain, jobs: int, progress: Progress) -> Path:
    def build(folder: Path) -> None:
        toolchain.build_around(_ADAPTER, folder, jobs, progress)
        (folder / "info.txt").write_text(run_tool([folder / EXECUTABLE, "info"]).stdout)

    sources = {path.name: path.read_text() for path in _ADAPTER.parent.glob("*pp")}
    entry = cache_dir("toolchain").resolve() / f"interpreter-{digest(toolchain.identity, sources)}"
    return ensure_entry(entry, build, progress)


def _script(adapter: Path, settings: dict[str, str]) -> str:
    info = (adapter / "info.txt").read_text()
    return _SCRIPT.format(
        info=shlex.quote(re.sub(r"(?<=STAN_THREADS=)\w+", settings["VICOMPARE_THREADED"], info)),
        settings=shlex.join(f"{name}={value}" for name, value in settings.items()),
        adapter=shlex.quote(str(adapter / EXECUTABLE)),
    )
