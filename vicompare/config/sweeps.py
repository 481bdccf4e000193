"""One entry's `sweep` as a grid of its options."""

import json
import math
import re
from itertools import product
from typing import Any

LARGEST_GRID = 64


def grid_of(sweep: Any, fixed: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each setting's readable label and its values. ValueError if the sweep is malformed."""
    if not isinstance(sweep, dict) or not sweep:
        raise ValueError("`sweep` maps options to lists, as in {tol_rel_obj: [0.01, 0.001]}.")
    axes = []
    for option, values in sweep.items():
        if option in fixed or option in ("method", "name", "sweep"):
            raise ValueError(f"`{option}` is set beside `sweep`, so it cannot be swept too.")
        if not isinstance(values, list) or not values:
            raise ValueError(f"`sweep` needs a list of values for `{option}`.")
        labels = [f"{option}={_label(value, index)}" for index, value in enumerate(values, 1)]
        if len({label.casefold() for label in labels}) < len(labels):
            raise ValueError(f"`sweep` lists a value of `{option}` twice. Remove one.")
        axes.append([(label, option, value) for label, value in zip(labels, values, strict=True)])
    if (size := math.prod(map(len, axes))) > LARGEST_GRID:
        raise ValueError(
            f"this `sweep` has {size:,} settings, and the limit is {LARGEST_GRID}. "
            "List fewer values, or split it into entries, each with a `name`."
        )
    return [
        (" ".join(label for label, _, _ in cell), {option: value for _, option, value in cell})
        for cell in product(*axes)
    ]


def _label(value: Any, position: int) -> str:
    """It becomes part of a file name, so a mapping or a path goes by its place in the list."""
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text if re.fullmatch(r"[\w.+-]{1,20}", text) else f"no.{position}"


def as_yaml(value: Any) -> str:
    """On one line, ready to paste."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_yaml, value))}]"
    plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w./-]*", value)
    return value if plain else json.dumps(value, default=str, ensure_ascii=False)
