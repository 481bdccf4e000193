"""Which entries a run has, after `--methods` and the quick reference, and where each starts."""

from collections.abc import Sequence
from dataclasses import replace

from vicompare.common.errors import UserError, did_you_mean
from vicompare.config.entries import MethodEntry, OptionSchemas, method_named, plain, unknown_method
from vicompare.config.method_options import BEST

ALL, QUICK, SAMPLER = "all", "quick", "mcmc"
# What the quick reference takes over from the config's own MCMC.
_INHERITED = ("adapt_delta", "max_treedepth", "iter_warmup", "inits", "threads_per_chain")


def choose(
    entries: Sequence[MethodEntry], only: Sequence[str], schemas: OptionSchemas
) -> list[MethodEntry]:
    """The named entries and their starts. A method that is not listed runs at its defaults."""
    chosen: dict[str, MethodEntry] = {}
    for word in only:
        chosen |= {entry.name: entry for entry in _named(entries, word, schemas)}
    by_name = {entry.name: entry for entry in entries}
    for _ in entries:  # a start may have a start
        starts = [entry.options.starts_from for entry in chosen.values()]
        chosen |= {name: by_name[name] for name in starts if name in by_name}
    return list(chosen.values())


def _named(entries: Sequence[MethodEntry], word: str, schemas: OptionSchemas) -> list[MethodEntry]:
    found = [e for e in entries if word in (e.name, e.sweep)] or [
        e for e in entries if plain(e.name) == plain(word)
    ]
    if found:
        return found
    if word.lower() == ALL:
        general = [method for method, schema in schemas.items() if schema().GENERAL]
        listed = [entry for entry in entries if entry.method in general]
        missing = [m for m in general if not any(m in (e.method, e.name) for e in entries)]
        return listed + [_at_defaults(method, schemas) for method in missing]
    if method := method_named(word, schemas):
        return [e for e in entries if e.method == method] or [_at_defaults(method, schemas)]
    known = list(dict.fromkeys([*(e.sweep or e.name for e in entries), *schemas, ALL]))
    raise UserError(f"--methods: {unknown_method(word, known)}")


def _at_defaults(method: str, schemas: OptionSchemas) -> MethodEntry:
    schema = schemas[method]()
    if required := [name for name, info in schema.model_fields.items() if info.is_required()]:
        raise UserError(f"--methods: {method} needs `{required[0]}`. List it in the config.")
    return MethodEntry(name=method, method=method, options=schema())


def default_reference(entries: Sequence[MethodEntry]) -> MethodEntry | None:
    """The first MCMC, and by preference a cold one, which owes nothing to an approximation."""
    samplers = [entry for entry in entries if entry.method == SAMPLER]
    return min(samplers, key=lambda entry: bool(entry.options.starts_from), default=None)


def quick_entry(entries: Sequence[MethodEntry], schemas: OptionSchemas) -> MethodEntry:
    own = default_reference(entries)
    options = own.options.model_dump(include=set(_INHERITED), exclude_none=True) if own else {}
    if options.get("iter_warmup") == 0:  # it has no tuning of the config's to go on
        del options["iter_warmup"]
    if isinstance(options.get("inits"), list):
        options["chains"] = len(options["inits"])
    name = QUICK
    while any(entry.name.casefold() == name for entry in entries):
        name += "-reference"
    entry = MethodEntry(name=name, method=SAMPLER, options=schemas[SAMPLER]()(**options))
    return replace(entry, quick=True)


def unknown_starts(entries: Sequence[MethodEntry]) -> list[str]:
    names, problems = [entry.name for entry in entries], []
    for entry in entries:
        if not (start := entry.options.starts_from) or start in (*names, BEST):
            continue
        if settings := [other.name for other in entries if other.sweep == start]:
            fault = f"is a sweep. Name one setting, as '{settings[0]}', or use `start: {BEST}`."
        else:
            fix = did_you_mean(start, [*names, BEST]) or f" Add it, or use `start: {BEST}`."
            fault = f"is not under `methods`.{fix}"
        problems.append(f"{entry.name} has `start: {start}`, which {fault}")
    return problems
