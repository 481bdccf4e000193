"""The `table` section of a config."""

from typing import Annotated

from pydantic import Field

from vicompare.sections import Section


class Table(Section):
    file: str
    columns: Annotated[dict[str, str | list[str]], Field(min_length=1)]
    rows: str | None = None
    delimiter: Annotated[str, Field(pattern=r"^[,;|\t]$")] | None = None
    decimal: Annotated[str, Field(pattern=r"^[.,]$")] | None = None
    encoding: str | None = None
