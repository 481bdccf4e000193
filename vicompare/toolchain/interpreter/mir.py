"""stanc's intermediate representation (MIR), rewritten into the models that the adapter needs.

stanli evaluates one density, with the Jacobian and without constants, and runs every block that it
is given. Each other density, and each shorter list of outputs, is therefore a model of its own.
"""

import re
from dataclasses import dataclass

from vicompare.toolchain.interpreter.refusal import CannotInterpret
from vicompare.toolchain.interpreter.sexp import (
    as_list,
    as_record,
    as_statement,
    end_of,
    literal,
    members,
    real,
)

# Each model of these names writes the blocks up to its own. adapter/models.hpp has the same list.
BLOCKS = ("parameters", "transformed", "generated")
_STANCS_BLOCKS = ("Parameters", "TransformedParameters", "GeneratedQuantities")

_STRING = re.compile(r'"(?:[^"\\]|\\.)*"', re.DOTALL)
_GUARD = "((pattern (IfElse ((pattern (FunApp (StanLib PNot__ "
_UNKNOWN_FORM = "The interpreter does not understand the output of this version of stanc."
_TARGET = real("(FunApp (StanLib target FnTarget AoS) ())")
_CANCEL_TARGET = as_statement(
    f"(TargetPE {real(f'(FunApp (StanLib PMinus__ FnPlain AoS) ({_TARGET}))')})"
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
        sections = dict(map(members, members(code)))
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
    sections = sections | {"functions_block": _returning(sections["functions_block"])}
    sections = {name: _with_assigned_calls(text) for name, text in sections.items()}
    sections = {name: _passing_propto(text) for name, text in sections.items()}
    sections |= {"prepare_data": _telling_shapes(sections), "reverse_mode_log_prob": "()"}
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
    variables = {members(item)[0]: "data" for item in members(sections["input_vars"])}
    outputs = members(sections["output_vars"])
    return variables | {members(item)[0]: BLOCKS[_block_of(item)] for item in outputs}


def _block_of(output: str) -> int:
    return _STANCS_BLOCKS.index(re.findall(r"\(out_block (\w+)\)", output)[0])


def _outputs_up_to(block: int, sections: dict[str, str]) -> dict[str, str]:
    statements = members(sections["generate_quantities"])
    # Two early returns part the three blocks.
    first, second = (
        index
        for index, statement in enumerate(statements)
        if statement.startswith(_GUARD) and "(Var emit_generated_quantities__)" in statement
    )
    kept = ([*statements[: first + 1], statements[second]], statements[: second + 1], statements)
    outputs = [item for item in members(sections["output_vars"]) if _block_of(item) <= block]
    return {"generate_quantities": as_list(kept[block]), "output_vars": as_list(outputs)}


def _with_marked_errors(code: str) -> str:
    """stanli passes on an exception's text alone, and `fatal_error` must not count as `reject`."""
    reject = "(CompilerInternal FnReject) ("
    code = code.replace(reject, f"{reject}{literal('reject__')} ")
    return code.replace("(CompilerInternal FnFatalError) (", f"{reject}{literal('fatal__')} ")


def _returning(functions: str) -> str:
    """stanli cannot call a void function, so each returns a zero."""
    returned = f"(Return ({real('(Lit Real 0.0)', 'DataOnly')}))"
    rewritten = []
    for function in members(functions):
        fields = dict(map(members, members(function.replace("(Return ())", returned))))
        if fields["fdrt"] == "Void":
            fields["fdrt"] = "(ReturnType UReal)"
            if body := members(fields["fdbody"]):
                block = f"(Block {as_list([*body, as_statement(returned)])})"
                fields["fdbody"] = as_list([as_statement(block)])
        rewritten.append(as_record(fields))
    return as_list(rewritten)


def _with_assigned_calls(code: str) -> str:
    """The calls of those functions."""
    while (start := code.find("(NRFunApp (UserDefined ")) >= 0:
        end = end_of(code, start)
        call = real(code[start:end].replace("NRFunApp", "FunApp", 1))
        declaration = (
            f"(Decl (decl_adtype AutoDiffable) (decl_id void{start}__) (decl_type (Sized SReal)) "
            f"(initialize (Assign {call})))"
        )
        code = f"{code[:start]}(Block ({as_statement(declaration)})){code[end:]}"
    return code


def _passing_propto(code: str) -> str:
    """Unless its call is marked, stanli keeps the constants of a `~` in an `_lp` function."""
    return re.sub(r"(\(UserDefined \w+) FnTarget\)", r"\1 (FnLpdf true))", code)


def _telling_shapes(sections: dict[str, str]) -> str:
    """stanli only counts a variable's values. So it prints the declared shape, for the adapter."""
    statements = members(sections["prepare_data"])
    for name, _, declared in map(members, members(sections["input_vars"])):
        kind, sizes = _shape(declared)
        words = [literal(f"shape__:{name}:{kind}"), *(f"{literal(':')} {size}" for size in sizes)]
        place = [f"(decl_id {name})" in statement for statement in statements].index(True)
        statements.insert(
            place, as_statement(f"(NRFunApp (CompilerInternal FnPrint) {as_list(words)})")
        )
    return as_list(statements)


def _shape(declared: str) -> tuple[str, list[str]]:
    """The base type in Stan's word for it, and an expression for each size."""
    if not declared.startswith("("):
        return "int" if declared == "SInt" else "double", []
    container, first, *sizes = members(declared)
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
    statements = members(sections["log_prob"])
    reads = [index for index, statement in enumerate(statements) if "(FnReadParam " in statement]
    statements.insert(max(reads, default=-1) + 1, _CANCEL_TARGET)
    code = _joined(sections | {"log_prob": as_list(statements)})
    while (start := code.find("(JacobianPE ")) >= 0:
        code = f"{code[:start]}Skip{code[end_of(code, start) :]}"
    built_in = r"\(StanLib (\w+)_jacobian FnJacobian "
    return _with_jacobian(re.sub(built_in, r"(StanLib \1_constrain FnPlain ", code))


def _joined(sections: dict[str, str]) -> str:
    """One model, without the functions that it never calls, since those may be beyond stanli."""
    functions = members(sections["functions_block"])
    names = [re.findall(r"\(fdname (\w+)\)", function)[0] for function in functions]
    called: set[str] = set()
    code = " ".join(text for name, text in sections.items() if name != "functions_block")
    while found := _mentioned(code).intersection(names) - called:
        called |= found
        code = " ".join(text for name, text in zip(names, functions, strict=True) if name in found)
    used = [text for name, text in zip(names, functions, strict=True) if name in called]
    return as_record(sections | {"functions_block": as_list(used)})


def _mentioned(code: str) -> set[str]:
    names = set(re.findall(r"\((?:UserDefined|Var) (\w+)", code))
    return {re.sub(r"_lup([dm]f)$", r"_lp\1", name) for name in names}
