"""A program as stanli's models, which the interpreted engine and the in-process methods share."""

from collections.abc import Sequence
from pathlib import Path

from vicompare.common.progress import Progress
from vicompare.common.storage import cache_dir, digest
from vicompare.program import Program
from vicompare.toolchain.entry import ensure_entry
from vicompare.toolchain.interpreter import mir, refusal
from vicompare.toolchain.stanc import run_stanc

_VARIABLES = "variables.txt"  # adapter/models.hpp reads it too


def translated(program: Program, stanc: Path, progress: Progress) -> Path:
    """The cache entry with a file for each of mir.py's models."""

    def build(folder: Path) -> None:
        program.stage(folder)
        arguments = ["--debug-transformed-mir", "--o=/dev/null"]
        text, warnings = run_stanc(stanc, program, folder, arguments)
        models = mir.rewrite(text)
        if warnings:
            progress.warn(warnings)
        for name, model in models.texts.items():
            (folder / f"{name}.mir").write_text(model, encoding="utf-8")
        lines = (f"{name} {block}\n" for name, block in models.variables.items())
        (folder / _VARIABLES).write_text("".join(lines))

    rewriting = [path.read_text() for path in sorted(Path(__file__).parent.glob("*.py"))]
    key = digest(program.fingerprint, stanc.resolve(), stanc.stat().st_mtime_ns, rewriting)
    return ensure_entry(cache_dir("programs").resolve() / f"models-{key}", build, progress)


def model_text(entry: Path, block: str, *, threads: bool = False) -> str:
    """Of the model that writes up to this block, unless stanli is known to lack a part of it."""
    text = (entry / f"{block}.mir").read_text(encoding="utf-8")
    refusal.check_constructs(text, threads=threads)
    return text


def last_block(entry: Path, variables: Sequence[str] | None) -> str:
    """The last that holds one of these variables, or any."""
    pairs = (line.split() for line in (entry / _VARIABLES).read_text().splitlines())
    asked = {block for name, block in pairs if variables is None or name in variables}
    return next((block for block in reversed(mir.BLOCKS) if block in asked), mir.BLOCKS[0])
