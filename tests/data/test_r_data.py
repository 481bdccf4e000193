"""Stan data and draws as R itself writes them."""

import math

import pytest

from tests.data.samples import FILES, conformed, message
from vicompare.data.declarations import conform
from vicompare.data.draws import read_chains
from vicompare.data.sources import read_data_file

# The type, number of dimensions and value of each variable.
EXPECTED = {
    "N": ("int", 0, 4),
    "K": ("int", 0, 2),
    "X": ("real", 2, [[1, 0], [1, 1], [1, 2], [1, 3]]),
    "y": ("real", 1, [1, 3, 5, 7]),
    "g": ("int", 1, [1, 2, 1, 2]),
    "down": ("int", 1, [4, 3, 2, 1]),
    "one": ("real", 1, [0.5]),
    "none": ("real", 1, []),
    "flag": ("int", 0, 1),
    "big": ("int", 0, 100_000),
    "cube": ("int", 3, [[[1, 7], [3, 9], [5, 11]], [[2, 8], [4, 10], [6, 12]]]),
    "rows": ("real", 2, [[1, 2], [3, 4]]),
    "z": ("real", 1, [-1, 0, 1]),
    "limits": ("real", 1, [-math.inf, math.inf]),
    "frame": ("real", 2, [[1, 0.5], [2, 1.5]]),
    "year": ("int", 1, [2, 1]),
}
DECLARED = {name: {"type": kind, "dimensions": n} for name, (kind, n, _) in EXPECTED.items()}
LISTS = sorted(p.name for pattern in ("list*", "objects*", "*.json") for p in FILES.glob(pattern))


def stan_data(name):
    values = read_data_file(FILES / name)
    return conform(values, dict.fromkeys(values, name), DECLARED, "c.yaml")


@pytest.mark.parametrize("name", LISTS)
def test_every_way_of_saving_a_list_gives_the_same_data(name):
    assert stan_data(name) == {name: value for name, (*_, value) in EXPECTED.items()}


@pytest.mark.parametrize("name", ["list.rds", "objects.R"])
@pytest.mark.parametrize(
    ("variable", "words"),
    [
        ("gaps", "'v[2]' is empty or NA"),
        ("when", "holds dates"),
        ("note", "should be a number"),
        ("year", "either its labels or its codes"),
    ],
)
def test_what_is_not_numbers_is_refused_only_if_it_is_declared(name, variable, words):
    assert words in message(conformed, read_data_file(FILES / name)[variable], "real", 1)


def test_code_in_a_workspace_is_never_data():
    values = read_data_file(FILES / "objects.RData")
    assert all("not data" in message(conformed, values[name]) for name in ("helper", "formula"))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("plots.rds", "holds a data frame. Name it under `table`"),
        ("plots.RData", "holds a data frame"),
        ("plots.xlsx", "is a table. Name it under `table`"),
        ("plots.csv.gz", "is a table"),
        ("vector.rds", "does not hold a list with names"),
        ("workspace.RData", "There is one inside 'stan_data'"),
        ("endless.rds", "the limit of 50,000,000 values"),
    ],
)
def test_a_file_that_is_not_a_list_of_data_is_told_apart(name, words):
    assert words in message(stan_data, name)


DRAWS = sorted(path.name for path in FILES.glob("draws*") if "weighted" not in path.name)


@pytest.mark.parametrize("name", DRAWS)
def test_every_form_of_draws_gives_the_same_chains(name):
    chains = [{k: v.tolist() for k, v in chain.items()} for _, chain in read_chains([FILES / name])]
    assert chains == [
        {"lp__": [-x / 2 for x in xs], "x[1]": list(xs), "m[1,2]": [-x / 8 for x in xs]}
        for xs in (range(101, 106), range(201, 206))
    ]


TABLE = (FILES / "draws_bare.csv").read_text()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE[: TABLE.rindex("\n", 0, -1) + 1], "from 4 to 5 draws, so it may be cut short"),
        (TABLE[:-9], "in the middle of a row"),
        (TABLE + TABLE.partition("\n")[2], "repeats or lacks an .iteration"),
        (TABLE.replace("lp__", "lp_approx__"), "an approximation"),
        (TABLE.replace(",101,", ",x,"), "'x[1]' is not numbers"),
        ("lp__,x,.chain\n0,1,1\n0,2,1\n", "lp__ is always 0"),
        ("x,.chain\n", "holds no draws"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_table_of_draws_that_is_not_whole_mcmc_is_refused(tmp_path, text, words):
    (tmp_path / "r.csv").write_text(text)
    assert words in message(read_chains, [tmp_path / "r.csv"])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("draws_weighted.rds", "weighted"),
        ("list.rds", "posterior::as_draws_df"),
        ("plots.xlsx", "not read, or is damaged. `reference` takes"),
    ],
)
def test_a_saved_object_that_is_not_mcmc_draws_is_refused(name, words):
    assert words in message(read_chains, [FILES / name])
