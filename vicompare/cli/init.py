"""`vicompare init`: a copy of an example, or a starter config for the user's program."""

import json
import os
import re
import shlex
from pathlib import Path

import click

import vicompare
from vicompare.cli import console
from vicompare.common.errors import UserError, did_you_mean, listed

# Not a bare .rds: rstan keeps the compiled program under that name.
_DATA_SUFFIXES = (
    *(".data.json", ".json", ".data.R", ".data.r", ".rdump"),
    *(".data.rds", ".data.RData", ".npz", ".json.gz"),
)
_STARTER = """\
# Paths are relative to this file.
model: {model}
{declared}{data}
{table}seed: 123
draws: 4000
repeats: 1  # 5 shows how much each approximation depends on its seed
methods:
  - mcmc
  - meanfield
  - fullrank
  - pathfinder
  - laplace
  - fixed_sample
"""
_NO_DATA = "# data: data.json  # or an .R, .rds or .npz file, or values such as {N: 2, y: [0, 1]}"


@click.command()
@click.argument("source", metavar="EXAMPLE|MODEL.stan", required=False)
@click.argument("folder", metavar="[DIR]", default=".", type=click.Path(path_type=Path))
def init(source: str | None, folder: Path) -> None:
    """Copy an example, or write a starter config for your program."""
    examples = sorted(path.stem for path in (_examples() / "configs").glob("*.yaml"))
    if source and source.lower().endswith(".stan"):
        files = _starter(Path(source), folder)
    elif source in examples:
        files = _example(source)
    else:
        fault = (
            f"There is no example '{source}'.{did_you_mean(source, examples)} " if source else ""
        )
        raise UserError(f"{fault}Name a .stan file, or one of: {', '.join(examples)}.")

    new = {folder / name: content for name, content in files.items()}
    if changed := [str(p) for p in new if os.path.lexists(p) and p.read_bytes() != new[p]]:
        raise UserError(
            f"This would overwrite {listed(changed)}. Name another folder: "
            f"vicompare init {shlex.quote(source)} DIR"
        )
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in new.items():
        path.write_bytes(content)
    config = shlex.quote(str(next(iter(new))))
    console.show([*(f"Wrote {path}" for path in new), f"Next: vicompare run {config}"])


def _examples() -> Path:
    """A wheel carries them inside the package; a checkout has them beside it."""
    package = Path(vicompare.__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parent


def _example(name: str) -> dict[str, bytes]:
    configs = _examples() / "configs"
    config = (configs / f"{name}.yaml").read_text(encoding="utf-8")
    files = {f"{name}.yaml": config.replace("../stan_models/", "").encode()}
    for used in re.findall(r"[\w./]+\.(?:stan|json|csv)\b", config):
        files[Path(used).name] = (configs / used).read_bytes()
    return files


def _starter(model: Path, folder: Path) -> dict[str, bytes]:
    from vicompare.data.data_block import declared_data, table_sketch

    def quoted(path: Path) -> str:
        relative = os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
        plain = re.fullmatch(r"[\w./-]+", relative)
        return relative if plain else json.dumps(relative, ensure_ascii=False)

    code, is_whole = _code(model)
    declared = declared_data(code)
    width = max((len(variable.name) for variable in declared), default=0)
    listing = [f"  {variable.name:<{width}}  {variable.type}" for variable in declared]
    if listing:
        listing.insert(0, "The program declares this data. Give each under `data` or `table`.")
    elif is_whole:
        listing = ["The program declares no data."]
    if not is_whole:
        listing.append("Any data in its #include files is not listed, as they could not be read.")
        listing.append("stanc_options: {include-paths: [FOLDER]}")
    beside = (model.with_name(model.stem + suffix) for suffix in _DATA_SUFFIXES)
    data = next((f"data: {quoted(path)}" for path in beside if path.is_file()), _NO_DATA)
    text = _STARTER.format(
        model=quoted(model),
        declared=_commented(listing),
        data=data,
        table=_commented(table_sketch(declared) if data == _NO_DATA else []),
    )
    return {f"{model.stem}.yaml": text.encode(errors="replace")}


def _code(model: Path) -> tuple[str, bool]:
    """The program's text, and whether its includes are in it. They may need `include-paths`."""
    from vicompare.data.text import read_text
    from vicompare.toolchain.sources import read_program

    text = read_text(model, "Stan program")
    try:
        return read_program(model).flattened(), True
    except UserError:
        return text, False


def _commented(lines: list[str]) -> str:
    return "".join(f"# {line}\n" for line in lines)
