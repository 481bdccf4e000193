"""Which code is running, for cache keys and to compare with a worker's."""

import hashlib
import re
from functools import cache
from importlib import metadata
from pathlib import Path

_LIBRARIES = ("cmdstanpy", "stanli", "arviz-stats", "numpy", "scipy", "pandas", "matplotlib")


@cache
def source_digest() -> str:
    """Installs from different commits share a version number, so caches go by the code itself."""
    root, total = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted([*root.rglob("*.py"), *root.rglob("*pp")]):
        total.update(path.read_bytes())
    return total.hexdigest()


@cache
def library_versions() -> dict[str, str]:
    versions = {}
    for name in _LIBRARIES:
        try:
            # metadata.version would parse each library's whole README as well.
            head = (metadata.distribution(name).read_text("METADATA") or "")[:2000]
            found = re.search(r"^Version: (\S+)", head, re.MULTILINE)
            versions[name] = found[1] if found else metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
