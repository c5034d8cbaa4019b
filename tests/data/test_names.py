"""Names of species, sites and groups are matched by one rule."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymc_gompertz as pg
from pymc_gompertz.data.names import name_key
from pymc_gompertz.data.species import split_species
from pymc_gompertz.data.totals.groups import make_groups
from tests.support.files import CASES, read


def test_what_counts_as_a_spelling():
    alike = ["Black-headed gull", "black headed  Gull", "BLACK_HEADED_GULL", "Blackheaded gull"]
    assert len(set(map(name_key, alike))) == 1
    assert name_key("St. Mary's 2") == name_key("st marys2")
    for name in ("Larus sp", "Mere (north)", "plot 3"):
        assert name_key(name) == name_key(f"{name}.") == name_key(f"{name} ,")
    apart = ["plot 1-2", "plot 12", "plot 1.2", "-1", "1", "N-", "N", "N'", "Å", "A", ".", ""]
    assert len(set(map(name_key, apart))) == len(apart)


def test_a_stop_after_the_site_of_one_visit():
    events = pd.read_csv(CASES / "dwc_event.csv")
    events.loc[0, "locationID"] += "."
    data = pg.read_counts(CASES / "dwc_occurrence.csv", surveys=events, time_step="year")
    assert list(data.site) == ["lake", "marsh"]
    assert data.counts[0, 0] == 28


@pytest.mark.parametrize("surveys", [None, "self"])
@pytest.mark.parametrize("name", ["Tawny owl", "Tawny Owl", "tawny-owl"])
def test_a_species_spelt_twice(name, surveys):
    data = pg.read_counts(CASES / "spelt_twice.csv", where={"species": name}, surveys=surveys)
    assert_array_equal(data.counts, [8] * 12)


@pytest.mark.parametrize("listed", [False, True])
def test_a_site_spelt_twice(listed):
    path = CASES / "site_spelt_twice.csv"
    visits = pd.read_csv(path).query("species == 'tit'")[["date", "site"]] if listed else "self"
    data = pg.read_counts(path, where={"species": "owl"}, surveys=visits)
    assert list(data.site) == ["Mill pond", "Oak wood"]
    assert_array_equal(data.counts, 8)
    one = pg.read_counts(path, where={"species": "owl", "site": "Mill pond"}, surveys=visits)
    assert_array_equal(one.counts, [8] * 6)
    scheme = split_species(path, None, {}, {"surveys": visits})
    assert_array_equal(scheme.get(0).counts, np.full((2, 6), 8))


def test_codes_that_are_counted_side_by_side_stay_apart():
    text = "year,species,count\n" + "".join(f"{y},PP,30\n{y},Pp,7\n" for y in range(2001, 2006))
    assert_array_equal(read(text, where={"species": "Pp"}).counts, 7)
    assert list(read(text).site) == ["PP", "Pp"]
    with pytest.warns(pg.GompertzWarning, match="kept apart: species 'PP' and 'Pp'"):
        read(text, repeats="sum")


@pytest.mark.parametrize("slip", ["Tawney owl", "Tawny owls", "Tawny owl (male)"])
def test_a_slip_in_the_name_that_is_chosen_is_warned_of(slip):
    text = (CASES / "spelt_twice.csv").read_text().replace("Tawny Owl", slip)
    with pytest.warns(pg.GompertzWarning, match=f"also has '{re.escape(slip)}'"):
        read(text, where={"species": "Tawny owl"}, surveys="self")
    rows = "".join(f"{y},Long Meadow {x},30\n" for y in range(2001, 2006) for x in "AB")
    assert read("year,site,count\n" + rows, where={"site": "Long Meadow A"}).n_times == 5


def test_arrays_weights_and_groups_follow_the_rule():
    site = ["Mill pond", "Mill Pond", "Mill pond", "Oak wood", "Oak wood", "oak-wood"]
    data = pg.CountData([5, 6, 7, 8, 9, 10], time=[1, 2, 3] * 2, site=site)
    assert list(data.site) == ["Mill pond", "Oak wood"]
    assert_array_equal(data.select("OAK WOOD").counts, [8, 9, 10])
    assert list(make_groups(data, weights={"oak wood": 3, "MILL POND": 2}).weights) == [2, 3]


def test_rows_of_a_wide_table_that_take_turns_are_named():
    with pytest.warns(pg.GompertzWarning, match="'Mill pond' and 'Mill Pond'"):
        read("site,2001,2002,2003\nMill pond,10,11,\nMill Pond,,,12\nOak,14,15,16\n")
