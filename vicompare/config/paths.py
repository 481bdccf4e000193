"""The files that a config names, which are relative to it."""

import glob
import os
import re
from pathlib import Path

from vicompare.common.errors import did_you_mean
from vicompare.config.yaml_file import Document, Location


def locate(config: Path, name: str) -> Path:
    path = config.parent / os.path.expanduser(name)
    # A config written on Windows.
    return path if os.path.exists(path) else config.parent / str(name).replace("\\", "/")


def matches(config: Path, name: str) -> list[Path]:
    """The file of that name, or else those that it matches as a shell pattern."""
    if os.path.isfile(path := locate(config, name)):
        return [path]
    pattern = os.path.expanduser(name).replace("\\", "/")
    found = (config.parent / match for match in glob.glob(pattern, root_dir=config.parent))
    return sorted(filter(Path.is_file, found))


def in_natural_order(paths: list[Path]) -> list[Path]:
    """week2 before week10."""
    return sorted(paths, key=lambda p: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(p)))


def check_file(config: Path, name: str, document: Document, at: Location) -> None:
    if not os.path.isfile(file := locate(config, name)):
        beside = os.listdir(file.parent) if os.path.isdir(file.parent) else []
        fix = did_you_mean(file.name, beside) or " Paths are relative to the config file."
        document.complain(at, f"there is no file {file}.{fix}")
