"""The recommendation over many data sets."""

import pytest

from vicompare.judging import across
from vicompare.results.datasets import Calibration, DatasetResult, DatasetsResults
from vicompare.results.records import FitResult, MethodResult


def results(cheap, reference="mcmc", calibrated=None):
    """`cheap` is that method's outcome on each data set. `dear` is always good."""

    def fit(name, outcome, seconds):
        if outcome == "failed":
            return FitResult(name, 1, 1, "failed")
        return FitResult(name, 1, 1, "ok", outcome if reference else "unknown", cpu_seconds=seconds)

    states = {"cheap": calibrated, "dear": "yes"} if calibrated else {}
    return DatasetsResults(
        **dict.fromkeys(("title", "provenance", "engine", "notes", "files")),
        reference=reference,
        methods=[MethodResult(name, name, "independent", True) for name in ("dear", "cheap")],
        datasets=[
            DatasetResult(name=str(i), fits=[fit("cheap", outcome, 1), fit("dear", "good", 2)])
            for i, outcome in enumerate(cheap)
        ],
        simulated=bool(calibrated),
        calibration=[
            Calibration(method=name, variable="x", datasets=len(cheap), calibrated=state)
            for name, state in states.items()
        ],
    )


@pytest.mark.parametrize(
    ("outcomes", "options", "best"),
    [
        (["good"] * 9 + ["fair"], {}, "cheap"),
        (["good"] * 8 + ["fair"] * 2, {}, "dear"),
        (["good"] * 8 + ["unknown"] * 2, {}, "dear"),
        (["good"] * 49 + ["poor"], {}, "dear"),
        (["good"] * 49 + ["failed"], {}, "dear"),
        (["good"] * 99 + ["poor"], {}, "cheap"),
        (["good"] * 99, {"calibrated": "no"}, "dear"),
        (["good"] * 99, {"calibrated": "yes", "reference": None}, "cheap"),
        (["good"] * 99, {"calibrated": "unknown", "reference": None}, "dear"),
        (["good"] * 90 + ["failed"] * 9, {"calibrated": "yes", "reference": None}, "dear"),
    ],
)
def test_the_cheapest_must_hold_up_on_nearly_all(outcomes, options, best):
    assert across.answer(results(outcomes, **options)).startswith(f"{best} is the cheapest")


def test_files_with_no_reference_recommend_nothing():
    assert "without a reference" in across.answer(results(["good"] * 99, reference=None))


def test_a_warning_on_some_data_sets_is_shown_with_them():
    found = results(["good"] * 5)
    for dataset in found.datasets[2:]:
        dataset.fits[0].warnings.append(f"Only {dataset.name} of 4 paths succeeded.")
    remarks = list(across.records(found)[1].remarks)
    assert remarks == ["On 2, and likewise on 2 more: Only 2 of 4 paths succeeded."]
