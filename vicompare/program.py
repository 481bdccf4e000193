"""A Stan program with everything it includes, as text that can be hashed, staged and shipped."""

import re
from dataclasses import dataclass
from pathlib import Path

from vicompare.common.stan_text import COMMENT_OR_STRING, declared_in, plain_code
from vicompare.common.storage import digest

MAIN_FILE = "model.stan"
USER_HEADER = "user_header.hpp"

_SOLVER = re.compile(
    r"\b(ode_(rk45|bdf|adams|ckrk|adjoint)|integrate_(ode|1d)|dae|algebra_solver"
    r"|solve_(newton|powell)|laplace_marginal)\w*\s*\("
)
INCLUDE = re.compile(
    COMMENT_OR_STRING + r'|\#include[ \t]+(?:"([^"\n]+)"|<([^>\n]+)>|(\S+))', re.DOTALL
)
_BOUNDED = (
    r"\b(lower|upper)\s*=|\b(simplex|positive_ordered|(cholesky_factor_\w+)|(corr|cov)_matrix)\b"
)


@dataclass(frozen=True)
class Program:
    """Files go by neutral names, so the user's own names and folders never reach a compiler."""

    files: dict[str, str]
    paths: dict[str, str]  # neutral name to the user's path
    stanc_flags: tuple[str, ...]
    cpp_options: dict[str, str]

    @property
    def path(self) -> str:
        return self.paths[MAIN_FILE]

    @property
    def fingerprint(self) -> str:
        return digest(self.files, self.stanc_flags, self.cpp_options)

    def stage(self, folder: Path) -> Path:
        for name, text in self.files.items():
            (folder / name).write_text(text, encoding="utf-8")
        return folder / MAIN_FILE

    def with_user_paths(self, message: str) -> str:
        return re.sub(
            r"'(?:[^'\n]*/)?(model\.stan|include_\d+\.stan)'",
            lambda match: f"'{self.paths.get(match[1], match[1])}'",
            message,
        )

    def flattened(self, name: str = MAIN_FILE) -> str:
        """The program with its includes written out."""
        return INCLUDE.sub(lambda m: self.flattened(m[1]) if m[1] else m[0], self.files[name])

    def without_generated(self) -> str:
        """Flattened, and cut off before `generated quantities`, which is always the last block."""
        return re.split(r"\bgenerated\s+quantities\s*\{", self._code())[0]

    def _code(self) -> str:
        return plain_code(self.flattened())

    def as_written(self) -> dict[str, str]:
        """Each Stan file's text under the user's own name for it, without its folder."""
        names = {neutral: Path(path).name for neutral, path in self.paths.items()}
        texts: dict[str, str] = {}
        for neutral, name in names.items():
            text = INCLUDE.sub(
                lambda m: f'#include "{names[m[1]]}"' if m[1] else m[0], self.files[neutral]
            )
            texts[name if texts.get(name, text) == text else self.paths[neutral]] = text
        return texts

    def parameters_declared(self, pattern: str) -> list[str]:
        """The parameters whose declarations match, as stanc does not report constraints."""
        declared = declared_in(self.flattened())
        return [v.name for v in declared if v.block == "parameters" and re.search(pattern, v.type)]

    @property
    def bounded_parameters(self) -> list[str]:
        """Those whose unconstrained scale is a log or a logit, as for scales and correlations."""
        return self.parameters_declared(_BOUNDED)

    @property
    def uses_solver(self) -> bool:
        """Then its log density is exact only to the solver's tolerance."""
        return bool(_SOLVER.search(self._code()))

    @property
    def draws_outputs(self) -> bool:
        """Whether any output may be random."""
        return "_rng" in self._code()

    @property
    def simulates_data(self) -> bool:
        """Random numbers in `transformed data` make every seed a different posterior."""
        code = self._code()
        block = re.search(r"\btransformed\s+data\s*\{(.*?)\bparameters\s*\{", code, re.DOTALL)
        return bool(block and re.search(r"_rng\s*\(", block[1]))
