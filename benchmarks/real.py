"""Ten real posteriors, whose programs and data brms writes when they are first wanted.

They need R with brms, lme4 and MASS, whose data sets these are.
"""

import re
from pathlib import Path

from common import run

REAL = (
    *("cbpp", "sleep", "penicillin", "kidney", "horseshoe"),
    *("inhaler", "spline", "epilepsy", "gp", "distributional"),
)
# Before 2.21, brms wrote `int Y[N];` for what is now `array[N] int Y;`.
_TYPE = r"(?:int|real|vector|row_vector|matrix)\b"
_OLD_ARRAY = re.compile(
    rf"^(\s*)({_TYPE}[^;=(\n]*?(?:<[^>]*>)?(?:\[.*\])?) (\w+)(\[.*?\])(;| =)", re.M
)
_OLD_ARGUMENT = re.compile(rf"\b({_TYPE})(\[,*\])")


def write(name, folder):
    """`model.stan` and `data.rds`."""
    run(["Rscript", Path(__file__).with_suffix(".R"), name, folder])
    code = _OLD_ARRAY.sub(r"\1array\4 \2 \3\5", (folder / "brms.stan").read_text())
    (folder / "model.stan").write_text(_OLD_ARGUMENT.sub(r"array\2 \1", code))
