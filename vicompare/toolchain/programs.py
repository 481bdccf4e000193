"""Compiled programs, cached by content."""

from pathlib import Path

from vicompare.program import Program
from vicompare.progress import Progress
from vicompare.storage import cache_dir, digest
from vicompare.toolchain.base import EXECUTABLE, Toolchain
from vicompare.toolchain.entry import ensure_entry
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

    entry = cache_dir("programs") / digest(program.fingerprint, toolchain.identity)
    return ensure_entry(entry, build, progress) / EXECUTABLE
