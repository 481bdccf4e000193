"""The config that `vicompare init` writes for a program, from its text and the files beside it."""

import json
import math
import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from vicompare.common.errors import UserError, listed
from vicompare.common.stan_text import Declared, declared_in, is_brms
from vicompare.data.files import TABLE_SUFFIXES, WORKBOOK_SUFFIXES, unpacked
from vicompare.data.sources import read_data_file
from vicompare.data.table import read_header
from vicompare.data.tables.grid import loosely
from vicompare.data.text import read_text
from vicompare.methods.nested.suiting import suggested_for
from vicompare.pipeline.inputs import brms
from vicompare.program import MAIN_FILE, Program
from vicompare.toolchain.sources import read_program
from vicompare.toolchain.stanc import refusal

BLANK = "COLUMN"
_DATA = (".json", ".r", ".rdump", ".rds", ".rdata", ".rda", ".npz")
_NO_DATA = "# data: data.json  # or an .R, .rds or .npz file, or values such as {N: 2, y: [0, 1]}"
_STANDARDISED = re.compile(r"\w+_(raw|tilde|std|z)|z(_\w+)?")
_SOME = 10  # stands for a size that the data will give


def starter_config(model: Path, folder: Path) -> str:
    program, unread = _program(model)
    code = program.flattened()
    declared = declared_in(code)
    data = [variable for variable in declared if variable.block == "data"]
    width = max((len(variable.name) for variable in data), default=0)
    listing = [f"#   {variable.name:<{width}}  {variable.type}" for variable in data]
    if listing:
        listing.insert(0, "# The program declares this data. Give each under `data` or `table`.")
    elif not unread:
        listing = ["# The program declares no data."]

    path, is_table = _data_beside(model, {variable.name for variable in data})
    if path is None:
        sketch = _table_lines(code, declared, "data.csv", [])
        source = [*listing, *unread, _NO_DATA, *(f"# {line}" for line in sketch)]
    elif is_table:
        header = []
        with suppress(UserError):  # which the run will report, once it knows what to look for
            header = read_header(path)
        source = [*listing, *unread, *_table_lines(code, declared, _relative(path, folder), header)]
    else:
        source = [*unread, f"data: {_relative(path, folder)}"]
    lines = [
        "# Paths are relative to this file.",
        f"model: {_relative(model, folder)}",
        *source,
        *_variables(code, declared),
        "seed: 123",
        "draws: 4000",
        "repeats: 1  # 5 shows how much each approximation depends on its seed",
        "methods:",
        *(f"  - {method}" for method in _methods(program, declared)),
    ]
    return "\n".join(lines) + "\n"


def _program(model: Path) -> tuple[Program, list[str]]:
    """With comments on its includes, if they could not be read."""
    import stanli  # whose stanc needs no toolchain

    text = read_text(model, "Stan program")
    try:
        program = read_program(model)
    except UserError:
        code = re.sub(r"#include.*", "", text)
        return Program({MAIN_FILE: code}, {MAIN_FILE: str(model)}, (), {}), [
            "# Any data in its #include files is not listed, as they could not be read.",
            "# stanc_options: {include-paths: [FOLDER]}",
        ]
    try:
        stanli.stan_to_mir(program.flattened())
    except RuntimeError as error:
        # Any other fault is stanli's own, and an undefined function may be written in C++.
        if re.match(r"(?s)(Syntax|Semantic) error(?!.*without specifying a def)", str(error)):
            where = f"'{model}'" + (" with its includes" if len(program.files) > 1 else "")
            raise refusal(program, str(error).replace("'string'", where, 1).strip()) from None
    return program, []


def _data_beside(model: Path, names: set[str]) -> tuple[Path | None, bool]:
    """A file with the program's name, or else a lone `data.*`, and whether it is a table."""

    def called(*stems: str) -> list[tuple[Path, bool]]:
        files = {unpacked(path).name: path for path in model.parent.iterdir()}
        found = []
        for name in (stem.lower() + end for stem in stems for end in _DATA + TABLE_SUFFIXES):
            if name in files and name.endswith(TABLE_SUFFIXES):
                found.append((files[name], True))
            elif name in files:
                # It may be the script that fits the program, or the model that rstan compiled.
                with suppress(UserError):
                    if ".json" in name or names & read_data_file(files[name]).keys():
                        found.append((files[name], False))
                        continue
                with suppress(UserError):
                    if name.endswith((".rds", ".rdata", ".rda")) and read_header(files[name]):
                        found.append((files[name], True))
        return found

    if names and (own := called(f"{model.stem}.data", model.stem)):
        return own[0]
    return others[0] if names and len(others := called("data")) == 1 else (None, False)


