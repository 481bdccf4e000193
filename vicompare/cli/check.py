"""`vicompare baseline` and `vicompare check`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from vicompare.cli import console, shared
from vicompare.common.errors import UserError
from vicompare.report.text import wrapped

if TYPE_CHECKING:
    from vicompare.execution.pool import Pool
    from vicompare.regression.findings import Findings

_OUTPUT_FILE = click.Path(path_type=Path, dir_okay=False)


@click.command()
@shared.configs_argument
@shared.seed_option
@shared.quick_option
@shared.engine_option
@click.option("--force", is_flag=True, help="Record even an MCMC fit that cannot be trusted.")
@shared.jobs_option
@shared.scheduler_option
def baseline(
    configs: list[Path],
    seed: int | None,
    quick: bool,
    engine: str | None,
    force: bool,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Record NAME.baseline.json beside each config."""
    from vicompare.regression.baseline import baseline_path
    from vicompare.regression.output import check_lines
    from vicompare.regression.recording import record

    found = shared.for_each_config(
        lambda config, pool: record(
            shared.load(config, quick=quick, seed=seed, engine=engine), pool, force
        ),
        configs,
        jobs,
        scheduler,
    )
    status = 0
    for config, recorded in zip(configs, found, strict=True):
        if isinstance(recorded, UserError):
            console.complain(recorded)
            status = max(status, recorded.status)
            continue
        findings = recorded.findings
        lines = [f"{'Recorded' if recorded.written else 'Kept'} {baseline_path(config)}"]
        if findings.regressed:
            lines.append("A check against the earlier baseline would have shown:")
            lines += check_lines(findings, console.width())
        else:
            if recorded.had_one:
                lines.append("Nothing moved beyond what a check allows.")
            for method in findings.methods:
                if method.outcome != "pass":
                    remark = f"{method.name} is {method.outcome}. {' '.join(method.remarks)}"
                    lines += wrapped(remark, console.width(), "  ", "    ")
        console.show(lines)
    sys.exit(status)


@click.command()
@shared.configs_argument
@shared.seed_option
@shared.quick_option
@shared.engine_option
@click.option("--fast", is_flag=True, help="Judge from the baseline's draws where they can tell.")
@click.option("--junit", metavar="FILE", type=_OUTPUT_FILE, help="Also write JUnit XML.")
@click.option("--markdown", metavar="FILE", type=_OUTPUT_FILE, help="Also write a summary.")
@shared.jobs_option
@shared.scheduler_option
def check(
    configs: list[Path],
    seed: int | None,
    quick: bool,
    engine: str | None,
    fast: bool,
    junit: Path | None,
    markdown: Path | None,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Fail if the posterior has moved from its baseline."""
    from vicompare.regression import output
    from vicompare.regression.baseline import baseline_path
    from vicompare.regression.checking import check_experiment

    def check_one(config: Path, pool: "Pool") -> "Findings":
        experiment = shared.load(config, quick=quick, seed=seed, engine=engine)
        return check_experiment(experiment, pool, fast=fast)

    inputs = {path.resolve() for config in configs for path in (config, baseline_path(config))}
    for path in (junit, markdown):
        if path and path.resolve() in inputs:
            raise UserError(f"{path} is an input of this check. Name another file to write.")
    found = shared.for_each_config(check_one, configs, jobs, scheduler)
    checked = list(zip(map(str, configs), found, strict=True))
    statuses = []
    for config, findings in checked:
        if isinstance(findings, UserError):
            console.complain(findings)
            statuses.append(findings.status)
            continue
        statuses.append(int(findings.failed))
        lines = output.outcome_lines(config, findings, console.width())
        console.show([*lines, ""] if len(configs) > 1 else lines)
    if len(configs) > 1:
        console.show([f"{sum(map(bool, statuses))} of {len(configs)} experiments failed."])
    for path, text in ((junit, output.junit_text), (markdown, output.markdown_text)):
        if path:
            # In place: CI systems hand out files, such as a step summary, that they hold open.
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text(checked), encoding="utf-8", errors="replace")
    sys.exit(max(statuses))
