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
from vicompare.toolchain.interpreter import mir, refusal
from vicompare.toolchain.interpreter.refusal import CannotInterpret
from vicompare.toolchain.interpreter.trial import try_out
from vicompare.toolchain.stanc import run_stanc

_HERE = Path(__file__).parent
_ADAPTER = _HERE / "adapter" / "new_model.hpp"
_VARIABLES = "variables.txt"

_SCRIPT = """\
#!/bin/sh
if [ "$*" = info ]; then printf %s {info}; exit; fi
export VICOMPARE_MODELS={models} VICOMPARE_STANLI={library} VICOMPARE_THREADED={threaded}
exec {adapter} "$@"
"""


def interpreted_executable(
    program: Program,
    data_file: Path,
    toolchain: Toolchain,
    jobs: int,
    progress: Progress,
    *,
    kept: Sequence[str] | None = None,
) -> Path:
    """Raises CannotInterpret unless it serves every method on this data.

    `kept` names the variables that will be asked for, by default all. Bad data is no refusal: the
    executable reports it when run, as a compiled one does.
    """
    refusal.check_options(program)
    stanc, library = toolchain.stanc(progress), _library()
    threads = "STAN_THREADS" in program.cpp_options
    adapter = cache_dir("toolchain").resolve() / f"interpreter-{_digest(toolchain, 'adapter/*pp')}"
    # The script holds these paths, so a cache that has moved gets another.
    programs = cache_dir("programs").resolve()
    key = digest(program.fingerprint, _digest(toolchain, "*.py"), adapter, library, programs)
    entry = programs / f"interpreted-{key}"

    def build_adapter(folder: Path) -> None:
        toolchain.build_around(_ADAPTER, folder, jobs, progress)
        (folder / "info.txt").write_text(run_tool([folder / EXECUTABLE, "info"]).stdout)

    def build(folder: Path) -> None:
        program.stage(folder)
        text, warnings = run_stanc(
            stanc, program, folder, ["--debug-transformed-mir", "--o=/dev/null"]
        )
        models = mir.rewrite(text)
        refusal.check_constructs(models.texts["parameters"], threads=threads)
        if warnings:
            progress.warn(warnings)
        for name, model in models.texts.items():
            (folder / f"{name}.mir").write_text(model, encoding="utf-8")
        lines = (f"{name} {block}\n" for name, block in models.variables.items())
        (folder / _VARIABLES).write_text("".join(lines))
        ensure_entry(adapter, build_adapter, progress)
        _write_script(folder / EXECUTABLE, entry, adapter, library, threads)

    ensure_entry(entry, build, progress)
    ensure_entry(adapter, build_adapter, progress)
    block = _last_block(entry, kept)
    model = (entry / f"{block}.mir").read_text(encoding="utf-8")
    refusal.check_constructs(model, threads=threads)
    verdict = entry / f"trial-{digest(file_digest(data_file), block, library.stat().st_mtime_ns)}"
    if not verdict.exists():
        with progress.working(f"Preparing {Path(program.path).name} for the interpreter"):
            reason = try_out(entry / EXECUTABLE, data_file, environment_for(kept))
        write_atomically(verdict, reason)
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


def _digest(toolchain: Toolchain, sources: str) -> str:
    return digest(toolchain.identity, {path.name: path.read_text() for path in _HERE.glob(sources)})


def _write_script(script: Path, entry: Path, adapter: Path, library: Path, threads: bool) -> None:
    threaded = str(threads).lower()
    info = (adapter / "info.txt").read_text()
    values = {
        "info": re.sub(r"(?<=STAN_THREADS=)\w+", threaded, info),
        "models": entry,
        "library": library,
        "threaded": threaded,
        "adapter": adapter / EXECUTABLE,
    }
    script.write_text(_SCRIPT.format_map({k: shlex.quote(str(v)) for k, v in values.items()}))
    script.chmod(0o755)


def _last_block(entry: Path, kept: Sequence[str] | None) -> str:
    pairs = (line.split() for line in (entry / _VARIABLES).read_text().splitlines())
    asked = {block for name, block in pairs if kept is None or name in kept}
    return next((block for block in reversed(mir.BLOCKS) if block in asked), mir.BLOCKS[0])
