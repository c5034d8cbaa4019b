"""Every species of a table. Counts near a million, on exact lines, have known answers."""

import gc
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pymc_gompertz as pg
from pymc_gompertz.analysis.scheme import row
from tests.support.whole_schemes import many_species

pytestmark = pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")

QUICK = {"draws": 60, "tune": 100, "chains": 1, "random_seed": 1, "cores": 1}
TABLES = ("trends", "indices", "status", "red_list")
YEARS = np.arange(2001, 2014)
AREAS = {"a": 1, "b": 1, "c": 1, "d": 4}
RATES = {("Lark", "farm"): -10, ("Lark", "wood"): 0, ("Wren", "farm"): 3, ("Wren", "wood"): 3}


def exact():
    rows = [
        (species, site, zone, area, year, round(1e6 * (1 + rate / 100) ** (year - 2001)))
        for (species, zone), rate in RATES.items()
        for site, area in AREAS.items()
        if (site == "d") == (zone == "wood")
        for year in YEARS
    ]
    return pd.DataFrame(rows, columns=["bird", "site", "zone", "area", "year", "count"])


def small(**options):
    return many_species(0, 3, 4, 8, **options)[0]


def assert_same(one, other):
    for name in TABLES:
        assert_frame_equal(getattr(one, name), getattr(other, name))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    out = tmp_path_factory.mktemp("scheme")
    options = {"by": "zone", "weights": "area", "generation_time": {"LARK": 2}, "out": out}
    with pytest.warns(pg.GompertzWarning) as caught:
        result = pg.fit_scheme(exact(), species="bird", **options, **QUICK)
    assert any(
        "no generation time, and so no Red List change: 'Wren'" in str(x.message) for x in caught
    )
    return result, out


def test_each_species_group_and_period_has_its_trend(fitted):
    trends = fitted[0].trends.set_index(["species", "group", "period"])
    assert list(trends.index) == [
        (species, group, period)
        for species in ("Lark", "Wren")
        for group in ("all", "farm", "wood")
        for period in ("2001..2013", "2004..2013")
    ]
    for (species, zone), rate in RATES.items():
        assert_allclose(trends.loc[species].loc[zone, "percent_per_year"], rate, atol=0.05)
    total = 3 * 0.9 ** np.arange(13) + 4
    expected = [100 * np.expm1(np.polyfit(YEARS[k:], np.log(total[k:]), 1)[0]) for k in (0, 3)]
    assert_allclose(trends.loc["Lark"].loc["all", "percent_per_year"], expected, atol=0.05)
    index = fitted[0].indices.query("species == 'Lark' and group == 'all'")
    assert_allclose(index["total"], 1e6 * total, rtol=0.01)
    assert set(index["direction"]) == {"falling"}
    assert_allclose(fitted[0].draws("lark").median(), total / 7, rtol=0.01)


def test_only_species_with_a_generation_time_get_a_red_list_change(fitted):
    changes = fitted[0].red_list.set_index(["species", "group"])
    assert list(changes.index) == [("Lark", group) for group in ("all", "farm", "wood")]
    assert_allclose(changes["percent_change"][1:], [100 * (0.9**10 - 1), 0], atol=2)


def test_the_folder_holds_all_that_the_result_does(fitted):
    result, out = fitted
    assert_same(again := pg.read_scheme(out), result)
    assert_frame_equal(again.draws("Wren", "farm"), result.draws("Wren", "farm"))
    for name in TABLES:
        stored = pd.read_csv(out / f"{name}.csv", keep_default_na=False)
        assert_frame_equal(stored, getattr(result, name), check_dtype=False)
    indicator = pd.read_csv(out / "indicator.csv").query("group == 'farm'")
    assert_allclose(indicator["index"], (0.9 * 1.03) ** (np.arange(13) / 2), rtol=0.01)
    with pytest.raises(pg.DataError, match=r"no index for 'sea'\. Its groups are 'all', 'farm'"):
        result.draws("Wren", "sea")


