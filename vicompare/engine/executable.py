"""An executable's command lines and CSV files. For a method's fit, cmdstanpy writes the former."""

import json
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vicompare.common.errors import ToolchainError
from vicompare.common.names import from_column, to_column
from vicompare.common.processes import run_process
from vicompare.fit import Array, FitCrashed
from vicompare.toolchain.base import environment_for

_OUTPUT = "output.csv"
_EXACT_DIGITS = 17


def without_warmup(draws: int) -> str:
    """The method that does least before it writes draws."""
    return (
        f"method=sample num_samples={draws} num_warmup=0 adapt engaged=0 "
        "algorithm=hmc engine=nuts max_depth=1"
    )


def one_draw_after(warmup: int) -> str:
    return f"method=sample num_samples=1 num_warmup={warmup}" if warmup else without_warmup(1)


@dataclass(frozen=True)
class Executable:
    """A program on its data, compiled or interpreted. It runs in `folder`, and writes there."""

    path: Path
    data_file: Path
    folder: Path
    seed: int
    threads: int = 1

    @property
    def output(self) -> Path:
        """The CSV file of the last run."""
        return self.folder / _OUTPUT

    def run(
        self,
        method: str,
        variables: Sequence[str] | None,
        *,
        inits: Mapping[str, Any] | None = None,
        environment: Mapping[str, str] | None = None,
        timeout: float | None = None,
    ) -> subprocess.CompletedProcess[str]:
        """It writes the parameters and these variables, or all of them."""
        self.output.unlink(missing_ok=True)
        command = [str(self.path.absolute()), *method.split()]
        command += ["data", f"file={self.data_file.absolute()}", "random", f"seed={self.seed}"]
        command += ["output", f"file={_OUTPUT}", f"sig_figs={_EXACT_DIGITS}"]
        if inits:
            (self.folder / "inits.json").write_text(json.dumps(inits))
            command.append("init=inits.json")
        settings = environment_for(variables) | {"STAN_NUM_THREADS": str(self.threads)}
        settings |= environment or {}
        try:
            return run_process(command, cwd=self.folder, env=settings, timeout=timeout)
        except OSError as error:
            raise ToolchainError(
                f"Cannot run the compiled program {self.path}: {error.strerror}. "
                "Set VICOMPARE_CACHE_DIR to a folder where programs may run."
            ) from None


def read_names(path: Path) -> list[str]:
    """The columns of a Stan CSV file, or none if Stan did not get so far."""
    header = next(_lines(path), "") if path.exists() else ""
    return [from_column(column) for column in header.split(",") if header]


def read_numbers(path: Path, columns: list[int] | None = None) -> Array:
    """The rows of a Stan CSV file. pandas would take 15 ms to get going in each fit's process."""
    header = next(lines := _lines(path), "")
    try:
        table = np.loadtxt(lines, delimiter=",", usecols=columns, comments=None, ndmin=2)
    except ValueError as error:
        raise FitCrashed(f"Stan's output cannot be read: {error}") from None
    return table.reshape(-1, len(columns) if columns else header.count(",") + 1)


def write_draws(path: Path, names: Sequence[str], draws: Array) -> None:
    header = ",".join(map(to_column, names))
    np.savetxt(path, draws, f"%.{_EXACT_DIGITS}g", ",", header=header, comments="")


def stan_values(names: Sequence[str], values: Array) -> str:
    """One draw as Stan JSON."""
    import stanio

    variables = stanio.parse_header(",".join(map(to_column, names)))
    nested: dict[str, Any] = {name: v.extract_reshape(values) for name, v in variables.items()}
    return str(stanio.json.dump_stan_json(nested))


def _lines(path: Path) -> Iterator[str]:
    with path.open(encoding="latin-1") as file:
        yield from (line for line in file if line[0] not in "#\n")
