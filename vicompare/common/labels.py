"""Elements by the names of their groups: `alpha[North]` for `alpha[3]`. Only for showing."""

import re
from dataclasses import dataclass, field

from vicompare.common.names import split_index

# What is in backticks is to be typed into a config, which takes indices.
_CODE_OR_ELEMENT = re.compile(r"`[^`]*`|(?<![\w.])\w+\[[0-9]+(?:,[0-9]+)*\]")


@dataclass(frozen=True)
class Labels:
    # For each of a variable's indices, its labels from 1, or none if it keeps its numbers.
    axes: dict[str, list[list[str]]] = field(default_factory=dict)
    # What a variable is, where a generator and not the user named it.
    meanings: dict[str, str] = field(default_factory=dict)

    def of(self, element: str) -> str:
        """The name to show, which is the same if it has no labels."""
        variable, index = split_index(element)
        axes = self.axes.get(variable, [])
        if not index or len(axes) != len(index):
            return element
        pairs = zip(axes, index, strict=True)
        parts = (labels[i - 1] if 0 < i <= len(labels) else str(i) for labels, i in pairs)
        return f"{variable}[{','.join(parts)}]"

    def in_text(self, message: str) -> str:
        """Apply this once only, since a label may itself be a number."""
        return _CODE_OR_ELEMENT.sub(lambda found: self.of(found[0]), message)
