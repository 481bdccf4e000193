"""What is read from a program's text, since stanc does not tell of sizes or bounds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

COMMENT_OR_STRING = r'//[^\n]*|/\*.*?\*/|"[^"\n]*"'
_BASE = r"\b(?:int|real|complex|\w*vector|\w*matrix|simplex|\w*ordered|cholesky_factor_co\w+)\b"
_BOUNDS = r"<(?:[^<>();]|\([^;]*?\))*>"
_NESTING = 5  # of brackets in a size, as in `vector[n[g[1]]]`
_SIZES = r"\[(?:[^\[\]]|" * _NESTING + r"\[\]" + r")*\]" * _NESTING
_TYPE = rf"{_BASE}(?:\s*{_BOUNDS})?(?:\s*({_SIZES}))?"
_DECLARATION = re.compile(
    rf"((?:array ?({_SIZES}) ?)?(?:tuple ?\(.*\)|{_TYPE})) ?\b([A-Za-z]\w*(?: ?, ?[A-Za-z]\w*)*)"
    r" ?(?:=.*)?"
)
_SQUARE = re.compile(r"\b(corr_matrix|cov_matrix|cholesky_factor_co\w+)\b")
# Until 2.33, `array[N] int y` could be `int y[N]`, and an argument's `array[] real` be `real[]`.
_OLD_ARRAY = re.compile(rf"(?P<type>{_TYPE})\s*\b(?P<name>[A-Za-z]\w*)\s*(?P<sizes>{_SIZES})")
_OLD_ARGUMENT = re.compile(rf"({_BASE})\s*(\[[,\s]*\])")


@dataclass(frozen=True, kw_only=True)
class Declared:
    name: str
    block: str  # such as "transformed data"
    type: str  # with its bounds and sizes
    sizes: tuple[str, ...]  # an expression for each index

    @property
    def upper(self) -> str | None:
        """Its upper bound, if that is a variable."""
        bound = re.search(r"upper ?= ?([A-Za-z]\w*) ?[,>]", self.type)
        return bound[1] if bound else None


def plain_code(code: str) -> str:
    """With its comments dropped and its strings emptied."""
    return re.sub(
        COMMENT_OR_STRING,
        lambda match: '""' if match[0].startswith('"') else " ",
        code,
        flags=re.DOTALL,
    )


def is_brms(code: str) -> bool:
    return code.lstrip().startswith("// generated with brms")


def declared_in(code: str) -> list[Declared]:
    """Of every block but `functions` and `model`, without local variables."""
    found = []
    for block, statement in _statements(re.sub(r"#[^\n]*", " ", plain_code(code))):
        if block not in ("functions", "model") and (match := _DECLARATION.fullmatch(statement)):
            outer, own = _split(match[2]), _split(match[3])
            sizes = (*outer, *(own * 2 if len(own) == 1 and _SQUARE.search(match[1]) else own))
            names = map(str.strip, match[4].split(","))
            found += [Declared(name=n, block=block, type=match[1], sizes=sizes) for n in names]
    return found


def _statements(code: str) -> Iterator[tuple[str, str]]:
    """Those at the top of each block, with its name."""
    block, start, braces, brackets = "", 0, 0, 0
    for mark in re.finditer(r"[][(){};]", code):
        brackets += (mark[0] in "([") - (mark[0] in ")]")
        if brackets or mark[0] in ")]":
            continue
        text, start = " ".join(code[start : mark.start()].split()), mark.end()
        if braces == 0:
            block = text
        elif braces == 1:
            yield block, text
        braces += (mark[0] == "{") - (mark[0] == "}")


def _split(sizes: str | None) -> list[str]:
    return re.split(r",(?![^\[(]*[\])])", sizes[1:-1].replace(" ", "")) if sizes else []


def old_arrays(code: str) -> Iterator[tuple[int, str, str]]:
    """The number of each line in the old array syntax, with its old and new forms."""
    code = re.sub(r"(?s)/\*.*?\*/", lambda comment: "\n" * comment[0].count("\n"), code)
    for number, old in enumerate(plain_code(code).split("\n"), 1):
        new = _OLD_ARRAY.sub(r"array\g<sizes> \g<type> \g<name>", old)
        if (new := _OLD_ARGUMENT.sub(r"array\2 \1", new)) != old:
            yield number, old.strip(), new.strip()
