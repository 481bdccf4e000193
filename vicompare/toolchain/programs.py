"""Compiled programs, cached by content."""

from pathlib import Path

from vicompare.common.progress import Progress
from vicompare.common.storage import cache_dir, digest
from vicompare.program import Program
from vicompare.toolchain.base import EXECUTABLE, Toolchain
from vicompare.toolchain.entry import ensure_entry, is_whole
from vicompare.toolchain.stanc import run_stanc


def compile_program(program: Program, toolchain: Toolchain, jobs: int, progress: Progress) -> Path:
    stanc = toolchain.stanc(progress)

    def build(folder: Path) -> None:
        program.stage(folder)
        _, warnings = run_stanc(stanc, program, folder, ["--o=/dev/null"])
        if warnings:
            progress.warn(warnings)
        with progress.working(f"Compiling {Path(program.path).name}"):
            toolchain.build(program, folder, jobs, progress)

    return ensure_entry(_entry(program, toolchain), build, progress) / EXECUTABLE


def cached_executable(program: Program, toolchain: Toolchain) -> Path | None:
    """The compiled program, if that takes no building."""
    entry = _entry(program, toolchain)
    return entry / EXECUTABLE if is_whole(entry) else None


def _entry(program: Program, toolchain: Toolchain) -> Path:
    return cache_dir("programs") / digest(program.fingerprint, toolchain.identity)
