"""What a config may set for `nested`."""

from typing import Annotated

from pydantic import Field

from vicompare.common.sections import Count, Names
from vicompare.config.method_options import DrawingOptions, Inits


class Options(DrawingOptions):
    globals: Names | None = None
    effective_draws: Annotated[Count, Field(ge=100)] | None = None
    starts: Count | None = None
    inits: Inits = 2.0