def test_the_result_is_the_same_in_any_order_and_on_any_workers():
    table, options = small(), QUICK | {"by": "region"}
    expected = pg.fit_scheme(table, **options)
    with ThreadPoolExecutor(2) as executor:
        shuffled = table.sample(frac=1, random_state=1)
        assert_same(
            pg.fit_scheme(shuffled, **options | {"cores": None}, executor=executor), expected
        )
    alone = pg.fit_scheme(table, where={"species": "species 002"}, **options)
    assert_frame_equal(alone.draws("species 002"), expected.draws("species 002"))


@pytest.mark.parametrize("layout", ["by year", "by species", "sightings", "with visits", "spelt"])
def test_other_layouts_of_the_same_counts_give_the_same_draws(layout):
    table, options = small().drop(columns="region"), {}
    table.loc[(table["species"] == "species 001") & (table["site"] == 2), "count"] = 0
    other = table.copy()
    if layout == "by year":
        other = table.pivot(index=["species", "site"], columns="year", values="count").reset_index()
    elif layout == "by species":
        other = table.pivot(index=["site", "year"], columns="species", values="count").reset_index()
        options = {"count": ["species 001", "species 002", "species 003"]}
    elif layout == "spelt":
        other.loc[::4, "species"] = other["species"][::4].str.upper().str.replace(" ", "  ")
    else:
        visits = table[["site", "year"]].drop_duplicates()
        other = table[table["count"] > 0]
        assert len(other[["site", "year"]].drop_duplicates()) == len(visits)
        options = {"surveys": "self" if layout == "sightings" else visits}
    expected, found = pg.fit_scheme(table, **QUICK), pg.fit_scheme(other, **options, **QUICK)
    assert_frame_equal(found.trends, expected.trends)
    assert list(found.status["n_sites"]) == [3, 4, 4]


def test_a_scarce_damaged_or_failing_species_stops_nothing(monkeypatch, tmp_path):
    table = many_species(0, 6, 4, 8)[0].astype({"count": object})
    rows = [table.index[table["species"] == f"species 00{k}"] for k in range(1, 7)]
    table.loc[[*rows[0], *rows[1]], "count"] = 0
    table.loc[rows[1][:4], "count"] = 1
    table.loc[rows[2][3], "count"] = "about 5"
    table = table.drop(rows[3][table["site"][rows[3]] > 1])
    real = row.fit_trend

    def fit_trend(data, **options):
        if np.nansum(data.counts) == table["count"][rows[4]].sum():
            raise ZeroDivisionError("planted")
        return real(data, **options)

    monkeypatch.setattr(row, "fit_trend", fit_trend)
    with pytest.warns(pg.GompertzWarning, match="4 of the 6 species have no results"):
        status = pg.fit_scheme(table, by="region", out=tmp_path, **QUICK).status["status"]
    expected = ["found at 0 of", "add up to 4", "'about 5'", "ok", "ZeroDivisionError", "ok"]
    assert all(map(str.__contains__, status, expected)), status.tolist()
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The indicator leaves out" in page and "ZeroDivisionError: planted" in page

    fitted_again = []
    monkeypatch.setattr(row, "fit_trend", lambda x, **k: fitted_again.append(x) or real(x, **k))
    assert pg.fit_scheme(table, by="region", out=tmp_path, **QUICK).status["status"][4] == "ok"
    assert len(fitted_again) == 1


def test_a_late_species_has_only_its_own_part_of_each_period():
    table = small().query("species != 'species 003' or year > 2004")
    options = {"periods": [(2001, 2004), (2003, None)], "base": 2002}
    scheme = pg.fit_scheme(table, **options, **QUICK)
    late = scheme.trends.query("species == 'species 003'")
    assert late[["period", "start", "end"]].values.tolist() == [["2003..2008", 2005, 2008]]
    assert "no trend for 2001..2004" in (said := scheme.status["warning"][2]) and "base" in said
    ones = scheme.indices.query("index_lower == index_upper")
    assert ones["time"].tolist() == [2002, 2002, 2005]