def _table_lines(code: str, declared: list[Declared], file: str, header: list[str]) -> list[str]:
    """A table for the variables of the commonest length, and one for each kind of their groups."""
    data = [variable for variable in declared if variable.block == "data"]
    counts = {v.name for v in data if not v.sizes and v.type.startswith("int")}
    columns = [v for v in data if 0 < len(v.sizes) <= 2 and v.sizes[0] in counts]
    if not columns:
        return []
    counted = {v.name: size for v in columns if (size := _groups(v, code, declared)) in counts}
    lengths = Counter(v.sizes[0] for v in columns)
    rows = max(lengths, key=lambda size: (size not in counted.values(), lengths[size]))
    known = {loosely(name): _quoted(name) for name in header}
    given = {rows, *counted.values(), *(v.sizes[1] for v in columns if len(v.sizes) > 1)}

    def entries(size: str) -> list[str]:
        numbers, factors = [], []
        for variable in (v for v in columns if v.sizes[0] == size):
            given.add(name := variable.name)
            column = known.get(loosely(name), BLANK)
            if name in counted:
                factors.append(f"{name}: {{column: {column}, count: {counted[name]}}}")
            else:
                numbers.append(f"{name}: {f'[{BLANK}, {BLANK}]' if variable.sizes[1:] else column}")
        lines = [f"    columns: {{{', '.join(numbers)}}}"] if numbers else []
        if factors:
            lines.append(
                "    # Sorted labels become 1, 2, ... If their order matters, add `levels`."
            )
            lines.append(f"    factors: {{{', '.join(factors)}}}")
        return lines

    lines = ["table:", f"  - file: {file}", f"    rows: {rows}", *entries(rows)]
    if header:
        lines.insert(2, f"    # Its columns are: {listed(known.values(), 30)}")
    for size, factor in {size: name for name, size in counted.items()}.items():
        if size in lengths:
            own = file if file.lower().rstrip('"').endswith(WORKBOOK_SUFFIXES) else f"{factor}.csv"
            lines.append(f"  - file: {own}  # with one row for each {factor}")
            lines += [f"    key: {{{factor}: {known.get(loosely(factor), BLANK)}}}", *entries(size)]
    if rest := [f"{variable.name}: VALUE" for variable in data if variable.name not in given]:
        lines.append(f"data: {{{', '.join(rest)}}}")
    return lines


def _groups(variable: Declared, code: str, declared: list[Declared]) -> str | None:
    """The size that its integers are codes for, by its bounds or by what it indexes."""
    if not re.search(r"\bint\b", variable.type) or len(variable.sizes) > 1:
        return None
    indexed = re.findall(rf"(\w+)\s*\[\s*{variable.name}\b", code)
    sizes = [other.sizes[0] for other in declared if other.name in indexed and other.sizes]
    sizes += [variable.upper] if variable.upper and re.search("lower ?= ?1", variable.type) else []
    return next((size for size in sizes if size != variable.sizes[0]), None)


def _variables(code: str, declared: list[Declared]) -> list[str]:
    if is_brms(code):
        return [
            "# What brms reports. Its other variables are steps towards these.",
            f"variables: [{', '.join(brms.reported(code, declared))}]",
            "# export: recommended  # that fit as Stan CSV, which brms can load",
        ]
    derived = re.search(r"(?s)\btransformed\s+parameters\s*\{(.*?)\bmodel\s*\{", code)
    used = set(re.findall(r"\w+", derived[1] if derived else ""))
    steps = [v.name for v in declared if v.block == "parameters" and v.name in used]
    steps = list(filter(_STANDARDISED.fullmatch, steps))
    return [f"exclude: [{', '.join(steps)}]  # what is built from these is judged"] if steps else []


def _methods(program: Program, declared: list[Declared]) -> list[str]:
    sizes = {
        variable.name: math.prod(int(size) if size.isdigit() else _SOME for size in variable.sizes)
        for variable in declared
        if variable.block == "parameters"
    }
    rest = ["meanfield", "fullrank", "pathfinder", "laplace"]
    has_effects = is_brms(program.flattened()) and any(n.startswith(("sd_", "sds_")) for n in sizes)
    if not has_effects and suggested_for(program, sizes) != "nested":
        return ["mcmc", *rest, "fixed_sample"]
    mcmc = "{method: mcmc, adapt_delta: 0.95}  # smaller steps, as a hierarchy often needs"
    return [mcmc, *rest, "nested"]


def _relative(path: Path, folder: Path) -> str:
    return _quoted(os.path.relpath(path.parent.resolve() / path.name, folder.resolve()))


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"(?i)(?!(true|false|null)$)([^\W\d]|\.\./)[\w./-]*", text)
    return text if plain else json.dumps(text, ensure_ascii=False)
