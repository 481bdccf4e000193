"""The `table` section of a config."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from vicompare.common.sections import Section

_STAN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


def _flag_as_label(value: Any) -> Any:
    return str(value).upper() if isinstance(value, bool) else value


def _column_alone(value: Any) -> Any:
    return {"column": value} if isinstance(value, str | int) else value


Label = Annotated[str, BeforeValidator(_flag_as_label)]


class Factor(Section):
    column: str
    count: str | None = None
    levels: Annotated[list[Label], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        seen = set()
        for level in map(str.strip, self.levels or []):
            if level in seen:
                raise ValueError(f"`levels` has '{level}' twice; list each label once")
            seen.add(level)
        if self.count is not None and not _STAN_NAME.fullmatch(self.count):
            raise ValueError("`count` should name the variable that takes it, such as J")
        return self


class Table(Section):
    file: str
    sheet: str | None = None
    columns: dict[str, str | list[str]] = {}
    factors: dict[str, Annotated[Factor, BeforeValidator(_column_alone)]] = {}
    key: dict[str, str] = {}  # a factor of another table, and the column here with its labels
    rows: str | None = None
    missing: Literal["error", "drop"] = "error"
    delimiter: Annotated[str, Field(pattern=r"^[,;|\t ]$")] | None = None
    decimal: Annotated[str, Field(pattern=r"^[.,]$")] | None = None
    encoding: str | None = None

    @model_validator(mode="after")
    def _sets_each_variable_once(self) -> Self:
        if not self.columns and not self.factors and not self.key:
            raise ValueError("needs the key 'columns' or 'factors'")
        if len(set(self.key.values())) > 1:
            raise ValueError("`key` takes one column, whose labels put the rows in order")
        if [] in self.columns.values():
            raise ValueError("a list under `columns` is empty; name its columns")
        for name in self.factors:
            if not _STAN_NAME.fullmatch(name):
                raise ValueError(f"'{name}' under `factors` is not the name of a Stan variable")
        counts = {factor.count for factor in self.factors.values() if factor.count}
        keys = {"rows": [self.rows or ""], "columns": [*self.columns], "factors": [*self.factors]}
        seen: dict[str, str] = {}
        for key, names in [*keys.items(), ("count", [*counts])]:
            for name in names:
                if seen.setdefault(name, key) != key:
                    raise ValueError(f"'{name}' is under both `{seen[name]}` and `{key}`")
        return self

    @property
    def numeric(self) -> list[str]:
        """The columns that hold numbers."""
        lists = ([names] if isinstance(names, str) else names for names in self.columns.values())
        return list(dict.fromkeys(name for names in lists for name in names))

    @property
    def wanted(self) -> list[str]:
        return list(dict.fromkeys([*self.numeric, *(f.column for f in self.factors.values())]))