@pytest.mark.parametrize("labels", ["{}-06-01", "{}/{:02}"])
def test_dates_and_seasons_survive_the_journal(labels, tmp_path):
    table = small()
    table["year"] = [labels.format(year, year - 1999) for year in table["year"]]
    scheme = pg.fit_scheme(table, out=tmp_path, base=table["year"][1], **QUICK)
    assert_same(pg.read_scheme(tmp_path), scheme)
    times = pg.read_counts(table, where={"species": "species 001"}, site="site").time
    assert list(pg.multi_species_indicator(tmp_path).index.index) == list(times)
    assert list(scheme.indices["time"][:8]) == list(times)


def test_detection_and_observers_reach_each_species():
    table = exact().query("zone == 'farm' and bird == 'Wren'").drop(columns=["zone", "area"])
    new = table["year"] > table["site"].map({"a": 2004, "b": 2007, "c": 2010})
    table = table.assign(net=np.where(new, "new", "old"), count=table["count"] // (1 + new))
    table["who"] = np.where(table["year"] % 2, "Ann", "Bo")
    options = QUICK | {"species": "bird", "detection": "net", "observer": "who", "tune": 500}
    assert_allclose(pg.fit_scheme(table, **options).trends["percent_per_year"], 3, atol=0.3)


def test_a_stopped_run_resumes_and_another_is_refused(tmp_path):
    table, options = small(), QUICK | {"out": tmp_path, "random_seed": None}
    expected = pg.fit_scheme(table, **options)
    first = expected.draws("species 001")
    lines = (journal := tmp_path / "journal.jsonl").read_bytes().splitlines(keepends=True)
    assert json.loads(lines[0])["format_version"] == 1
    journal.write_bytes(b"".join(lines[:3]) + lines[3][:50])
    assert pg.read_scheme(tmp_path).status["status"][2] == "Not fitted yet."
    min((tmp_path / "draws").iterdir()).unlink()
    assert_same(pg.fit_scheme(table, **options), expected)
    assert_frame_equal(expected.draws("species 001"), first)

    changes = [{"prob": 0.9}, {"by": "region"}, {"generation_time": 3}, {"periods": (2002, 2005)}]
    for change in changes:
        with pytest.raises(pg.DataError, match="Cannot resume"):
            pg.fit_scheme(table, **options | change)
    with pytest.raises(pg.DataError, match="other data"):
        pg.fit_scheme(table.assign(count=table["count"] + 1), **options)
    with pytest.raises(pg.DataError, match="journal of a pymc_gompertz scheme"):
        pg.fit_many([[3, 5, 4, 6]], method="mle", out=tmp_path)
    pg.fit_scheme(table, **options, overwrite=True)
    assert len(list((tmp_path / "draws").iterdir())) == 3
    with pytest.raises(pg.DataError, match="are gone"):
        expected.draws("species 001")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"species": None}, "No one column is clearly the species"),
        ({"by": "count"}, "one value for each site"),
        ({"weights": {"a": 1}}, "no value for site 'b'"),
        ({"periods": [(1990, 2005)]}, "not among the times"),
        ({"generation_time": "area"}, "Give each species one value"),
        ({"generation_time": {"Wren": -1}}, "generation time of 'Wren' must be"),
        ({"criterion": "A3"}, "needs generation_time"),
        ({"family": "binomial"}, "family must be"),
        ({"site": "zone"}, "duplicate counts"),
    ],
)
def test_a_mistake_is_refused_before_any_fit(options, message, monkeypatch):
    monkeypatch.setattr(row, "_fit", pytest.fail)
    with pytest.raises(ValueError, match=message):
        pg.fit_scheme(exact(), **{"species": "bird"} | options)


def test_no_fit_outlives_its_species():
    def arrays():
        return sum(type(x) is xr.Variable for x in gc.get_objects())

    table = many_species(1, 2, 6, 8)[0]
    gc.collect()
    gc.disable()
    try:
        before = arrays()
        pg.fit_scheme(table, **QUICK)
        assert arrays() == before
    finally:
        gc.enable()
