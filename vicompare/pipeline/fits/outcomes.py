"""A fit that has ended. Its draws stay on disk until they are wanted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vicompare.common.storage import digest
from vicompare.execution.graph import Done
from vicompare.execution.task import Outcome, load
from vicompare.fit import Fit
from vicompare.judging.predictions import Predictions


@dataclass(frozen=True, kw_only=True)
class Finished:
    outcome: Outcome
    key: str  # changes whenever the draws do
    cached: bool
    load: Callable[[], Fit]  # unless it failed
    facts: Mapping[str, Any] = field(default_factory=dict)  # for its record
    predictions: Callable[[], Predictions] | None = None


def from_parts(parts: Sequence[Done]) -> Finished:
    outcome = joined_outcomes([part.outcome for part in parts])

    def load_parts() -> Fit:
        fit = joined_chains([load(part.file, "fit") for part in parts])
        return replace(fit, weights=outcome.weights)

    return Finished(
        outcome=outcome,
        key=digest([part.key for part in parts]),
        cached=all(part.cached for part in parts),
        load=load_parts,
    )


def joined_outcomes(outcomes: Sequence[Outcome]) -> Outcome:
    return Outcome(
        failure=next((outcome.failure for outcome in outcomes if outcome.failure), ""),
        log="\n".join(outcome.log for outcome in outcomes),
        lasting=all(outcome.lasting for outcome in outcomes),
        cpu_seconds=sum(outcome.cpu_seconds for outcome in outcomes),
        weights=outcomes[0].weights,
        wall_seconds=max(outcome.wall_seconds for outcome in outcomes),
        timed_out=any(outcome.timed_out for outcome in outcomes),
    )


def joined_chains(parts: Sequence[Fit], *, in_time: bool = False) -> Fit:
    """Side by side, or each going on from the one before."""
    axis = int(in_time)
    first = parts[0]
    if len(parts) == 1:
        return first
    return replace(
        first,
        draws=np.concatenate([part.draws for part in parts], axis),
        cpu_seconds=sum(part.cpu_seconds for part in parts),
        output_seconds=sum(part.output_seconds for part in parts),
        columns={
            key: np.concatenate([part.columns[key] for part in parts], axis)
            for key in first.columns
        },
        warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
        counts={key: sum(part.counts[key] for part in parts) for key in first.counts},
    )
