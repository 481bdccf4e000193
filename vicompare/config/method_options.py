"""Options that several methods share. Those left unset take cmdstanpy's defaults."""

from typing import Annotated, Any, Literal

from pydantic import Field

from vicompare.sections import Count, NotNegative, Positive, Section

# A radius on the unconstrained scale, or values. The config reader turns a file into values.
Inits = NotNegative | dict[str, Any]
Draws = Annotated[Count, Field(ge=10)]
GaussianFamily = Literal["fullrank", "meanfield"]


class MethodOptions(Section):
    """What a method accepts beside `method` and `name`."""


class DrawingOptions(MethodOptions):
    draws: Draws | None = None


class LbfgsOptions(MethodOptions):
    init_alpha: Positive | None = None
    tol_obj: Positive | None = None
    tol_rel_obj: Positive | None = None
    tol_grad: Positive | None = None
    tol_rel_grad: Positive | None = None
    tol_param: Positive | None = None
    history_size: Count | None = None


def keywords(options: MethodOptions, *without: str) -> dict[str, Any]:
    return options.model_dump(exclude_none=True, exclude=set(without))
