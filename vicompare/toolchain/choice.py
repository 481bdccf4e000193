"""Which Stan to use, and why."""

import os
from dataclasses import dataclass

from vicompare.common.errors import ToolchainError, UserError
from vicompare.common.progress import Progress
from vicompare.toolchain import cmdstan, wheel
from vicompare.toolchain.base import Toolchain
from vicompare.toolchain.embedded import Embedded


@dataclass(frozen=True)
class Choice:
    toolchain: Toolchain | None
    reason: str
    passed_over: tuple[str, ...]


def survey(progress: Progress, *, retry: bool = False) -> Choice:
    """Choose among what is here, without installing anything."""
    wanted = os.environ.get("VICOMPARE_TOOLCHAIN", "")
    if wanted not in ("", "embedded", "cmdstan"):
        raise UserError(f"VICOMPARE_TOOLCHAIN is '{wanted}'. Set it to embedded or cmdstan.")
    if wanted == "embedded":
        return Choice(embedded_here(), "VICOMPARE_TOOLCHAIN asks for it", ())
    passed_over: dict[str, str] = {}
    for origin, folder in cmdstan.candidates():
        if str(folder) in passed_over:
            continue
        try:
            found = cmdstan.examine(folder, progress, retry=retry)
            return Choice(found, f"{origin} has one that works", tuple(passed_over.values()))
        except ToolchainError as error:
            passed_over[str(folder)] = f"Passed over the CmdStan in {folder} ({origin}): {error}"
    fallback = Embedded() if wheel.pinned_checksum() and not wanted else None
    return Choice(fallback, "no working CmdStan 2.37 or later was found", (*passed_over.values(),))


def embedded_here() -> Embedded:
    if not wheel.pinned_checksum():
        raise ToolchainError(
            "The embedded toolchain exists only for Linux x86-64 and macOS 14 or later on arm64. "
            "Run `vicompare toolchain install --cmdstan`."
        )
    return Embedded()


def choose_toolchain(jobs: int, progress: Progress) -> Toolchain:
    choice = survey(progress)
    if choice.toolchain is None:
        cmdstan.install(jobs, progress)
        choice = survey(progress, retry=True)
    for message in choice.passed_over:
        progress.warn(message)
    if choice.toolchain is None:
        raise ToolchainError(f"There is no working CmdStan. {cmdstan.COMPILER_REMEDY}")
    return choice.toolchain
