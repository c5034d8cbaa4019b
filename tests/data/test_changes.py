"""Warnings of months and methods that changed, and their silence where nothing did."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pymc_gompertz as pg
from tests.support.files import CASES, read

MONTHS = pd.read_csv(CASES / "months_uneven.csv")
DATED = MONTHS.assign(date=pd.to_datetime(MONTHS[["year", "month"]].assign(day=9)))
METHODS = pd.read_csv(CASES / "method_change.csv")
SUMMED = {"time": "year", "repeats": "sum"}


def warns(table, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pg.read_counts(table, **options)
    return any("detection" in str(w.message) for w in caught)


def monthly(n_sites, n_years, months):
    levels = [range(n_sites), range(2000, 2000 + n_years), months]
    index = pd.MultiIndex.from_product(levels, names=["site", "year", "month"])
    return index.to_frame(index=False).assign(count=20)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (MONTHS, SUMMED),
        (MONTHS.query("site == 'Ness'"), SUMMED),
        (MONTHS, {"time": "year", "surveys": "self"}),
        (MONTHS, {"time": "year", "surveys": MONTHS.drop(columns="count")}),
        (MONTHS, {"time": ["year", "month"], "time_step": "year", "repeats": "sum"}),
        (DATED[["site", "date", "count"]], {"time_step": "year", "repeats": "sum"}),
        (DATED[["site", "date", "count"]], {"time_step": "year", "surveys": "self"}),
        (DATED.drop(columns="month"), SUMMED),
    ],
)
def test_adding_up_months_that_changed_warns(table, options):
    message = "months changed.*month '1' has 100% .* before '2014'.*detection=\"month\""
    with pytest.warns(pg.GompertzWarning, match=message):
        pg.read_counts(table, **options)


def test_visit_columns_whose_months_changed_warn():
    numbered = MONTHS.assign(visit=MONTHS.groupby(["site", "year"]).cumcount() + 1)
    wide = numbered.pivot(index="site", columns=["year", "visit"])
    wide.columns = [f"{name}_{year}_{visit}" for name, year, visit in wide.columns]
    assert warns(wide)
    assert not warns(wide, detection="month")


@pytest.mark.parametrize("name", ["method", "Gear", "samplingProtocol", "trap_type"])
@pytest.mark.parametrize("options", [{}, {"surveys": "self"}, {"where": {"site": "Hazel"}}])
def test_an_unused_method_that_changed_warns(name, options):
    with pytest.warns(pg.GompertzWarning, match=f'changed over time.*detection="{name}"'):
        pg.read_counts(METHODS.rename(columns={"method": name}), **options)


def test_a_new_method_in_the_last_year_warns():
    assert warns(METHODS.query("site == 'Hazel' and year <= 2018"))


def test_months_dropped_lately_at_many_sites_warn():
    table = monthly(30, 12, [1, 2, 11, 12]).query("year < 2010 or month > 1")
    assert warns(table.sample(frac=0.8, random_state=0), **SUMMED)


def test_nothing_to_correct_is_no_warning():
    assert not warns(METHODS, detection="method")
    assert not warns(METHODS, where={"method": "drone"})
    assert not warns(MONTHS, time="year", detection="month", repeats="sum")
    by_site = METHODS.assign(method=np.where(METHODS["site"] < "C", "drone", "ground"))
    assert not warns(by_site.query("method == 'ground' or year > 2014"))
    days = pd.DataFrame({"date": pd.date_range("2001-03-05", periods=140), "count": 20})
    assert not warns(days, time_step="week", repeats="sum")
    # One month in twelve is too little to matter.
    assert not warns(monthly(30, 12, range(1, 13)).query("year < 2006 or month > 1"), **SUMMED)


@pytest.mark.parametrize(("n_sites", "together"), [(1, False), (20, False), (20, True)])
def test_months_missed_at_random_rarely_warn(n_sites, together):
    table, alarms = monthly(n_sites, 15, [1, 2, 11, 12]), 0
    for seed in range(60):
        draws = np.random.default_rng(seed).random(60 if together else len(table))
        alarms += warns(table[np.resize(draws, len(table)) > 0.25], **SUMMED)
    assert alarms <= 3


def test_methods_mixed_at_random_rarely_warn():
    gears = (np.random.default_rng(seed).choice(["net", "trap"], 96) for seed in range(60))
    assert sum(warns(METHODS.assign(method=gear)) for gear in gears) <= 3


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        ("year,month,count\n2001,1,5\n2001,9,6\n2002,1,7\n", {"time": "year"}, 'detection="month"'),
        ("year,gear,count\n2001,a,5\n2001,b,6\n2002,a,7\n", {}, 'detection="gear"'),
        ("year,observer,count\n2001,a,5\n2001,b,6\n2002,a,7\n", {}, 'observer="observer"'),
        (
            "date,count\n2001-01-20,5\n2001-09-20,6\n2002-01-20,7\n",
            {"time_step": "year"},
            'detection="month"',
        ),
    ],
)
def test_the_refusal_of_duplicates_names_detection_first(text, options, advice):
    with pytest.raises(pg.DataError, match=f'{advice}.*repeats="sum"'):
        read(text, **options)
