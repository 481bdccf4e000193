"""What every mapping in a config is built from: one base class, and the types of its values."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def as_list(value: Any) -> list[Any]:
    """Of a key that takes one value or several."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


NUMBER = BeforeValidator(_not_a_flag)
Count = Annotated[int, Field(ge=1, lt=2**31), NUMBER]
CountOrZero = Annotated[int, Field(ge=0, lt=2**31), NUMBER]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), NUMBER]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), NUMBER]
Fraction = Annotated[float, Field(gt=0, lt=1), NUMBER]
Names = Annotated[list[str], BeforeValidator(as_list)]


class Section(BaseModel):
    """A mapping in the config. A key that is left empty takes its default."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _drop_empty(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {k: v for k, v in given.items() if v is not None or k not in cls.model_fields}
