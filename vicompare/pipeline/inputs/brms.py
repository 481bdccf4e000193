"""What brms's names stand for, in a program that it generated."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from vicompare.common.stan_text import Declared

# Steps towards what brms reports: centred intercepts, standardised effects, Cholesky factors and
# whole correlation matrices, the parts of shrinkage priors, and the prior's density and draws.
_INTERNAL = re.compile(
    r"((first|merged|fixed|ordered)_)?Intercept(_.+)?|z(s|b|bs|bsp|me|err|car)?(_.+)?"
    r"|(L|Cor)(_\d+.*|me_.+|cor.*|time.*)|Lrescor|Rescor|chol_cor.*|(udf|dfm)_\d+"
    r"|(hs_local|hs_global|hs_slab|R2D2_phi|R2D2_tau2|scales|sdb\w*)(_.+)?|par_.+|prior_.+|lprior"
)
_EFFECTS = re.compile(r"(r|s|zgp)_.+")  # one for each level or basis function


def reported(code: str, declared: Sequence[Declared]) -> list[str]:
    """In the order of brms's summary: coefficients, scales and the family's own, then effects."""
    names = [variable.name for variable in declared if "data" not in variable.block]
    fixed = re.findall(r"\breal (\w+) = [\d.]+;", code)  # such as `disc`
    # Correlated effects are a matrix r_1, of which r_1_1 and so on are copies.
    copies = tuple(f"{name}_" for name in names if re.fullmatch(r"r_\d+", name))
    kept = [
        name
        for name in names
        if not (_INTERNAL.fullmatch(name) or name in fixed or name.startswith(copies))
    ]
    return sorted(kept, key=lambda n: (bool(_EFFECTS.fullmatch(n)), not n.endswith("_Intercept")))


def sizes_named(data: Mapping[str, Any]) -> dict[str, list[str]]:
    """The labels of the sizes that count coefficients, groups, their terms and correlations."""
    sizes = {}
    for name, matrix in _designs(data).items():
        sizes[f"Kc{name[1:]}"] = [column for column in matrix.columns if column != "Intercept"]
    for group, terms in _terms(data).items():
        sizes[f"N_{group}"] = _factor(data, group)[1]
        names = sizes[f"M_{group}"] = list(terms.values())
        sizes[f"NC_{group}"] = [f"{a},{b}" for k, b in enumerate(names) for a in names[:k]]
    return sizes


def meanings(code: str, data: Mapping[str, Any]) -> dict[str, str]:
    """In the formula's terms, as far as they are known."""
    commented = re.findall(r"(?m)^  \S[^=;\n]*(?:<.*>.*)? (\w+);  // (.+)$", code)
    plain = re.compile(r"sigma|b(_[^\d]+)?" if _designs(data) else "sigma")
    found = {name: comment for name, comment in commented if not plain.fullmatch(name)}
    for name in re.findall(r"vector\[nthres\w*\] (b_\w+)", code):
        found[name] = "the thresholds between categories"
    for group, terms in _terms(data).items():
        written = " + ".join("1" if term == "Intercept" else term for term in terms.values())
        factor, levels = _factor(data, group)
        whole, order = f"({written} | {factor})", "" if levels else ", by level number"
        found[f"sd_{group}"] = f"sd of the effects in {whole}"
        found[f"cor_{group}"] = f"correlation in {whole}"
        found[f"r_{group}"] = f"effects in {whole}{order}"
        for ending, term in terms.items():
            found[f"r_{group}{ending}"] = f"{term} in {whole}{order}"
    for smooth, ending in re.findall(r"// data for spline (.+)\n\s*int nb(_\w+);", code):
        part = re.sub(r"_\d+$", "", ending)  # such as _sigma
        smooth = f"smooth {smooth}" if smooth.isdigit() else smooth
        smooth += f" for {part[1:]}" if part else ""
        found[f"bs{part}"] = "the linear part of a smooth"
        for name in re.findall(rf"\bsds{ending}(?:_\d+)?\b", code):
            found[name] = f"how wiggly {smooth} is: the sd of its basis coefficients"
        for name in re.findall(rf"\bs{ending}_\d+\b", code):
            found[name] = f"basis coefficients of {smooth}"
    return found


def _designs(data: Mapping[str, Any]) -> dict[str, Any]:
    named = {name: value for name, value in data.items() if hasattr(value, "columns")}
    return {name: value for name, value in named.items() if re.fullmatch(r"X(_.+)?", name)}


def _terms(data: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Each grouping's terms, named as the predictors that they equal, by the `_2` of `Z_1_2`."""
    predictors = [
        (name, list(column))
        for matrix in _designs(data).values()
        for name, column in zip(matrix.columns, zip(*matrix, strict=False), strict=False)
    ]
    found = (re.fullmatch(r"Z_(\d+)(_(\w+_)?(\d+))", name) for name in data)
    groups: dict[str, dict[str, str]] = {}
    for match in sorted(filter(None, found), key=lambda match: int(match[4])):
        values = data[match[0]]
        equal = {name for name, column in predictors if column == values}
        if isinstance(values, list) and all(value == 1 for value in values):
            equal = {"Intercept"}
        term = equal.pop() if len(equal) == 1 else f"term {match[4]}"
        groups.setdefault(match[1], {})[match[2]] = f"{match[3] or ''}{term}"
    return groups


def _factor(data: Mapping[str, Any], group: str) -> tuple[str, list[str]]:
    """A grouping's name and levels. brms keeps neither, so docs/brms.md saves them as `groups`."""
    count, saved = data.get(f"N_{group}"), data.get("groups")
    count = count[0] if isinstance(count, list) and count else count
    factors = saved.items() if isinstance(saved, Mapping) else ()
    found = [(name, own) for name, own in factors if isinstance(own, list) and len(own) == count]
    return found[0] if len(found) == 1 else (f"the factor with {count} levels", [])
