"""Tables of observations and of groups, joined by `key`."""

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.samples import FILES, message
from tests.support import INTERPRETED, Z, refusal, run
from vicompare.data.table import read_tables
from vicompare.data.table_spec import Table

CASE = FILES.parent / "two_tables"  # simulated, with a slope of 2
PLOTS = {"rows": "N", "columns": {"y": "Yield"}, "factors": {"site": "Site"}, "missing": "drop"}
SITES = {"rows": "J", "columns": {"height": "Height"}}
KEY = {"key": {"site": "Site"}}


def join(plots, sites, first=(), second=KEY, heading="Site"):
    """A plot's label with a `?` has no yield. A site's height is its row's number."""
    yields = [None if "?" in str(label) else 1.0 for label in plots]
    plots = [label.strip("?") if isinstance(label, str) else label for label in plots]
    frames = [{"Site": plots, "Yield": yields}, {"Height": range(len(sites)), heading: sites}]
    specs = [
        Table(file="plots", **PLOTS | dict(first)),
        Table(file="sites", **SITES | dict(second)),
    ]
    return read_tables(list(zip(specs, map(pandas.DataFrame, frames), strict=True)))


def test_the_slope_is_right_with_a_key_and_without_one_there_is_no_answer(tmp_path):
    plots, sites = PLOTS | {"file": CASE / "plots.csv"}, SITES | {"file": CASE / "sites.csv"}
    config = {"model": CASE / "model.stan", "methods": ["mcmc"], **INTERPRETED}
    assert "Add `key: {site: Site}`" in refusal(tmp_path, table=[plots, sites], **config)
    done = run(tmp_path, table=[plots, sites | KEY], **config)
    rows = pandas.read_csv(plots["file"]).dropna().merge(pandas.read_csv(sites["file"]))
    b = done.row("mcmc", "b")
    shrunk = 1 - b.sd**2 / 5**2  # by its prior
    assert abs(b.mean - shrunk * np.polyfit(rows.Height, rows.Yield, 1)[0]) < Z * b.mcse_mean
    assert "has 'B' for 'site'" in done.text and done.results.levels["site"] == list("ABCDEFGH")


@settings(max_examples=40)
@given(data=st.data(), form=st.sampled_from(["S{}", "{}"]))
def test_every_plot_gets_its_own_sites_value(data, form):
    sites = data.draw(st.permutations([form.format(n) for n in range(1, 13)]))
    plots = data.draw(st.lists(st.sampled_from(sites), min_size=1, max_size=20))
    values = join(plots, sites).values
    assert [sites[int(values["height"][code - 1])] for code in values["site"]] == plots
    assert values["J"] == 12


def test_stated_levels_keep_their_order_and_the_count_may_be_the_rows():
    factors = {"site": {"column": "Site", "count": "J", "levels": ["low", "high"]}}
    loaded = join(["high", "low"], ["high", "mid", "low"], {"factors": factors})
    assert loaded.levels == {"site": ["low", "high", "mid"]}
    assert [loaded.values[name] for name in ("site", "J", "height")] == [[2, 1], 3, [2, 0, 1]]


def test_an_id_matches_however_it_is_spelt():
    assert join(["007", "010"], [10, 7]).values["height"] == [1, 0]


def test_a_key_orders_its_tables_matrices_and_factors_and_serves_both_teams():
    games = pandas.DataFrame({"home": ["b", "c"], "away": ["a", "b"]})
    teams = pandas.DataFrame({"team": ["c", "a", "b"], "x": [3, 1, 2], "town": ["p", "q", "p"]})
    sides = {name: {"column": name, "count": "J"} for name in games}
    keyed = Table(file="t", key={"home": "team"}, columns={"X": ["x"]}, factors={"town": "town"})
    values = read_tables([(Table(file="g", factors=sides), games), (keyed, teams)]).values
    assert values.pop("X") == [(1,), (2,), (3,)]
    assert values == {"home": [2, 3], "away": [1, 2], "J": 3, "town": [2, 1, 1]}


@pytest.mark.parametrize(
    ("sites", "second", "words"),
    [
        (["east"], KEY, "has no row for 'west'"),
        (["east", "West"], KEY, "Did you mean 'West'?"),
        (["east", "west", "east"], KEY, "row 3, column 'Site': 'east' is in row 1 too"),
        (["east", "west", None], KEY, "the value is missing"),
        (["east", "west"], {"key": {"sit": "Site"}}, "Did you mean 'site'?"),
    ],
)
def test_a_key_must_have_each_level_once(sites, second, words):
    assert words in message(join, ["east", "west"], sites, (), second)


@pytest.mark.parametrize(
    ("plots", "sites", "heading"),
    [
        (["a", "b?", "c"], ["a", "b", "c"], "Site"),
        (["S1", "S2", "S10"], ["S1", "S2", "S10", "S11"], "site"),
        (["S1", "S2", "S10", "S10"], ["S1", "S2", "S10"], "Name"),
        (["a", "b", "c"], ["a", "b", "b", "c"], "Site"),
        ([1, 2, 2], [2, 1], "Site"),
        (["a", "b", "b"], ["A", "B"], "Site"),
    ],
)
def test_rows_that_would_go_to_other_groups_call_for_a_key(plots, sites, heading):
    assert f"`key: {{site: {heading}}}`" in message(join, plots, sites, (), (), heading)


@pytest.mark.parametrize(
    ("sites", "second"),
    [
        (["a", "b"], ()),  # in the order of the codes
        (["b", "a", "b"], ()),  # row by row
        (["b", "b", "a", "a", "b"], ()),  # other observations
        (["b", "a"], {"factors": {"new": "Site"}}),
    ],
)
def test_a_table_that_needs_no_key_is_left_as_it_is(sites, second):
    assert join(["b", "a", "b"], sites, (), second).values["height"] == list(range(len(sites)))


def test_two_tables_of_the_same_observations_must_agree():
    assert "not the same observations" in message(join, [*"aabb"], [*"abab"], (), {"rows": None})


def test_a_level_that_loses_all_its_rows_is_named():
    loaded = join(["a", "b?", "c", "c?"], ["a", "c"], (), ())
    assert "Every row of plots with 'b' for 'site' was dropped" in loaded.notes[1]


def test_a_level_that_loses_all_its_rows_is_named_in_a_lone_table_too():
    frame = pandas.DataFrame({"Site": ["S1", "S2", "S10"], "Yield": [1, None, 2]})
    loaded = read_tables([(Table(file="plots", **PLOTS), frame)])
    assert loaded.levels == {"site": ["S1", "S10"]} and "with 'S2' for 'site'" in loaded.notes[1]
