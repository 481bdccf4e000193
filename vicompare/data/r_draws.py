"""Draws as R's posterior package holds them, written as a table or saved as they are.

Each reader raises ValueError with a clause that says what is wrong.
"""

import io
import re
from collections import Counter
from typing import Any

import numpy as np

from vicompare.common.names import from_column
from vicompare.data.r_values import RValue
from vicompare.fit import Array

_CHAIN_COLUMN = re.compile(r"""(?:^|[,;\t ])"?(?:\.chain|chain__)"?(?:[,;\t ]|$)""")
_CMDSTANPYS = {"chain__": ".chain", "iter__": ".iteration", "draw__": ".draw"}  # in draws_pd()


def is_draws_table(text: str) -> bool:
    return not text.startswith("#") and bool(_CHAIN_COLUMN.search(text[: text.find("\n")]))


def read_draws_table(text: str) -> list[dict[str, Array]]:
    """From write.csv, write.csv2, write.table and their like, with or without row names."""
    import pandas

    header = re.sub(r'"[^"]*"|\[[^\]]*\]', "", text[: text.find("\n")])
    delimiter = next((mark for mark in "\t;," if mark in header), " ")
    # With quote = FALSE, the commas in `m[1,2]` are left bare.
    head, _, body = text.partition("\n")
    head = head if '"' in head else re.sub(r"[\w.]+\[[^\]]*\]", r'"\g<0>"', head)
    frame = pandas.read_csv(
        io.StringIO(f"{head}\n{body}"),
        sep=delimiter,
        decimal="," if delimiter != "," and "," in body else ".",
        low_memory=False,
    ).rename(columns=_CMDSTANPYS)
    last = body.rstrip("\n").rpartition("\n")[2]
    may_lack_digits = not text.endswith("\n") and frame.columns[-1] != ".draw"
    if body and (last.count(delimiter) + 1 < frame.shape[1] or may_lack_digits):
        raise ValueError("it stops in the middle of a row, or its last line is not ended")
    named = (name for name in frame if not name.startswith("Unnamed: "))
    return _chains({name: frame[name].to_numpy() for name in named})


def read_saved_draws(value: RValue) -> list[dict[str, Array]]:
    """A draws_df, draws_list, draws_matrix or draws_array, or rstan's as.array()."""
    if value.inherits("data.frame"):
        return _chains({name: column.items for name, column in value.members})
    if value.inherits("draws_list"):
        return [_chains({n: v.items for n, v in chain.members})[0] for chain in value.items]
    shape, labels = value.attribute("dim"), value.attributes.get("dimnames")
    axes = [str(name).removesuffix("s") for name in labels.attribute("names")] if labels else []
    if value.inherits("draws_matrix") and len(shape) == 2:
        chains = int((value.attribute("nchains") or [1])[0])
        shape = [shape[0] // chains, chains, shape[1]]
    elif len(shape) != 3 or axes[:2] != ["iteration", "chain"]:
        raise ValueError(
            "it holds no draws object; in R, write one with saveRDS(posterior::as_draws_df(fit))"
        )
    names = labels.items[-1].items if labels else []
    draws = np.array(value.items, float).reshape(shape, order="F")
    return [_chains(dict(zip(names, draws[:, i].T, strict=True)))[0] for i in range(shape[1])]


def _chains(columns: dict[str, Any]) -> list[dict[str, Array]]:
    if ".log_weight" in columns:
        raise ValueError("its draws are weighted, so they are not those of MCMC")
    numbers = {}
    for name, values in columns.items():
        try:
            numbers[name] = np.asarray(values, float)
        except (ValueError, TypeError):
            raise ValueError(f"its column '{name}' is not numbers") from None
    size = len(next(iter(numbers.values()), []))
    if any(len(values) != size for values in numbers.values()):
        raise ValueError("its columns differ in length")
    chain, iteration = numbers.pop(".chain", np.ones(size)), numbers.pop(".iteration", None)
    numbers.pop(".draw", None)
    if not np.isfinite(chain).all():
        raise ValueError("its .chain has missing values")
    if len(set((lengths := Counter(chain.tolist())).values())) > 1:
        least, most = min(lengths.values()), max(lengths.values())
        raise ValueError(
            f"its chains have from {least:,} to {most:,} draws, so it may be cut short"
        )
    if "lp__" in numbers and size > 1 and not numbers["lp__"].any():
        raise ValueError("its lp__ is always 0, so it is not the output of MCMC")
    chains = []
    for number in sorted(lengths):
        rows = np.flatnonzero(chain == number)
        if iteration is not None:  # its rows may have been sorted, and R-hat needs their order
            rows = rows[np.argsort(iteration[rows])]
            if not (np.diff(iteration[rows]) > 0).all():
                raise ValueError(f"its chain {number:g} repeats or lacks an .iteration")
        # data.frame() and read.csv() turn `b[1]` into `b.1.`
        chains.append({from_column(n.removesuffix(".")): v[rows] for n, v in numbers.items()})
    return chains
