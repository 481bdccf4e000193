"""What the public functions return."""

import html
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vicompare.common.errors import UserError, did_you_mean, listed
from vicompare.judging.sweeps import collapsed
from vicompare.regression.findings import Change, Findings
from vicompare.regression.output import outcome_lines
from vicompare.report.export import export_lines
from vicompare.report.text import printable
from vicompare.results import files
from vicompare.results.datasets import CALIBRATION_COLUMNS, DatasetsResults
from vicompare.runs import presenting

if TYPE_CHECKING:
    import pandas
    import xarray

_WIDTH = 80
_TEXT = {"dataset", "method", "variable", "label", "status", "verdict", "message", "calibrated"}


class Results:
    """What `run` and `load` return. It prints as the terminal's answer."""

    def __init__(self, records: presenting.AnyResults, folder: Path, *, kept: bool = True) -> None:
        self._records, self._folder, self._kept = records, folder.absolute(), kept
        self._stamp = self._read_stamp()

    @property
    def folder(self) -> Path | None:
        """The results folder, if one was written."""
        return self._folder if self._kept else None

    @property
    def recommended(self) -> str | None:
        """The name of the entry to use, if any."""
        return presenting.recommended(self._records)

    @property
    def summary(self) -> "pandas.DataFrame":
        """As summary.csv."""
        if isinstance(self._records, DatasetsResults):
            raise _one_dataset_only("summaries")
        columns = ("method", "repeat", *files.SUMMARY_COLUMNS)
        return _frame(columns, files.summary_rows(self._records))

    @property
    def comparison(self) -> "pandas.DataFrame":
        """As comparison.csv, or with `datasets` as datasets.csv."""
        columns = files.COMPARISON_COLUMNS
        if isinstance(self._records, DatasetsResults):
            return _frame(("dataset", *columns), self._records.fit_rows(columns))
        return _frame(columns, files.comparison_rows(self._records))

    @property
    def calibration(self) -> "pandas.DataFrame":
        """As calibration.csv. It has rows only for simulated data sets."""
        records = self._records
        rows = records.calibration_rows() if isinstance(records, DatasetsResults) else ()
        return _frame(CALIBRATION_COLUMNS, rows)

    def draws(self, name: str) -> "xarray.DataTree":
        """An entry's first repeat, in ArviZ's layout."""
        import xarray

        if isinstance(self._records, DatasetsResults):
            raise _one_dataset_only("draws")
        names = [method.name for method in self._records.methods]
        name = collapsed(self._records)[1].get(name, name)  # a sweep, as the tables name it
        if name not in names:
            fix = did_you_mean(name, names) or f" The entries are: {listed(names)}."
            raise UserError(f"There is no entry '{name}'.{fix}")
        if (fit := self._records.fits_of(name)[0]).status == "failed":
            raise UserError(f"{name} has no draws, since it failed: {fit.reason}")
        if self._read_stamp() != self._stamp:
            raise UserError(f"A later run has replaced {self._folder}. Load it again.")
        path = self._folder / files.draws_file(name)
        try:
            with xarray.open_datatree(path, engine="h5netcdf") as tree:
                return tree.load()
        except (OSError, ValueError):
            raise UserError(f"{path} is missing or damaged. Run the experiment again.") from None

    def _read_stamp(self) -> tuple[int, int] | None:
        try:
            status = os.stat(self._folder / files.RESULTS_FILE)
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size

    def __repr__(self) -> str:
        lines = presenting.lines_of(self._records, self._folder, _WIDTH, brief=True)
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        from vicompare.report.notebook import notebook_html

        page = notebook_html(self._records)
        if isinstance(self._records, DatasetsResults):
            return page
        paste = "\n".join(export_lines(self._records, self._folder, _WIDTH)).strip()
        return f"{page}<pre>{html.escape(paste)}</pre>" if paste else page


class Check:
    """What `check` returns. It prints as the terminal's answer, and is true if it passed."""

    def __init__(self, config: str, findings: Findings) -> None:
        self._config, self._findings = config, findings

    @property
    def passed(self) -> bool:
        return not self._findings.failed

    @property
    def changes(self) -> "pandas.DataFrame":
        """The figures that moved, worst first."""
        return _figures_frame(self._findings.changes)

    @property
    def figures(self) -> "pandas.DataFrame":
        """All that were compared, whether reweighted or refitted."""
        return _figures_frame(f for method in self._findings.methods for f in method.figures)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return printable("\n".join(outcome_lines(self._config, self._findings, _WIDTH)))

    def _repr_html_(self) -> str:
        from vicompare.regression.output import headline, inputs_sentence
        from vicompare.report.notebook import table_html
        from vicompare.report.text import Table

        rows = [[m.name, m.outcome, " ".join(m.remarks)] for m in self._findings.methods]
        title = html.escape(f"{self._config}: {headline(self._findings)}")
        changes = self.changes.head(20).to_html(index=False) if self._findings.changes else ""
        table = table_html(Table(["method", "outcome", "remarks"], rows, text_columns=3))
        inputs = html.escape(inputs_sentence(self._findings))
        return f"<p><b>{title}</b></p><p>{inputs}</p>{table}{changes}"


def _figures_frame(figures: Iterable[Change]) -> "pandas.DataFrame":
    import pandas

    columns = ["method", "variable", "statistic", "old", "new", "allowed"]
    return pandas.DataFrame(map(vars, figures), columns=columns)


def _one_dataset_only(what: str) -> UserError:
    return UserError(f"With `datasets`, no {what} are kept. Run one with dataset=NAME.")


def _frame(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> "pandas.DataFrame":
    import pandas

    frame = pandas.DataFrame(list(rows), columns=list(columns))
    return frame.assign(**{c: pandas.to_numeric(frame[c]) for c in columns if c not in _TEXT})
