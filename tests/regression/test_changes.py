"""The decision itself: large enough to matter, and beyond the noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.support import Z
from vicompare.config.schema import Check
from vicompare.regression.baseline import Baseline, MethodBaseline
from vicompare.regression.changes import find_changes
from vicompare.regression.findings import Findings
from vicompare.regression.significance import Estimate, allowance, more_often


def snapshot(means=(0.0,), se=0.01, verdicts=None, failures=0, omitted=0, **more):
    rows = {
        f"x[{index}]": {"mean": mean, "mean_se": se, "sd": 1, "sd_se": 0.01} | more
        for index, mean in enumerate(means, 1)
    }
    counts = dict.fromkeys(("verdicts", "best_case", "worst_case"), verdicts or {}) | {
        "omitted": omitted
    }
    method = MethodBaseline(
        method="m", kind="independent", fits=20, failures=failures, variables=rows, **counts
    )
    return Baseline(seed=1, hashes={}, versions={}, methods={"m": method})


def outcome(old, new, **known):
    return find_changes(old, new, Check(), **known)[0].outcome


def test_a_change_must_be_both_large_and_beyond_the_noise():
    assert outcome(snapshot(se=1e-4), snapshot([0.09], se=1e-4)) == "pass"
    assert outcome(snapshot(se=0.05), snapshot([0.15], se=0.05)) == "pass"
    assert outcome(snapshot(), snapshot([0.15])) == "FAIL"


def test_a_noisy_method_is_never_a_pass_but_can_still_fail():
    findings = Findings(find_changes(snapshot(se=0.2), snapshot(se=0.2), Check()))
    assert findings.methods[0].outcome == "too noisy" and findings.failed
    assert outcome(snapshot(se=0.2), snapshot([5], se=0.2)) == "FAIL"
    assert outcome(snapshot(se=0.2), snapshot(se=0.2), same_posterior=True) == "pass"
    assert outcome(snapshot(se=0.2), snapshot([5], se=0.2), same_posterior=True) == "FAIL"


def test_a_heavy_tail_on_either_side_is_judged_by_its_bulk():
    bulk = {"centre": 0, "centre_se": 0.01, "width": 0.5, "width_se": 0.01}
    heavy = bulk | {"heavy_tail": True, "sd": 30}
    assert outcome(snapshot(**bulk), snapshot([2], **heavy)) == "pass"
    assert outcome(snapshot([2], **heavy), snapshot(**bulk)) == "pass"
    assert outcome(snapshot(**heavy), snapshot(**heavy | {"centre": 0.15})) == "FAIL"
    assert outcome(snapshot(**heavy), snapshot(**heavy | {"width": 0.625})) == "FAIL"


def test_variables_that_a_baseline_left_out_are_neither_new_nor_passed():
    assert outcome(snapshot(omitted=1), snapshot([0, 9])) == "not checked"
    assert outcome(snapshot(omitted=1), snapshot([0, 0]), same_posterior=True) == "pass"
    assert outcome(snapshot(omitted=1), snapshot([0, 0, 0])) == "FAIL"


def test_false_alarms_do_not_grow_with_the_number_of_variables():
    rng, trials = np.random.default_rng(0), 200
    settings = Check(false_alarm_rate=0.05, tolerance={"mean": 0})
    pairs = ([snapshot(rng.normal(0, 0.01, 100)) for _ in range(2)] for _ in range(trials))
    alarms = sum(Findings(find_changes(old, new, settings)).regressed for old, new in pairs)
    assert alarms < 0.05 * trials + Z * np.sqrt(0.05 * trials)


def test_the_worst_change_comes_first():
    findings = Findings(find_changes(snapshot([0, 0, 0]), snapshot([1, -3, 2]), Check()))
    assert [change.variable for change in findings.changes] == ["x[2]", "x[3]", "x[1]"]


def test_a_nan_fails():
    assert outcome(snapshot(), snapshot(nan_fits=1)) == "FAIL"


def test_failures_and_verdicts_must_worsen_beyond_seed_noise():
    old = snapshot(verdicts={"good": 17, "fair": 3})
    assert outcome(old, snapshot(verdicts={"good": 13, "fair": 5}, failures=2)) == "pass"
    assert outcome(old, snapshot(verdicts={"good": 4, "fair": 16})) == "FAIL"
    assert outcome(old, snapshot(verdicts={"good": 8}, failures=12)) == "FAIL"
    assert outcome(snapshot(verdicts={"poor": 20}), old) == "pass"


@given(st.floats(0.1, 10), st.floats(0.1, 10), st.integers(3, 50), st.integers(3, 50))
def test_the_allowance_is_the_edge_of_welchs_test(sd, other_sd, count, other_count):
    sides = [Estimate(0, s / np.sqrt(n), n - 1) for s, n in ((sd, count), (other_sd, other_count))]
    gap = allowance(*sides, 0.001)
    test = stats.ttest_ind_from_stats(0, sd, count, gap, other_sd, other_count, equal_var=False)
    assert test.pvalue == pytest.approx(0.001, rel=1e-4)


@given(st.integers(0, 20), st.integers(0, 20))
def test_counts_are_compared_by_fishers_test(old, new):
    test = stats.fisher_exact([[new, 20 - new], [old, 20 - old]], alternative="greater")
    assert more_often(old, 20, new, 20, 0.005) == (test.pvalue < 0.005)
