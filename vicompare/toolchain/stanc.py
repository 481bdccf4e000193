"""Stan's own compiler: its errors, and what it knows of a program's declarations."""

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vicompare.common.errors import UserError
from vicompare.common.progress import Progress
from vicompare.common.stan_text import is_brms, old_arrays
from vicompare.common.storage import cache_dir, digest
from vicompare.program import MAIN_FILE, Program
from vicompare.toolchain.base import Toolchain, run_tool
from vicompare.toolchain.entry import ensure_entry


@dataclass(frozen=True)
class Declarations:
    data: dict[str, Any]
    parameters: tuple[str, ...]
    transformed: tuple[str, ...]
    generated: tuple[str, ...]
    parameter_types: dict[str, Any]  # in the form of `data`

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.parameters, *self.transformed, *self.generated)


def run_stanc(stanc: Path, program: Program, folder: Path, arguments: list[str]) -> tuple[str, str]:
    """Run stanc on the program staged in `folder`, and return its output and its warnings."""
    flags = [f"--{flag}" for flag in program.stanc_flags]
    result = run_tool([stanc, *flags, "--include-paths=.", *arguments, MAIN_FILE], cwd=folder)
    messages = program.with_user_paths(result.stderr.strip())
    if result.returncode:
        raise refusal(program, messages)
    return result.stdout, messages


def refusal(program: Program, messages: str) -> UserError:
    """stanc stops at the first old array, and a program from an older brms has dozens."""
    lines = [
        f"{path}:{number}: {old}\n  becomes {new}"
        for name, path in program.paths.items()
        for number, old, new in old_arrays(program.files[name])
    ]
    if not lines:
        return UserError(f"Stan cannot compile {program.path}.\n{messages}")
    lead = f"{program.path} has the old array syntax, which Stan no longer takes."
    if is_brms(program.flattened()):
        lead += " brms 2.21 or later writes the new one."
    return UserError("\n".join([lead, *lines]))


def read_declarations(program: Program, toolchain: Toolchain, progress: Progress) -> Declarations:
    """Of a program that has a posterior."""
    if not (declarations := declarations_of(program, toolchain, progress)).parameters:
        raise UserError(
            f"{program.path} has no parameters, so there is no posterior to approximate. "
            "Declare some in a `parameters` block."
        )
    return declarations


def declarations_of(program: Program, toolchain: Toolchain, progress: Progress) -> Declarations:
    def build(folder: Path) -> None:
        stanc = toolchain.stanc(progress)
        with tempfile.TemporaryDirectory(prefix="vicompare-") as staged:
            program.stage(Path(staged))
            text, _ = run_stanc(stanc, program, Path(staged), ["--info"])
        (folder / "info.json").write_text(text, encoding="utf-8")

    entry = cache_dir("declarations") / digest(program.fingerprint, toolchain.identity)
    info = json.loads((ensure_entry(entry, build, progress) / "info.json").read_bytes())
    return Declarations(
        info["inputs"],
        tuple(info["parameters"]),
        tuple(info["transformed parameters"]),
        tuple(info["generated quantities"]),
        info["parameters"],
    )
