"""A program as a stanli model, behind BridgeStan's interface."""

from pathlib import Path
from typing import Any

from vicompare.progress import Progress
from vicompare.storage import cache_dir, digest
from vicompare.toolchain.entry import ensure_entry


def stanli_model(code: str, data_file: Path, seed: int) -> Any:
    """Its translation is cached, since waking stanli's compiler costs more than a small fit."""
    import stanli

    def translate(folder: Path) -> None:
        (folder / "mir").write_text(stanli.stan_to_mir(code), encoding="utf-8")

    entry = cache_dir("declarations") / f"stanli-{digest(code, stanli.build_id())}"
    mir = (ensure_entry(entry, translate, Progress()) / "mir").read_bytes().decode()
    return stanli.bridgestan_model(mir=mir, data=data_file.read_text(), seed=seed)
