"""What is said of results of either kind: for one data set, or for many."""

from collections.abc import Iterable
from pathlib import Path

from vicompare.common.progress import Progress
from vicompare.common.storage import write_atomically
from vicompare.judging import across, conclusion
from vicompare.report.export import export_lines
from vicompare.report.terminal import answer_lines, run_lines
from vicompare.results.datasets import DatasetsResults
from vicompare.results.files import REPORT_FILE, read_results
from vicompare.results.folder import check_free, settled
from vicompare.results.records import Results

AnyResults = Results | DatasetsResults


def lines_of(
    results: AnyResults, folder: Path, width: int, *, brief: bool = False, full: bool = False
) -> Iterable[str]:
    if isinstance(results, DatasetsResults):
        from vicompare.report.datasets import datasets_lines

        return datasets_lines(results, width)
    lines = answer_lines(results, width) if brief else run_lines(results, width, full=full)
    return [*lines, *export_lines(results, folder, width)]


def exit_status(results: AnyResults, strict: bool) -> int:
    if isinstance(results, DatasetsResults):
        return across.exit_status(results, strict)
    return conclusion.exit_status(results, strict)


def recommended(results: AnyResults) -> str | None:
    best = (
        across.recommended(results)
        if isinstance(results, DatasetsResults)
        else conclusion.recommended(results)
    )
    return best.method.name if best else None


def rebuild_report(folder: Path, progress: Progress) -> Path:
    from vicompare.report import datasets, page, panels

    if folder.is_dir():
        check_free(folder, [REPORT_FILE])
    with settled(folder):
        if isinstance(results := read_results(folder), DatasetsResults):
            html = datasets.datasets_page(
                results, panels.draw_panels(datasets.plan_panels(results))
            )
        else:
            figures = panels.draw_panels(panels.plan_panels(results, folder, progress))
            html = page.report_page(results, figures)
        write_atomically(folder / REPORT_FILE, html)
    return folder / REPORT_FILE
