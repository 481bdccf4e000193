"""A Stan program with everything it includes, as text that can be hashed, staged and shipped."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vicompare.config.text import plain_spaces, read_text
from vicompare.errors import UserError
from vicompare.storage import digest

MAIN_FILE = "model.stan"
USER_HEADER = "user_header.hpp"
_STANC_FLAGS = ("O", "O0", "O1", "Oexperimental", "allow-undefined")
_STANC_WARNINGS = ("warn-uninitialized", "warn-pedantic")

_COMMENT_OR_STRING = r'//[^\n]*|/\*.*?\*/|"[^"\n]*"'
_SOLVER = re.compile(
    r"\b(ode_(rk45|bdf|adams|ckrk|adjoint)|integrate_(ode|1d)|dae|algebra_solver"
    r"|solve_(newton|powell)|laplace_marginal)\w*\s*\("
)
_INCLUDE = re.compile(
    _COMMENT_OR_STRING + r'|\#include[ \t]+(?:"([^"\n]+)"|<([^>\n]+)>|(\S+))', re.DOTALL
)


@dataclass(frozen=True)
class Program:
    """Files go by neutral names, so the user's own names and folders never reach a compiler."""

    files: dict[str, str]
    paths: dict[str, str]  # neutral name to the user's path
    stanc_flags: tuple[str, ...]
    cpp_options: dict[str, str]

    @property
    def path(self) -> str:
        return self.paths[MAIN_FILE]

    @property
    def fingerprint(self) -> str:
        return digest(self.files, self.stanc_flags, self.cpp_options)

    def stage(self, folder: Path) -> Path:
        for name, text in self.files.items():
            (folder / name).write_text(text, encoding="utf-8")
        return folder / MAIN_FILE

    def with_user_paths(self, message: str) -> str:
        return re.sub(
            r"'(?:[^'\n]*/)?(model\.stan|include_\d+\.stan)'",
            lambda match: f"'{self.paths.get(match[1], match[1])}'",
            message,
        )

    def flattened(self, name: str = MAIN_FILE) -> str:
        """The program with its includes written out."""
        return _INCLUDE.sub(lambda m: self.flattened(m[1]) if m[1] else m[0], self.files[name])

    def without_generated(self) -> str:
        """Flattened, and cut off before `generated quantities`, which is always the last block."""
        return re.split(r"\bgenerated\s+quantities\s*\{", self._code())[0]

    def _code(self) -> str:
        """Flattened, with its comments dropped and its strings emptied."""
        return re.sub(
            _COMMENT_OR_STRING,
            lambda match: '""' if match[0].startswith('"') else " ",
            self.flattened(),
            flags=re.DOTALL,
        )

    def as_written(self) -> dict[str, str]:
        """Each Stan file's text under the user's own name for it, without its folder."""
        names = {neutral: Path(path).name for neutral, path in self.paths.items()}
        texts: dict[str, str] = {}
        for neutral, name in names.items():
            text = _INCLUDE.sub(
                lambda m: f'#include "{names[m[1]]}"' if m[1] else m[0], self.files[neutral]
            )
            texts[name if texts.get(name, text) == text else self.paths[neutral]] = text
        return texts

    @property
    def uses_solver(self) -> bool:
        """Then its log density is exact only to the solver's tolerance."""
        return bool(_SOLVER.search(self.without_generated()))

    @property
    def simulates_data(self) -> bool:
        """Random numbers in `transformed data` make every seed a different posterior."""
        code = self._code()
        block = re.search(r"\btransformed\s+data\s*\{(.*?)\bparameters\s*\{", code, re.DOTALL)
        return bool(block and re.search(r"_rng\s*\(", block[1]))


def read_program(
    path: Path,
    stanc_options: Mapping[str, Any] | None = None,
    cpp_options: Mapping[str, Any] | None = None,
    base: Path = Path(),
) -> Program:
    """`base` is the folder that paths in the options are relative to."""
    options = {key.lstrip("-").replace("_", "-"): v for key, v in (stanc_options or {}).items()}
    folders = options.pop("include-paths", [])
    folders = folders if isinstance(folders, list) else str(folders).split(",")
    for key in options.keys() - {*_STANC_FLAGS, *_STANC_WARNINGS}:
        known = ", ".join(["include-paths", *_STANC_FLAGS, *_STANC_WARNINGS])
        raise UserError(f"stanc_options: unknown option '{key}'. The options are: {known}.")
    flags = {key for key, value in options.items() if value is not False}

    files: dict[str, str] = {}
    paths: dict[str, str] = {}
    _gather(path, [path.parent, *(base / folder for folder in folders)], files, paths, ())

    # make takes any value as true, so an option that is false is left out.
    cpp = {
        key: "TRUE" if value is True else str(value)
        for key, value in (cpp_options or {}).items()
        if value is not False
    }
    if "USER_HEADER" in cpp:
        files[USER_HEADER] = read_text(base / cpp.pop("USER_HEADER"), "C++ header")
        flags.add("allow-undefined")
    return Program(files, paths, tuple(sorted(flags)), cpp)


def _gather(
    path: Path,
    folders: list[Path],
    files: dict[str, str],
    paths: dict[str, str],
    parents: tuple[Path, ...],
) -> str:
    name = f"include_{len(paths)}.stan" if paths else MAIN_FILE
    paths[name] = str(path)
    text = plain_spaces(read_text(path, "Stan program"))
    parents = (*parents, path.resolve())

    def redirect(match: re.Match[str]) -> str:
        target = match[1] or match[2] or match[3]
        if not target:
            return match[0]
        line = text.count("\n", 0, match.start()) + 1
        candidates = (folder / target for folder in [*folders, path.parent])
        found = next((file for file in candidates if file.is_file()), None)
        if found is None:
            raise UserError(
                f"{path}:{line}: cannot find the included file '{target}'. Put it beside the "
                "program, or add its folder to `stanc_options: {include-paths: [...]}`."
            )
        if found.resolve() in parents:
            raise UserError(f"{path}:{line}: '{target}' includes itself. Remove the cycle.")
        return f'#include "{_gather(found, folders, files, paths, parents)}"'

    files[name] = _INCLUDE.sub(redirect, text)
    return name
