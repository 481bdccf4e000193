"""Whether a program is a hierarchy, and so suits `nested`, from its text alone."""

import re
from collections.abc import Iterable, Mapping

from vicompare.program import Program

_FEWEST_GROUPS = 5


def suggested_for(program: Program, sizes: Mapping[str, int]) -> str:
    """`nested` for a hierarchy, else `fixed_sample`. `sizes` counts each parameter's elements."""
    groups = [name for name, size in sizes.items() if size >= _FEWEST_GROUPS]
    if not groups:
        return "fixed_sample"
    code = program.without_generated()
    derived = re.search(r"\btransformed\s+parameters\s*\{(.*?)\bmodel\s*\{", code, re.DOTALL)
    assigned = re.findall(r"(\w+)\s*(?:\[[^;=]*\])?\s*=(?!=)", derived[1] if derived else "")
    largest = max(sizes.values())
    scales = [name for name in program.bounded_parameters if sizes.get(name, 0) < largest]
    group, unknown, scale = _any(groups), _any([*sizes, *assigned]), _any(scales)
    signs = (
        rf"(^|[;{{}})])\s*(to_vector\s*\(\s*)?{group}[^;~=]*~[^;]*{unknown}",  # a centred prior
        rf"_lu?pdf\s*\([^;|]*{group}[^;|]*\|[^;]*{unknown}",
        rf"{scale}\s*(\[[^\]]*\])?\s*\.?\*|\*\s*{scale}",  # a scale on standard effects
        rf"\*\s*{group}[^;]*~\s*std_normal|exp\s*\([^;()]*{unknown}[^;()]*\)\s*\.?\*\s*{group}",
        rf"(multiplier\s*=|diag_pre_multiply\s*\(|_cov\s*\()[^;]*{scale}",
        rf"=\s*\w+\s*\((?=[^;|]*{scale})[^;|]*{group}[^;|]*;",  # a function of both, as in brms
    )
    return "nested" if any(re.search(sign, code) for sign in signs) else "fixed_sample"


def _any(names: Iterable[str]) -> str:
    return rf"\b(?:{'|'.join(map(re.escape, names)) or '(?!)'})\b"
