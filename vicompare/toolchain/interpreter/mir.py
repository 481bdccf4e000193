"""stanc's intermediate representation (MIR), rewritten into the models that the adapter needs.

stanli evaluates one density, with the Jacobian and without constants, and runs every block that it
is given. Each other density, and each shorter list of outputs, is therefore a model of its own.
"""

import re
from dataclasses import dataclass

from vicompare.toolchain.interpreter.refusal import CannotInterpret

# Each model of these names writes the blocks up to its own. adapter/models.hpp has the same list.
BLOCKS = ("parameters", "transformed", "generated")
_STANCS_BLOCKS = ("Parameters", "TransformedParameters", "GeneratedQuantities")

_STRING = re.compile(r'"(?:[^"\\]|\\.)*"', re.DOTALL)
_GUARD = "((pattern (IfElse ((pattern (FunApp (StanLib PNot__ "
_UNKNOWN_FORM = "The interpreter does not understand the output of this version of stanc."


def _real(pattern: str, level: str = "AutoDiffable") -> str:
    return f"((pattern {pattern}) (meta ((type_ UReal) (loc <opaque>) (adlevel {level}))))"


def _text(atom: str) -> str:
    return _real(f"(Lit Str {atom})", "DataOnly")


def _statement(pattern: str) -> str:
    return f"((pattern {pattern}) (meta <opaque>))"


_TARGET = _real("(FunApp (StanLib target FnTarget AoS) ())")
_CANCEL_TARGET = _statement(
    f"(TargetPE {_real(f'(FunApp (StanLib PMinus__ FnPlain AoS) ({_TARGET}))')})"
)


@dataclass(frozen=True, kw_only=True)
class Models:
    texts: dict[str, str]  # by the name that the adapter asks for
    variables: dict[str, str]  # name to "data" or one of BLOCKS


def rewrite(mir: str) -> Models:
    """`mir` is the output of `stanc --debug-transformed-mir`."""
    strings: list[str] = []

    def hide(match: re.Match[str]) -> str:
        strings.append(match[0])
        return f'"{len(strings) - 1}"'

    code = _with_marked_errors(" ".join(_STRING.sub(hide, mir).split()))
    try:
        sections = dict(map(_items, _items(code)))
        texts, variables = _models(sections), _variables(sections)
    except (KeyError, ValueError, IndexError):
        raise CannotInterpret(_UNKNOWN_FORM) from None
    return Models(
        texts={
            name: _STRING.sub(lambda match: strings[int(match[0][1:-1])], text)
            for name, text in texts.items()
        },
        variables=variables,
    )


def _models(sections: dict[str, str]) -> dict[str, str]:
    sections = sections | {"prepare_data": _telling_shapes(sections), "reverse_mode_log_prob": "()"}
    cut = [sections | _outputs_up_to(block, sections) for block in range(len(BLOCKS))]
    texts = {name: _with_jacobian(_joined(parts)) for name, parts in zip(BLOCKS, cut, strict=True)}
    texts["no-jacobian"] = _without_jacobian(cut[0])
    for name, dropping in (("constants", "parameters"), ("constants-no-jacobian", "no-jacobian")):
        keeping = re.sub(r"\((FnLp[dm]f) true\)", r"(\1 false)", texts[dropping])
        keeping = re.sub(r"(\(Var \w+)_lup([dm]f\))", r"\1_lp\2", keeping)  # as given to reduce_sum
        if keeping != texts[dropping]:
            texts[name] = keeping
    return texts


def _variables(sections: dict[str, str]) -> dict[str, str]:
    variables = {_items(item)[0]: "data" for item in _items(sections["input_vars"])}
    outputs = _items(sections["output_vars"])
    return variables | {_items(item)[0]: BLOCKS[_block_of(item)] for item in outputs}


def _block_of(output: str) -> int:
    return _STANCS_BLOCKS.index(re.findall(r"\(out_block (\w+)\)", output)[0])


def _outputs_up_to(block: int, sections: dict[str, str]) -> dict[str, str]:
    statements = _items(sections["generate_quantities"])
    # Two early returns part the three blocks.
    first, second = (
        index
        for index, statement in enumerate(statements)
        if statement.startswith(_GUARD) and "(Var emit_generated_quantities__)" in statement
    )
    kept = ([*statements[: first + 1], statements[second]], statements[: second + 1], statements)
    outputs = [item for item in _items(sections["output_vars"]) if _block_of(item) <= block]
    return {"generate_quantities": _list(kept[block]), "output_vars": _list(outputs)}


