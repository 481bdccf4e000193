"""A report's figures, drawn on all the cores in processes of their own."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from vicompare.execution.pool import Pool
from vicompare.report.page import Figures

if TYPE_CHECKING:
    from vicompare.report.panels import Panel


def start_drawing(panels: "Sequence[Panel]", pool: Pool) -> Callable[[], Figures]:
    """Returns a function that waits for them."""
    from vicompare.report.panels import draw_panels

    count = min(pool.jobs, len(panels))
    batches = [pool.submit(pool.server.call, draw_panels, panels[i::count]) for i in range(count)]

    def figures() -> Figures:
        drawn: list[Any] = [None] * len(panels)
        for first, batch in enumerate(batches):
            drawn[first::count] = batch.result()
        pool.check_running()
        return drawn

    return figures
