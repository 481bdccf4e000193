"""Reading and writing the bracketed lists in which stanc prints its MIR."""

import re


def real(pattern: str, level: str = "AutoDiffable") -> str:
    return f"((pattern {pattern}) (meta ((type_ UReal) (loc <opaque>) (adlevel {level}))))"


def literal(atom: str) -> str:
    return real(f"(Lit Str {atom})", "DataOnly")


def as_statement(pattern: str) -> str:
    return f"((pattern {pattern}) (meta <opaque>))"


def as_list(items: list[str]) -> str:
    return f"({' '.join(items)})"


def as_record(fields: dict[str, str]) -> str:
    return as_list([f"({name} {value})" for name, value in fields.items()])


def members(code: str) -> list[str]:
    """The members of a list. They stay text, since expressions nest deeper than Python recurses."""
    items, start = [], 1
    while match := re.compile(r"[^ ()]+|\(").search(code, start):
        start = end_of(code, match.start()) if match[0] == "(" else match.end()
        items.append(code[match.start() : start])
    return items


def end_of(code: str, start: int) -> int:
    """Just past the bracket that closes the one at `start`."""
    depth = 0
    for run in re.compile(r"\)+").finditer(code, start):
        depth += code.count("(", start, run.start())
        if depth <= len(run[0]):
            return run.start() + depth
        depth, start = depth - len(run[0]), run.end()
    raise ValueError("unbalanced brackets")
