"""The commands: parse, call, print. Heavy imports stay inside them, so that --help is instant."""

import gc
import os
import signal
import sys
import warnings
from typing import Any

import click

import vicompare
from vicompare.cli import check, init, maintenance, run
from vicompare.cli.console import complain
from vicompare.common.errors import UserError, as_user_errors
from vicompare.execution.cores import ONE_THREAD

_INTERRUPTED = 130


class _Commands(click.Group):
    """Turns every foreseen error into a message and an exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with as_user_errors():
                return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("Interrupted. Earlier results are untouched.", err=True)
            ctx.exit(_INTERRUPTED)
        except UserError as error:
            complain(error)
            ctx.exit(error.status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(vicompare.__version__, prog_name="vicompare", message="%(prog)s %(version)s")
def commands() -> None:
    """Can a fast approximation stand in for MCMC on this Stan program?

    Start with: vicompare init bernoulli && vicompare run bernoulli.yaml
    """


for command in (
    *(run.run, run.report, check.baseline, check.check, init.init),
    *(maintenance.compile_model, maintenance.toolchain, maintenance.cache),
):
    commands.add_command(command)


def _interrupt(number: int, frame: Any) -> None:
    for name in (signal.SIGINT, signal.SIGTERM):  # a second one must not cut the tidying short
        signal.signal(name, lambda number, frame: None)
    raise KeyboardInterrupt


def main() -> None:
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # Before NumPy loads: its own threads would compete with the fits for the cores.
    os.environ.update(ONE_THREAD)
    # ArviZ warns of NaNs and short chains, which are reported in our own words.
    warnings.filterwarnings("ignore", module="arviz_stats")
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "__all__"  # looking for them reads every package
    gc.set_threshold(500_000)  # past what the imports make; collecting costs a fifth of their time
    try:
        commands(prog_name="vicompare")
    finally:
        gc.freeze()  # nor is there any need to collect on the way out
