"""`vicompare compile`, `vicompare toolchain` and `vicompare cache`."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

import click

from vicompare.cli import console, shared
from vicompare.common.errors import ToolchainError, UserError

_CACHE_PARTS = {"fits": "fits", "programs": "compiled programs", "toolchain": "toolchain"}
_SMALL_PARTS = ("declarations", "templates")


@click.command("compile")
@click.argument("model", metavar="MODEL.stan", type=click.Path(path_type=Path))
@shared.jobs_option
def compile_model(model: Path, jobs: int) -> None:
    """Compile a program into the cache and print its path."""
    from vicompare.execution.pool import Pool
    from vicompare.toolchain.programs import compile_program
    from vicompare.toolchain.sources import read_program
    from vicompare.toolchain.stanc import read_declarations

    program, progress = read_program(model), console.console_progress()
    with Pool(jobs, progress) as pool:
        read_declarations(program, pool.toolchain, progress)
        built = pool.submit(compile_program, program, pool.toolchain, jobs, progress)
        click.echo(built.result())


@click.group(invoke_without_command=True)
@click.pass_context
def toolchain(ctx: click.Context) -> None:
    """Say which Stan is used and why, or set one up."""
    if ctx.invoked_subcommand is None:
        _describe_toolchain()


def _describe_toolchain() -> None:
    from vicompare.toolchain.choice import survey

    choice = survey(console.console_progress(), retry=True)
    if choice.passed_over:
        console.show(choice.passed_over)
    if choice.toolchain is None:
        raise ToolchainError(
            f"There is no toolchain: {choice.reason}. Run `vicompare toolchain install`."
        )
    console.show(
        [
            f"Using {choice.toolchain.description}, because {choice.reason}.",
            choice.toolchain.whereabouts(),
        ]
    )


@toolchain.command()
@click.option("--embedded", is_flag=True, help="Stan from a wheel on PyPI, with our launcher.")
@click.option("--cmdstan", is_flag=True, help="CmdStan from GitHub, into ~/.cmdstan.")
@click.option(
    "--wheel",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="The embedded toolchain, from a local httpstan wheel.",
)
@shared.jobs_option
def install(embedded: bool, cmdstan: bool, wheel: Path | None, jobs: int) -> None:
    """Set up a toolchain now, rather than at the first run."""
    from vicompare.execution.pool import Pool
    from vicompare.toolchain import choice
    from vicompare.toolchain.cmdstan import install as install_cmdstan
    from vicompare.toolchain.embedded import Embedded

    if cmdstan and (embedded or wheel):
        raise UserError("Choose one of --cmdstan and --embedded (which --wheel implies).")
    progress = console.console_progress()
    with Pool(jobs, progress) as pool:
        if cmdstan:
            install_cmdstan(jobs, progress)
        else:
            chosen = choice.embedded_here() if embedded or wheel else pool.toolchain
            if isinstance(chosen, Embedded):
                pool.submit(chosen.install, jobs, progress, wheel).result()
        _describe_toolchain()


@click.group(invoke_without_command=True)
@click.pass_context
def cache(ctx: click.Context) -> None:
    """Show what the cache holds, or clear it."""
    if ctx.invoked_subcommand is None:
        ctx.invoke(show)


@cache.command()
def show() -> None:
    """Show the cache's folder and sizes."""
    from vicompare.common.storage import cache_dir
    from vicompare.execution.cache import FITS, size_limit

    lines = [str(cache_dir())]
    for part, label in _CACHE_PARTS.items():
        limit = f" of at most {size_limit() / 1e6:,.0f} MB" if part == FITS else ""
        lines.append(f"{label:<18}{_size(cache_dir(part)) / 1e6:>9,.1f} MB{limit}")
    console.show(lines)


@cache.command()
@click.option("--all", "everything", is_flag=True, help="Also compiled programs and the toolchain.")
def clear(everything: bool) -> None:
    """Remove the cached fits."""
    from vicompare.common.storage import cache_dir
    from vicompare.execution.cache import FITS

    for part in _CACHE_PARTS if everything else [FITS]:
        size = _size(cache_dir(part))
        shutil.rmtree(cache_dir(part))
        console.show([f"Removed {size / 1e6:,.1f} MB of {_CACHE_PARTS[part]}."])
    for part in _SMALL_PARTS if everything else ():
        shutil.rmtree(cache_dir(part))


def _size(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                total += os.lstat(os.path.join(parent, name)).st_size
    return total
