"""`vicompare init`: a copy of an example, or a starter config for the user's program."""

import os
import re
import shlex
from pathlib import Path

import click

import vicompare
from vicompare.cli import console
from vicompare.common.errors import UserError, did_you_mean, listed


@click.command()
@click.argument("source", metavar="EXAMPLE|MODEL.stan", required=False)
@click.argument("folder", metavar="[DIR]", default=".", type=click.Path(path_type=Path))
def init(source: str | None, folder: Path) -> None:
    """Copy an example, or write a starter config for your program."""
    examples = sorted(path.stem for path in (_examples() / "configs").glob("*.yaml"))
    first = ""
    if source and source.lower().endswith(".stan"):
        from vicompare.cli.starter import BLANK, starter_config

        text = starter_config(Path(source), folder)
        files = {f"{Path(source).stem}.yaml": text.encode(errors="replace")}
        if re.search(rf"(?m)^[^#\n]*\b({BLANK}|VALUE)\b", text):
            first = "fill in what is in capitals, then "
        elif "\n# data:" in text and "declares no data" not in text:
            first = "name your data in it, then "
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
    console.show([*(f"Wrote {path}" for path in new), f"Next: {first}vicompare run {config}"])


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
