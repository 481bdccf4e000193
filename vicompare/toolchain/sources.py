"""Reading a Stan program, with its includes, C++ header and compiler options."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vicompare.common.errors import UserError
from vicompare.data.text import plain_spaces, read_text
from vicompare.program import INCLUDE, MAIN_FILE, USER_HEADER, Program

_STANC_FLAGS = ("O", "O0", "O1", "Oexperimental", "allow-undefined")
_STANC_WARNINGS = ("warn-uninitialized", "warn-pedantic")
_CPP_INCLUDE = re.compile(r'^([ \t]*#[ \t]*include[ \t]*)"([^"\n]+)"', re.MULTILINE)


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

    files[name] = INCLUDE.sub(redirect, text)
    return name
