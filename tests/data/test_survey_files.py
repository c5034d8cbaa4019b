"""Real files, against plain pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymc_gompertz as pg
from tests.support.reference import portal, reference_series


@pytest.mark.parametrize(
    "name",
    [
        *("songsparrow", "parus", "wilddogs", "graywhales", "polio", "stable_herd"),
        *("gpdd_65_dunnock", "gpdd_9371_lynx"),
    ],
)
def test_files_that_need_no_option(shared, name):
    data = pg.read_counts(shared / f"data/{name}.csv")
    expected = reference_series(name.split("_")[-1] if "gpdd" in name else name)
    assert_array_equal(data.counts, expected.counts)
    assert data.time.equals(expected.time)


@pytest.mark.parametrize(
    ("file", "column"),
    [
        ("gpdd_1871_pink_salmon.csv", "PopulationUntransformed"),
        ("isleRoyal.csv", "Moose"),
        ("rodents_controls.csv", "NA"),
    ],
)
def test_files_with_several_counts(shared, file, column):
    path = shared / "data" / file
    with pytest.raises(pg.DataError, match=f"could be the count.*'{column}'"):
        pg.read_counts(path)
    assert_array_equal(pg.read_counts(path, count=column).counts, pd.read_csv(path)[column])


def test_portal(shared):
    data = pg.read_counts(shared / "data/portal_plots_annual.csv", count="PP", effort="effort")
    expected = portal(shared, "PP")
    assert_array_equal([data.counts, data.effort], [expected.counts, expected.effort])
    assert list(data.site) == list(range(1, 25))


def test_tits(shared):
    data = pg.read_counts(shared / "data/tits.txt")
    table = pd.read_csv(shared / "data/tits.txt", sep="\t")
    assert_array_equal(data.counts, table.filter(regex=r"^y\d"))
    assert list(data.site) == list(table["site"])


def test_skylark(shared):
    path, columns = shared / "data/skylark.dat", {"site": 1, "time": 2, "count": 3}
    with pytest.warns(pg.GompertzWarning, match="missing=999"):
        pg.read_counts(path, **columns)
    expected = np.loadtxt(path)[:, 2].reshape(55, 8)
    expected[expected == 999] = np.nan
    assert_array_equal(pg.read_counts(path, **columns, missing=999).counts, expected)


def test_hamilton(shared):
    path = shared / "data/hamilton_cbc.csv"
    expected = pd.read_csv(path).pivot(index="species", columns="year", values="how_many_counted")
    with pytest.warns(pg.GompertzWarning, match="'total_hours' looks like effort, and changed"):
        data = pg.read_counts(path)
    assert_array_equal(data.counts, expected.reindex(columns=range(1921, 2018)))
    with pytest.raises(pg.DataError, match=r"row 201, column 'total_hours'.*text"):
        pg.read_counts(path, effort="total_hours")


@pytest.mark.parametrize("count", [None, "*", "PugetSound"])
def test_log_counts_are_refused(shared, count):
    with pytest.raises(pg.DataError, match='log counts, kind="log"'):
        pg.read_counts(shared / "data/harborSeal.csv", count=count)
