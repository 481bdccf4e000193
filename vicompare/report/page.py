"""The HTML report: results and drawn figures through the templates. Needs no matplotlib."""

import json
import os
import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from vicompare.common.errors import UserError
from vicompare.common.labels import Labels
from vicompare.common.storage import cache_dir
from vicompare.judging import conclusion
from vicompare.judging.sweeps import collapsed, sweeps_of
from vicompare.judging.tally import tallies
from vicompare.report import numbers, tables
from vicompare.report.palette import styles_of
from vicompare.report.ranking import in_brief
from vicompare.report.text import printable
from vicompare.results.files import HTML_MARK, REPORT_FILE
from vicompare.results.records import Results

_TABLE_ROWS = 50
_LONGEST_VALUE = 2000  # characters of one config entry, such as inline data


@dataclass(frozen=True)
class Figure:
    section: str
    alt: str
    svg: str  # empty if it could not be drawn; `alt` then says why

    @property
    def source(self) -> str:
        text = self.svg
        for char in '%#"<>&\\':  # urllib's quote takes as long as the rest of the page
            text = text.replace(char, quote(char))
        return f"data:image/svg+xml,{text}"


Figures = list[Figure]


def figures_text(figures: Figures) -> str:
    return json.dumps([asdict(figure) for figure in figures])


def figures_from_text(text: str) -> Figures:
    return [Figure(**fields) for fields in json.loads(text)]


def report_page(whole: Results, figures: Figures) -> str:
    results, _ = collapsed(whole)
    all_fit = len(results.variables) <= _TABLE_ROWS
    return render(
        "report.html",
        title=results.title,
        results=results,
        whole=whole,
        labels=results.labels,
        tallies=tallies(results),
        sweeps=sweeps_of(whole),
        figures=by_section(figures),
        variables=results.variables if all_fit else in_brief(results, _TABLE_ROWS, _TABLE_ROWS),
        styles=styles_of(results),
        config=config_text(results.provenance.config),
        conclusion=conclusion,
        tables=tables,
        numbers=numbers,
    )


def by_section(figures: Figures) -> dict[str, Figures]:
    sections: dict[str, Figures] = {}
    for figure in figures:
        sections.setdefault(figure.section, []).append(figure)
    return sections


def render(template: str, **values: Any) -> str:
    page: str = _environment().get_template(template).render(**values)
    return page


@cache
def _environment() -> Any:
    import jinja2
    from markupsafe import Markup

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        bytecode_cache=_compiled_templates(),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"mark": Markup(HTML_MARK), "report_file": REPORT_FILE, "zip": zip}

    @jinja2.pass_context
    def code(context: Any, text: str) -> Markup:
        """Messages mark config keys with backticks. Any in a label are mere text."""
        labels = context.get("labels") or Labels()
        parts = enumerate(re.split("`([^`]+)`", text))
        return Markup().join(
            Markup("<code>{}</code>" if index % 2 else "{}").format(
                printable(part if index % 2 else labels.in_text(part))
            )
            for index, part in parts
        )

    environment.filters |= {"printable": printable, "code": code}
    return environment


def _compiled_templates() -> Any:
    """Compiling them is a sixth of an unchanged re-run."""
    import jinja2

    with suppress(UserError):
        if os.access(folder := cache_dir("templates"), os.W_OK):
            return jinja2.FileSystemBytecodeCache(str(folder))
    return None


def config_text(config: dict[str, Any]) -> str:
    """As YAML that can be run, of which JSON values are a subset."""

    def value(item: Any) -> str:
        text = json.dumps(item, ensure_ascii=False)
        cut = len(text) > _LONGEST_VALUE
        return f"{text[:_LONGEST_VALUE]} ...  # the rest is in results.json" if cut else text

    lines = []
    for key, item in config.items():
        if key == "methods":
            lines += ["methods:", *(f"  - {value(method)}" for method in item)]
        else:
            lines.append(f"{key}: {value(item)}")
    return "\n".join(lines)
