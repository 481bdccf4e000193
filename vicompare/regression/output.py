"""A check's findings for the terminal, as JUnit XML, and as Markdown for a pull request."""

import re
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

from vicompare.common.errors import UserError, counted
from vicompare.common.labels import Labels
from vicompare.regression.findings import Change, Findings, MethodCheck
from vicompare.report.numbers import number
from vicompare.report.text import Table, printable, table_lines, wrapped

Checked = Sequence[tuple[str, Findings | UserError]]  # by config

_MOST_CHANGES = 20
_NOTHING_SEEN = (
    "No method was steady enough to check. Add mcmc, or raise `draws` or `check: {seeds: N}`."
)


def headline(findings: Findings) -> str:
    if findings.regressed:
        return "FAIL"
    if findings.failed:
        return f"FAIL. {_NOTHING_SEEN}"
    passed = sum(method.outcome == "pass" for method in findings.methods)
    total = len(findings.methods)
    return "pass" if passed == total else f"no change found; {passed} of {total} methods pass"


def outcome_lines(config: str, findings: Findings, width: int) -> list[str]:
    lines = [*wrapped(f"{config}: {headline(findings)}", width), *check_lines(findings, width)]
    if findings.regressed:
        lines += ["", f"If this is intended, run: vicompare baseline {config}"]
    return lines


def inputs_sentence(findings: Findings) -> str:
    """What differs, and the route that the check took."""
    sentence = "The program, data, options and Stan version are the baseline's."
    if findings.differences:
        sentence = f"Different from the baseline's: {', '.join(findings.differences)}."
    return f"{sentence} {findings.labels.in_text(findings.account)}".strip()


def _shown(findings: Findings, methods: Sequence[MethodCheck]) -> list[Change]:
    """What moved, worst first. If reweighting moved nothing, the nearest to it of each kind."""
    if (changes := Findings(list(methods)).changes) or findings.route != "reweighted":
        return changes
    figures = sorted((f for method in methods for f in method.figures), key=lambda f: f.excess)
    nearest = {figure.statistic: figure for figure in figures}
    return sorted(nearest.values(), key=lambda figure: -figure.excess)


def _change_table(changes: Sequence[Change], labels: Labels) -> Table:
    rows = [
        [change.method, labels.in_text(change.variable), change.statistic]
        + [number(value, _spread(change)) for value in (change.old, change.new)]
        + [number(change.allowed, digits=2)]
        for change in changes[:_MOST_CHANGES]
    ]
    header = ["method", "variable", "statistic", "old", "new", "allowed"]
    return Table(header, rows, len(changes) - len(rows), text_columns=3)


def _spread(change: Change) -> float:
    return max(change.allowed, abs(change.new - change.old) / 10)


def check_lines(findings: Findings, width: int) -> Iterator[str]:
    yield from wrapped(inputs_sentence(findings), width)
    widest = max(len(method.name) for method in findings.methods)
    for method in findings.methods:
        lead = f"  {method.name:<{widest}}  {method.outcome:<11}  "
        indent = " " * min(len(lead), width // 2)
        yield from wrapped(_detail(findings, method), width, lead, indent) or [lead.rstrip()]
    if changes := _shown(findings, findings.methods):
        yield ""
        yield from _change_lines(_change_table(changes, findings.labels), width)


def _change_lines(table: Table, width: int) -> Iterator[str]:
    yield from table_lines(table, width)
    if table.omitted:
        yield f"... and {table.omitted:,} smaller changes"


def _detail(findings: Findings, method: MethodCheck) -> str:
    remarks = method.remarks
    if changes := method.changes:
        remarks = [f"{counted(len(changes), 'figure')} moved.", *remarks]
    elif findings.route == "reweighted":
        remarks = ["Nothing moved by more than is allowed. The nearest are below.", *remarks]
    return findings.labels.in_text(" ".join(remarks))


def junit_text(checked: Checked) -> str:
    root = ElementTree.Element("testsuites", name="vicompare check")
    for config, findings in checked:
        suite = ElementTree.SubElement(root, "testsuite", name=_xml(config))
        for name, tag, message, body in _cases(findings):
            case = ElementTree.SubElement(
                suite, "testcase", classname=_xml(config), name=_xml(name)
            )
            if tag:
                ElementTree.SubElement(case, tag, message=_xml(message)).text = _xml(body)
            else:
                ElementTree.SubElement(case, "system-out").text = _xml(body)
    for element in (root, *root):
        element.set("tests", str(len(element.findall(".//testcase"))))
        for key, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
            element.set(key, str(len(element.findall(f".//{tag}"))))
    ElementTree.indent(root)
    body = ElementTree.tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="utf-8"?>\n{body}\n'


def _cases(findings: Findings | UserError) -> Iterator[tuple[str, str, str, str]]:
    """Each test case's name, and the tag, message and body of its result.

    The body says everything, since GitLab shows no message.
    """
    if isinstance(findings, UserError):
        yield "check", "error", str(findings).partition("\n")[0], str(findings)
        return
    for method in findings.methods:
        tag = {"pass": "", "FAIL": "failure"}.get(method.outcome, "skipped")
        table = _change_table(_shown(findings, [method]), findings.labels)
        lines = [inputs_sentence(findings), *(_change_lines(table, 200) if table.rows else [])]
        message = f"{method.outcome}: {_detail(findings, method)}".strip(": ")
        yield method.name, tag, message, "\n".join([message, *lines])
    if findings.failed and not findings.regressed:
        yield "check", "failure", _NOTHING_SEEN, _NOTHING_SEEN


def _xml(text: str) -> str:
    return re.sub("[\ufffe\uffff]", " ", printable(text))


def markdown_text(checked: Checked) -> str:
    lines = ["## vicompare check"]
    for config, findings in checked:
        if isinstance(findings, UserError):
            lines += ["", f"### {_escaped(config)}: error", "", _escaped(str(findings))]
            continue
        lines += ["", f"### {_escaped(config)}: {_escaped(headline(findings))}", ""]
        rows = [[m.name, m.outcome, _detail(findings, m)] for m in findings.methods]
        lines += [_escaped(inputs_sentence(findings))]
        lines += _markdown_table(Table(["method", "outcome", "detail"], rows, text_columns=3))
        if changes := _shown(findings, findings.methods):
            lines += _markdown_table(_change_table(changes, findings.labels))
    return "\n".join(lines) + "\n"


def _markdown_table(table: Table) -> list[str]:
    rule = ["---" if i < table.text_columns else "--:" for i in range(len(table.header))]
    rows = [table.header, rule, *([_escaped(cell) for cell in row] for row in table.rows)]
    rest = ["", f"... and {table.omitted:,} smaller changes."] if table.omitted else []
    return ["", *(f"| {' | '.join(row)} |" for row in rows), *rest]


def _escaped(text: str) -> str:
    text = " ".join(printable(text).split())
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|#~$@!])", r"\\\1", text)