def _with_marked_errors(code: str) -> str:
    """stanli passes on an exception's text alone, and `fatal_error` must not count as `reject`."""
    reject = "(CompilerInternal FnReject) ("
    code = code.replace(reject, f"{reject}{_text('reject__')} ")
    return code.replace("(CompilerInternal FnFatalError) (", f"{reject}{_text('fatal__')} ")


def _telling_shapes(sections: dict[str, str]) -> str:
    """stanli only counts a variable's values. So it prints the declared shape, for the adapter."""
    statements = _items(sections["prepare_data"])
    for name, _, declared in map(_items, _items(sections["input_vars"])):
        kind, sizes = _shape(declared)
        words = [_text(f"shape__:{name}:{kind}"), *(f"{_text(':')} {size}" for size in sizes)]
        place = [f"(decl_id {name})" in statement for statement in statements].index(True)
        statements.insert(
            place, _statement(f"(NRFunApp (CompilerInternal FnPrint) {_list(words)})")
        )
    return _list(statements)


def _shape(declared: str) -> tuple[str, list[str]]:
    """The base type in Stan's word for it, and an expression for each size."""
    if not declared.startswith("("):
        return "int" if declared == "SInt" else "double", []
    container, first, *sizes = _items(declared)
    if container != "SArray":
        return "double", sizes
    kind, inner = _shape(first)
    return kind, sizes + inner


def _with_jacobian(code: str) -> str:
    """stanli lacks `jacobian +=`, which is `target +=` while the Jacobian is on."""
    code = re.sub(r"(\(fdsuffix|\(UserDefined \w+) FnJacobian\)", r"\1 FnTarget)", code)
    return code.replace("(JacobianPE ", "(TargetPE ")


def _without_jacobian(sections: dict[str, str]) -> str:
    """Once the parameters are read the target holds just their Jacobian, which is taken off."""
    statements = _items(sections["log_prob"])
    reads = [index for index, statement in enumerate(statements) if "(FnReadParam " in statement]
    statements.insert(max(reads, default=-1) + 1, _CANCEL_TARGET)
    code = _joined(sections | {"log_prob": _list(statements)})
    while (start := code.find("(JacobianPE ")) >= 0:
        code = f"{code[:start]}Skip{code[_end(code, start) :]}"
    built_in = r"\(StanLib (\w+)_jacobian FnJacobian "
    return _with_jacobian(re.sub(built_in, r"(StanLib \1_constrain FnPlain ", code))


def _joined(sections: dict[str, str]) -> str:
    """One model, without the functions that it never calls, since those may be beyond stanli."""
    functions = _items(sections["functions_block"])
    names = [re.findall(r"\(fdname (\w+)\)", function)[0] for function in functions]
    called: set[str] = set()
    code = " ".join(text for name, text in sections.items() if name != "functions_block")
    while found := _mentioned(code).intersection(names) - called:
        called |= found
        code = " ".join(text for name, text in zip(names, functions, strict=True) if name in found)
    used = [text for name, text in zip(names, functions, strict=True) if name in called]
    whole = sections | {"functions_block": _list(used)}
    return _list([f"({name} {text})" for name, text in whole.items()])


def _mentioned(code: str) -> set[str]:
    names = set(re.findall(r"\((?:UserDefined|Var) (\w+)", code))
    return {re.sub(r"_lup([dm]f)$", r"_lp\1", name) for name in names}


def _list(items: list[str]) -> str:
    return f"({' '.join(items)})"


def _items(code: str) -> list[str]:
    """The members of a list. They stay text, since expressions nest deeper than Python recurses."""
    items, start = [], 1
    while match := re.compile(r"[^ ()]+|\(").search(code, start):
        start = _end(code, match.start()) if match[0] == "(" else match.end()
        items.append(code[match.start() : start])
    return items


def _end(code: str, start: int) -> int:
    """Just past the bracket that closes the one at `start`."""
    depth = 0
    for run in re.compile(r"\)+").finditer(code, start):
        depth += code.count("(", start, run.start())
        if depth <= len(run[0]):
            return run.start() + depth
        depth, start = depth - len(run[0]), run.end()
    raise ValueError("unbalanced brackets")
