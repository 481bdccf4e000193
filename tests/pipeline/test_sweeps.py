from dataclasses import replace
from types import SimpleNamespace

import pytest
from ruamel.yaml import YAML

from tests.support import gaussian, invoke, refusal, run
from vicompare.pipeline.plan import Plan, PlannedFit, confirmations
from vicompare.results.records import FitName, FitResult

SWEEP = {"method": "fixed_sample", "starts": 1}
SWEEP["sweep"] = {"family": ["meanfield", "fullrank"], "samples": [20, 3000]}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    return run(tmp_path_factory.mktemp("sweep"), **gaussian(), methods=["mcmc", SWEEP], report=True)


def test_each_setting_is_an_entry_and_only_the_winner_gets_fresh_seeds(done):
    table = done.table("comparison").query("method != 'mcmc'")
    assert table.groupby("method").verdict.agg(list).to_dict() == {
        "fixed_sample family=meanfield samples=20": ["poor"],
        "fixed_sample family=meanfield samples=3000": ["poor"],
        "fixed_sample family=fullrank samples=20": ["good"] * 6,
        "fixed_sample family=fullrank samples=3000": ["good"],
    }
    seeds = [fit.seed for fit in done.results.fits_of("fixed_sample family=fullrank samples=20")]
    assert len(set(seeds)) == 6


def test_it_reads_as_one_group_whose_winner_can_be_pasted(done, tmp_path):
    lines = done.result.stdout.splitlines()
    assert max(map(len, lines)) <= 80 and done.text.count("variable mean median") == 2
    (entry,) = YAML(typ="safe").load(lines[lines.index("Sweep of fixed_sample") + 7])
    assert entry == {"method": "fixed_sample", "starts": 1, "family": "fullrank", "samples": 20}
    assert run(tmp_path, **gaussian(), methods=["mcmc", entry]).fit("fixed_sample").cached
    invoke("report", done.folder, status=0)
    page = (done.folder / "report.html").read_text()
    assert "confirmed at fresh seeds" in page and "not-drawn" not in page


def test_a_lucky_winner_gives_way_to_the_next_cheapest():
    traits = SimpleNamespace(kind="independent", needs_reference=False)
    fits, records = {}, {}
    for cost, name in enumerate(("lucky", "steady", "dear"), 1):
        entry = SimpleNamespace(name=name, method="m", sweep="m", written="")
        fit = PlannedFit(entry=entry, traits=traits, repeat=1, seed=1, weigh=True, needs=())
        fits[fit.name] = fit
        records[fit.name] = FitResult(name, 1, 1, "ok", "good", cpu_seconds=cost)
    tried = []
    while more := confirmations(Plan(fits, None), records, 1):
        tried.append(more[0].entry.name)
        for fit in more:
            verdict = "fair" if fit.name == ("lucky", 4) else "good"
            first = records[FitName(fit.entry.name, 1)]
            records[fit.name] = replace(first, repeat=fit.repeat, verdict=verdict)
    assert tried == ["lucky", "steady"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sweep": {"iter": list(range(1, 10)), "eta": list(range(1, 9))}}, "72 settings"),
        ({"sweep": {"tol_rel_ob": [0.1]}}, "Did you mean 'tol_rel_obj'?"),
        ({"sweep": {"iter": [10, -1]}}, "but is -1"),
        ({"sweep": {"iter": 10}}, "needs a list of values for `iter`"),
        ({"sweep": {"iter": [5, 5]}}, "twice"),
        ({"iter": 5, "sweep": {"iter": [10]}}, "cannot be swept too"),
    ],
)
def test_a_bad_sweep_is_refused(tmp_path, options, message):
    assert message in refusal(tmp_path, **gaussian(), methods=[{"method": "meanfield"} | options])


def test_two_sweeps_need_two_names(tmp_path):
    sweeps = [{"method": "meanfield", "sweep": {option: [1, 2]}} for option in ("iter", "eta")]
    assert "another sweep is named 'meanfield'" in refusal(tmp_path, **gaussian(), methods=sweeps)
