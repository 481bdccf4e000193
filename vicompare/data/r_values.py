"""R's objects, from a dump or a saved file alike, and the Stan data that they stand for."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vicompare.common.errors import UserError, brief
from vicompare.data.values import Matrix, NumberedFactor, RVector, Unusable

MAX_DEPTH = 20


@dataclass(frozen=True, kw_only=True)
class RValue:
    items: list[Any]  # numbers, text and None for NA; in a list, other RValues
    is_list: bool = False
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].items if name in self.attributes else []

    def inherits(self, *classes: str) -> bool:
        return any(name in classes for name in self.attribute("class"))

    @property
    def members(self) -> list[tuple[str, "RValue"]]:
        """A list's items with their names, if it has names."""
        names = self.attribute("names")
        if not self.is_list or len(names) != len(self.items):
            return []
        return [(str(name or ""), item) for name, item in zip(names, self.items, strict=True)]

    @property
    def fills_its_shape(self) -> bool:
        if "dim" not in self.attributes:
            return True
        shape = self.attribute("dim")
        whole = all(isinstance(n, int | float) and n >= 0 and n % 1 == 0 for n in shape)
        return whole and 0 < len(shape) <= MAX_DEPTH and math.prod(shape) == len(self.items)


def unusable(reason: str) -> RValue:
    return RValue(items=[Unusable(reason=reason)])


def named_list(members: dict[str, RValue]) -> RValue:
    names = {"names": RValue(items=list(members))}
    return RValue(items=list(members.values()), is_list=True, attributes=names)


def only_object(workspace: RValue) -> RValue:
    """`save(stan_data)` and `dump("stan_data")` wrap the list that was meant in another."""
    if len(workspace.members) == 1 and workspace.items[0].members:
        inner: RValue = workspace.items[0]
        if not inner.members[0][0].isdigit():  # as a tuple's members are named
            return inner
    return workspace


def stan_variables(value: RValue, source: str) -> dict[str, Any]:
    if value.inherits("data.frame"):
        raise UserError(
            f"{source} holds a data frame. Name it under `table`, with the `columns` that Stan "
            "should get."
        )
    if not value.is_list or (value.items and not value.members):
        raise UserError(
            f"{source} does not hold a list with names. "
            'In R, write one with saveRDS(list(N = N, y = y), "data.rds").'
        )
    data: dict[str, Any] = {}
    for name, member in value.members:
        if name in data:
            raise UserError(f"{source}: '{name}' is set twice. Remove one of the two.")
        if name:
            data[name] = _stan_value(member)
    return data


def _stan_value(value: RValue) -> Any:
    """Attributes are passed over, but for those that change what the numbers mean."""
    if value.inherits("Date", "POSIXt"):
        return Unusable(
            reason="holds dates. Convert them to numbers, such as days since the first."
        )
    if value.inherits("integer64"):
        return Unusable(reason="is an integer64. In R, convert it with as.numeric().")
    if value.inherits("data.frame"):
        return _matrix_of(value)
    if not value.fills_its_shape:
        return Unusable(reason="has values that do not fill its dimensions. Save it again.")
    items = value.items
    if value.is_list:
        items = [_stan_value(item) for item in items]
        if "dim" not in value.attributes:
            names = [name for name, _ in value.members]
            return dict(zip(names, items, strict=True)) if any(names) else tuple(items)
    elif len(items) == 1 and isinstance(items[0], Unusable):
        return items[0]
    shape = [int(size) for size in value.attribute("dim")]
    if len(shape) < 2 or not items:
        vector = NumberedFactor(items) if _has_other_numbers_as_labels(value) else RVector(items)
        vector.levels = value.attribute("levels")
        return vector
    # R fills columns first.
    rows = np.fromiter(items, object, len(items)).reshape(shape, order="F").tolist()
    axes = value.attribute("dimnames")
    is_named = len(axes) == 2 and isinstance(axes[1], RValue) and len(axes[1].items) == shape[1]
    return Matrix(rows, axes[1].items) if is_named else rows


def _has_other_numbers_as_labels(value: RValue) -> bool:
    try:
        labels = [float(label) for label in value.attribute("levels")]
    except (TypeError, ValueError):
        return False
    return labels != list(range(1, len(labels) + 1))


def _matrix_of(frame: RValue) -> Any:
    columns = []
    for name, member in frame.members:
        column = _stan_value(member)
        if not isinstance(column, RVector) or member.inherits("factor"):
            return Unusable(
                reason=f"is a data frame whose column {brief(name)} is not plain numbers. "
                "In R, turn it into a matrix with model.matrix()."
            )
        columns.append(column)
    if len(set(map(len, columns))) > 1:
        return Unusable(reason="is a data frame whose columns differ in length. Save it again.")
    return Matrix(map(list, zip(*columns, strict=True)), frame.attribute("names"))
