"""The answer as a fragment of HTML, which takes its look from the notebook."""

from html import escape

from vicompare.judging import across, conclusion
from vicompare.judging.sweeps import collapsed, sweeps_of
from vicompare.judging.tally import tallies
from vicompare.report import datasets, tables
from vicompare.report.text import Table
from vicompare.results.datasets import DatasetsResults
from vicompare.results.records import Results


def notebook_html(whole: Results | DatasetsResults) -> str:
    if isinstance(whole, DatasetsResults):
        answer, parts = across.answer(whole), [table_html(datasets.method_table(whole))]
        texts = [*datasets.remarks(whole), *datasets.closing_sentences(whole)]
    else:
        results, _ = collapsed(whole)
        answer, parts = conclusion.answer(whole), [table_html(tables.verdict_table(results))]
        for sweep in sweeps_of(whole):
            parts.append(table_html(tables.sweep_table(sweep, whole)))
            parts.append(_paragraph(f"{sweep.name}. {sweep.sentence} {sweep.shown.method.written}"))
        if loo := tables.loo_table(results):
            parts.append(table_html(loo))
        remarks = [(t.method.name, " ".join(t.remarks + t.notes)) for t in tallies(results)]
        remarks += tables.loo_notes(results)
        texts = [f"{name}: {text}" for name, text in remarks if text]
        texts += [*conclusion.remarks_on_run(whole), conclusion.reference_sentence(whole)]
        texts = list(map(whole.labels.in_text, [*texts, *conclusion.warm_sentences(results)]))
    return f"<p><b>{escape(answer)}</b></p>{''.join([*parts, *map(_paragraph, texts)])}"


def table_html(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = ["left" if i < table.text_columns else "right" for i in range(len(cells))]
        return "".join(
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )

    body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in table.rows)
    return f"<table><thead><tr>{row(table.header, 'th')}</tr></thead><tbody>{body}</tbody></table>"


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"
