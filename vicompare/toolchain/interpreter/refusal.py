"""What the interpreter cannot serve, and the one line that says so."""

import re

from vicompare.program import Program

# These change how fast a compiled program runs, and nothing that it computes.
_HARMLESS_OPTIONS = {"STAN_THREADS", "STAN_NO_RANGE_CHECKS", "STAN_CPP_OPTIMS", "O"}

# Patterns in the MIR. stanli takes some uses of the first two, and drops an imaginary part.
_CONSTRUCTS = {
    r"\b[SU]Complex": "complex numbers",
    r"\b[SU]Tuple\b": "tuples",
    r"\bStochastic(Row|Column)\b": "stochastic matrices",
    r"\(fdbody \(\)\)": "functions written in C++",
}


class CannotInterpret(Exception):
    """The program has to be compiled. The message is a sentence that says why."""


def check_options(program: Program) -> None:
    if others := sorted(program.cpp_options.keys() - _HARMLESS_OPTIONS):
        raise CannotInterpret(f"The interpreter cannot honour {others[0]} in `cpp_options`.")


def check_constructs(mir: str, *, threads: bool) -> None:
    code = re.sub(r'\(Lit Str (?:"(?:[^"\\]|\\.)*"|[^()]*)\)', "", mir)
    for pattern, construct in _CONSTRUCTS.items():
        if re.search(pattern, code):
            raise CannotInterpret(f"The interpreter lacks {construct}.")
    if threads and "(StanLib map_rect " in code:
        raise CannotInterpret("The interpreter cannot run `map_rect` on several threads.")


def from_stanli(message: str) -> str:
    """stanli's own message, without its MIR and its advice."""
    if function := re.search(r"unsupported function (\w+)", message):
        return f"The interpreter lacks this use of `{function[1]}`."
    gist = re.split(r" \| in:|\. Unset it|\n", message)[0]
    gist = re.sub(r"stanli[\w ]*: |STANLI_NO_INTERPRETER is set.*?path: ", "", gist)
    return f"The interpreter cannot run this program: {gist[:200].strip(' .')}."
