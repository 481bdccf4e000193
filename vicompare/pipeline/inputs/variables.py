"""Which variables are reported: `variables` or its default, less `exclude`."""

import re
from collections.abc import Sequence

from vicompare.common.errors import did_you_mean, listed
from vicompare.common.names import Pattern, base_of, by_variable
from vicompare.config.experiment import Experiment
from vicompare.toolchain.stanc import Declarations

_INDEXING = " List the elements by number, or write * for any index, as in m[*,1]."


def reported_variables(experiment: Experiment, declarations: Declarations) -> list[str]:
    """The declared variables of which some element may be reported."""
    wanted, excluded = _patterns(experiment, declarations)
    declared = declarations.variables
    for key, patterns in (("variables", wanted), ("exclude", excluded)):
        for pattern in patterns:
            if not any(map(pattern.reaches, declared)):
                name = base_of(pattern.text)
                fix = did_you_mean(name, declared) or f" It has: {listed(declared)}."
                if name in declared:
                    message = f"'{pattern.text}' is not an element or a pattern.{_INDEXING}"
                    raise experiment.error(key, message)
                what = f"that matches '{pattern.text}'" if set("*?") & set(name) else f"'{name}'"
                if key == "variables":
                    raise experiment.error(key, f"the program has no variable {what}.{fix}")
    names = [
        name
        for name in declared
        if any(pattern.reaches(name) for pattern in wanted)
        and not any(pattern.is_whole and pattern.reaches(name) for pattern in excluded)
    ]
    if not names:
        raise experiment.error("exclude", "`exclude` leaves no variable to judge. Exclude fewer.")
    return names


def reported_elements(
    experiment: Experiment, declarations: Declarations, names: Sequence[str]
) -> list[str]:
    """In the order in which the config asks for them."""
    by_base = by_variable(names)

    def matching(key: str, pattern: Pattern) -> list[str]:
        near = [name for base in filter(pattern.reaches, by_base) for name in by_base[base]]
        found = near if pattern.is_whole else list(filter(pattern.matches, near))
        is_slice = re.search(r"[\[,][,\]]", pattern.text)
        if not found and not pattern.is_whole and (key == "variables" or (near and is_slice)):
            hint = _INDEXING if is_slice else did_you_mean(pattern.text, near[:1000])
            raise experiment.error(key, f"the program has no element {pattern.text}.{hint}")
        return found

    wanted, excluded = _patterns(experiment, declarations)
    chosen = dict.fromkeys(name for pattern in wanted for name in matching("variables", pattern))
    if not chosen or not by_base.keys() & set(declarations.parameters):
        raise experiment.error(
            "data",
            "with this data, every parameter or chosen variable has size zero. Check the sizes.",
        )
    dropped = {name for pattern in excluded for name in matching("exclude", pattern)}
    if not chosen.keys() - dropped:
        raise experiment.error("exclude", "`exclude` leaves no variable to judge. Exclude fewer.")
    return [name for name in chosen if name not in dropped]


def idle_exclusions(experiment: Experiment, declarations: Declarations) -> list[str]:
    """A note on patterns that match no variable. One list may serve many programs."""
    declared, patterns = declarations.variables, map(Pattern, experiment.settings.exclude)
    return _idle([p.text for p in patterns if not any(map(p.reaches, declared))], declared)


def idle_elements(experiment: Experiment, names: Sequence[str]) -> list[str]:
    """The same, for those that reach a variable and none of its elements."""
    bases, patterns = set(map(base_of, names)), map(Pattern, experiment.settings.exclude)
    near = [pattern for pattern in patterns if any(map(pattern.reaches, bases))]
    return _idle([pattern.text for pattern in near if not any(map(pattern.matches, names))], ())


def _idle(patterns: list[str], known: Sequence[str]) -> list[str]:
    hints = (did_you_mean(text, known) for text in patterns if text.isidentifier())
    note = f"Nothing matches {listed(f'`{text}`' for text in patterns)} under `exclude`."
    return [note + next(filter(None, hints), "")] if patterns else []


def _patterns(
    experiment: Experiment, declarations: Declarations
) -> tuple[list[Pattern], list[Pattern]]:
    settings = experiment.settings
    wanted = settings.variables or [*declarations.parameters, *declarations.transformed]
    return list(map(Pattern, wanted)), list(map(Pattern, settings.exclude))
