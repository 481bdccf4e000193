"""Options that several methods share. Those left unset take cmdstanpy's defaults."""

import re
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from vicompare.common.sections import Count, NotNegative, Positive, Section

BEST = "best"  # as a start: whichever fit has the highest ELBO

# A radius on the unconstrained scale, or values. The config reader turns a file into values.
Inits = NotNegative | dict[str, Any]
Draws = Annotated[Count, Field(ge=10)]
GaussianFamily = Literal["fullrank", "meanfield"]


class MethodOptions(Section):
    """What a method accepts beside `method`, `name` and `sweep`."""

    GENERAL: ClassVar[bool] = True  # it serves any Stan program

    @property
    def starts_from(self) -> str | None:
        """The entry whose fit this one begins at, or BEST."""
        return None

    @property
    def threads(self) -> int:
        return 1

    def takes_inits(self, inits: Any) -> bool:
        return "inits" in type(self).model_fields

    def voided(self) -> dict[str, str]:
        """The options that the others leave with no effect, each with words for when that is."""
        return {}

    @property
    def idle(self) -> dict[str, str]:
        """Those of them that were given."""
        given = self.model_dump(exclude_unset=True, exclude_none=True)
        return {option: when for option, when in self.voided().items() if option in given}

    def follow(self, advice: str) -> bool:
        """Whether they already set every option to which the advice gives a value."""
        named = set(re.findall(r"`(\w+): ", advice))
        return bool(named) and named <= self.model_fields_set


class DrawingOptions(MethodOptions):
    draws: Draws | None = None


class ResamplingOptions(DrawingOptions):
    """Of a method that knows log p and log q at its draws."""

    resample: bool | None = None


class LbfgsOptions(MethodOptions):
    init_alpha: Positive | None = None
    tol_obj: Positive | None = None
    tol_rel_obj: Positive | None = None
    tol_grad: Positive | None = None
    tol_rel_grad: Positive | None = None
    tol_param: Positive | None = None
    history_size: Count | None = None


def keywords(options: MethodOptions, *without: str) -> dict[str, Any]:
    """Those that go to cmdstanpy."""
    return options.model_dump(exclude_none=True, exclude={"resample", *without})
