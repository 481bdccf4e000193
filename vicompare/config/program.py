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
_CPP_INCLUDE = re.compile(r'^([ \t]*#[ \t]*include[ \t]*)"([^"\n]+)"', re.MULTILINE)
_DECLARATION = re.compile(r"(?<=[{};])[\w\s\[\],]+\s(\w+)\s*\([^(){};=]*\)\s*;")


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
        code = re.split(r"\bgenerated\s+quantities\s*\{", self._code())[0]
        if USER_HEADER not in self.files:
            return code

        def if_used(match: re.Match[str]) -> str:
            """A function in C++ may have been needed by that block alone."""
            is_call = re.match(r"\s*(return|else)\b", match[0])
            return match[0] if is_call or len(re.findall(rf"\b{match[1]}\b", code)) > 1 else ""

        return _DECLARATION.sub(if_used, code)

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

    def parameters_declared(self, pattern: str) -> list[str]:
        """The parameters whose declarations match, as stanc does not report constraints."""
        block = re.search(r"(?:^|\})\s*parameters\s*\{(.*?;)\s*\}", self._code(), re.DOTALL)
        declarations = (text for text in (block[1] if block else "").split(";") if text.strip())
        matching = (text for text in declarations if re.search(pattern, text))
        return [
            name for text in matching for name in re.findall(r"(\w+)\s*(?:,(?=[\w\s,]*$)|$)", text)
        ]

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
        key.upper(): "TRUE" if value is True else str(value)
        for key, value in (cpp_options or {}).items()
        if value is not False
    }
    header = base / cpp.pop("USER_HEADER") if "USER_HEADER" in cpp else None
    if not header and "allow-undefined" in flags and path.with_name(USER_HEADER).is_file():
        header = path.with_name(USER_HEADER)  # CmdStan's default
    if header:
        _gather_header(header, files, {})
        own = re.sub(r"\W", "_", path.stem)
        own = f"_{own}" if own[:1].isdigit() else own
        # The header knows the program by the user's name for it, and stanc by ours.
        alias = f"#define {own}_model_namespace model_model_namespace\n#line 1\n"
        files[USER_HEADER] = alias + files[USER_HEADER]
        flags.add("allow-undefined")
    return Program(files, paths, tuple(sorted(flags)), cpp)


def _gather_header(path: Path, files: dict[str, str], names: dict[Path, str]) -> str:
    """A C++ header and the neighbours that it includes. The compiler finds any others."""
    if path.resolve() in names:
        return names[path.resolve()]
    name = names[path.resolve()] = f"user_header_{len(names)}.hpp" if names else USER_HEADER

    def redirect(match: re.Match[str]) -> str:
        if not (neighbour := path.parent / match[2]).is_file():
            return match[0]
        return f'{match[1]}"{_gather_header(neighbour, files, names)}"'

    files[name] = _CPP_INCLUDE.sub(redirect, read_text(path, "C++ header"))
    return name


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
        # stanc looks in its include paths even for a name that starts with a slash.
        candidates = [folder / target.lstrip("/") for folder in [*folders, path.parent]]
        candidates.append(path.parent / target)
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
