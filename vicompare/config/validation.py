"""Pydantic's findings as messages with a line number and a fix."""

import typing
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from vicompare.common.errors import brief, did_you_mean
from vicompare.config.yaml_file import Document, Location

Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], given: Any, document: Document, at: Location) -> Model | None:
    """The validated section, or None after adding its problems to the document."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        seen = set()
        for problem in error.errors():
            location = _within(given, problem["loc"])
            # A value that may take several forms fails once for each.
            if location not in seen or problem["type"] == "missing":
                seen.add(location)
                document.complain((*at, *location), _message(model, location, problem))
        return None


def _within(given: Any, location: Location) -> Location:
    """Drop the steps that pydantic adds for unions, and for single values taken as lists."""
    steps: list[str | int] = []
    for step in location:
        in_list = isinstance(given, list) and isinstance(step, int) and step < len(given)
        if in_list or (isinstance(given, dict) and step in given):
            steps.append(step)
            given = given[step]
    return tuple(steps)


def _message(model: type[BaseModel], location: Location, problem: Any) -> str:
    name = ".".join(step for step in location if isinstance(step, str))
    if problem["type"] == "extra_forbidden":
        known = _keys_at(model, location[:-1])
        fix = did_you_mean(str(location[-1]), known) or f" The keys here are: {', '.join(known)}."
        return f"unknown key '{location[-1]}'.{fix}"
    if problem["type"] == "missing":
        last = problem["loc"][-1]
        needed = f"the key '{last}'" if isinstance(last, str) else "another value"
        return f"{f'`{name}`' if name else 'this entry'} needs {needed}."
    text = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] in ("model_type", "dict_type"):
        text = "should be a mapping of keys to values"
    got = "" if isinstance(problem["input"], dict) else f", but is {brief(problem['input'])}"
    return f"`{name}`: {text}{got}." if name else f"{text}{got}."


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    for step in location:
        if step in model.model_fields:
            model = _section_in(model.model_fields[str(step)].annotation) or model
    return list(model.model_fields)


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
