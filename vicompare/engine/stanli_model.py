"""A program as a stanli model, behind BridgeStan's interface."""

import re
from pathlib import Path
from typing import Any

from vicompare.common.progress import Progress
from vicompare.common.storage import cache_dir, digest
from vicompare.program import plain_code
from vicompare.toolchain.entry import ensure_entry

_ADDERS = " ".join(
    f"real add_jacobian_lp({kind} term) {{ target += term; return 0; }}"
    for kind in ("real", "vector", "row_vector", "matrix", "array[] real")
)


def stanli_model(code: str, data_file: Path, seed: int) -> Any:
    """Its translation is cached, since waking stanli's compiler costs more than a small fit."""
    import stanli

    code = _without_jacobian_statements(code)

    def translate(folder: Path) -> None:
        (folder / "mir").write_text(stanli.stan_to_mir(code), encoding="utf-8")

    entry = cache_dir("declarations") / f"stanli-{digest(code, stanli.build_id())}"
    mir = (ensure_entry(entry, translate, Progress()) / "mir").read_bytes().decode()
    return stanli.bridgestan_model(mir=mir, data=data_file.read_text(), seed=seed)


def _without_jacobian_statements(code: str) -> str:
    """stanli lacks `jacobian +=`. Its Jacobian is always on, so `target +=` does the same.

    Outside the model block only a function whose name ends in `_lp` may say that.
    """
    call = r"{ real jacobian_added = add_jacobian_lp(\1); }"  # stanli has no void calls
    plain, count = re.subn(r"\bjacobian\s*\+=([^;]*);", call, plain_code(code))
    if not count:
        return code
    for name in set(re.findall(r"\b(\w+_jacobian)\s*\([^(){};]*\)\s*\{", plain)):
        plain = re.sub(rf"\b{name}(?=\s*\()", f"{name}_lp", plain)
    plain, count = re.subn(r"^\s*functions\s*\{", f"functions {{ {_ADDERS}", plain)
    return plain if count else f"functions {{ {_ADDERS} }} {plain}"
