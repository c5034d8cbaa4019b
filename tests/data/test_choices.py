"""Which columns and rows the reader takes, and that it says so."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymc_gompertz as pg
from tests.support.files import CASES, read

NAN = np.nan

YEARS = (2011, 2012, 2013)


@pytest.mark.parametrize("count", [None, "X*.count", "count"])
def test_observer_numbers_are_not_birds(count):
    data = pg.read_counts(CASES / "observer_ids.csv", count=count)
    visits = pd.read_csv(CASES / "observer_ids.csv").filter(like="count").to_numpy()
    assert_array_equal(data.counts, visits[:, ::2] + visits[:, 1::2])
    assert_array_equal(data.effort, 2)
    assert "Not used: 'X2011.observer' to 'X2016.observer'" in repr(data)
    with pytest.raises(pg.DataError, match="several sets"):
        pg.read_counts(CASES / "observer_ids.csv", count="X2*")


@pytest.mark.parametrize(
    "form", ["y{y}_{v}", "{y}.{v}", "count{v}_{y}", "{y} visit {v}", "wren.{y}.{v}", "N_{y}_v{v}"]
)
def test_a_column_for_each_visit(form):
    names = [form.format(y=y, v=v) for y in YEARS for v in (1, 2)]
    head = ",".join(
        ["site", *names, *(f"recorder{y}" for y in YEARS), *(f"hours{y}" for y in YEARS)]
    )
    text = head + "\na,10,20,30,,50,60,7,7,8,1,2,3\n"
    data = read(text)
    assert_array_equal([data.counts, data.effort], [[30, 30, 110], [2, 1, 2]])
    assert list(read(text, effort="hours*").effort) == [2, 2, 6]
    with pytest.raises(pg.DataError, match="duplicate"):
        read(text + text.split("\n")[1], site="site")


def test_months_and_seasons_as_r_renames_them():
    months = [f"X2011.{m:02}" for m in range(1, 13)]
    assert read(f"site,{','.join(months)}\na{',5' * 12}\n").n_times == 12
    assert read("site,X1998.99,X1999.00,X2000.01\na,5,6,7\n").time[1] == "1999/00"


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ([f"observer{y}" for y in YEARS], "No set of columns is named like the counts"),
        ([f"sp{k}_{y}" for y in YEARS for k in (1, 2)], "'sp1_2011', 'sp2_2011'"),
        ([f"{x}{y}" for x in ("adults", "young") for y in YEARS], "'adults2011', 'young2011'"),
        ([x.format(y) for x in ("who{}", "b{}_1_2") for y in YEARS], "'b2011_1_2'"),
    ],
)
def test_a_choice_of_columns_that_would_change_the_answer_is_refused(head, message):
    with pytest.raises(pg.DataError, match=message):
        read(f"site,{','.join(head)}\na{',5' * len(head)}\n")


def test_a_long_table_does_not_count_its_observers():
    rows = "".join(f"{y},{y}9,{y % 7}\n" for y in YEARS)
    data = read("year,observer_no,wrens\n" + rows)
    assert list(data.counts) == [y % 7 for y in YEARS]
    assert "Not used: 'observer_no'" in repr(data)
    with pytest.raises(pg.DataError, match="No column is clearly the count"):
        read("year,observer,wind\n" + rows)


def test_a_place_named_total_is_kept():
    data = pg.read_counts(CASES / "total_location.csv")
    assert list(data.site) == ["North beach", "Total", "Spit"]


def long_and_wide(rows):
    wide = pd.DataFrame(rows, columns=["site", *YEARS])
    long = wide.melt("site", var_name="year", value_name="count")
    return [table.to_csv(index=False) for table in (wide, long)]


@pytest.mark.parametrize("name", ["Sum (north)", "Mean (Loch)", "Total Lake", "Grand Sum Bay"])
def test_a_site_is_told_from_a_total_by_its_numbers(name):
    sites = [["a", 10, 20, 30], ["b", 14, 25, 38]]
    for text in long_and_wide([*sites, [name, 40, 45, 9]]):
        assert name in read(text).site
    for values in ([24, 45, 68], [12, 22.5, 34]):
        for text in long_and_wide([*sites, [name, *values]]):
            data = read(text)
            assert list(data.site) == ["a", "b"]
            assert any(note.startswith("Skipped totals") and name in note for note in data.notes)


def test_subtotals():
    rows = [["a", 5, 6, 7], ["b", 5, 6, 8], ["Total (east)", 10, 12, 15], ["c", 7, 7, 7]]
    rows += [["d", 9, 8, 7], ["Total (west)", 16, 15, 14], ["Grand total", 26, 27, 29]]
    for text in long_and_wide(rows):
        assert list(read(text).site) == list("abcd")


def test_a_plain_total_that_does_not_add_up_is_dropped_with_a_warning():
    for text in long_and_wide([["a", 10, 20, 30], ["b", 14, 25, 38], ["Total", 40, 45, 90]]):
        with pytest.warns(pg.GompertzWarning, match="not the sums.*Total"):
            assert list(read(text).site) == ["a", "b"]


def test_columns_named_like_totals():
    data = read("year,a,Sum (north),Total (all)\n1,5,9,14\n2,6,3,9\n3,7,8,15\n", count="*")
    assert "Sum (north)" in data.site


def test_a_label_written_only_on_its_first_row_warns():
    text = "species,year,count\n" + "".join(
        f"{name},1,15\n,2,16\n,3,17\n" for name in ("tit", "wren")
    )
    with pytest.warns(pg.GompertzWarning, match="same as above"), pytest.raises(pg.DataError):
        read(text, where={"species": "wren"})


def test_categories_are_coded_against_a_named_baseline():
    table = pd.read_csv(CASES / "habitat.csv")
    data = pg.read_counts(CASES / "habitat.csv", covariates="habitat")
    assert data.covariate_names == ("habitat_marsh", "habitat_wood")
    assert_array_equal(data.covariates[:, 0], [[0, 1], [0, 0], [1, 0], [0, 0]])
    assert "baseline 'farm'" in repr(data)
    arrays = pg.CountData(
        table["count"], time=table["year"], site=table["site"], covariates=table[["habitat"]]
    )
    assert_array_equal(arrays.covariates, data.covariates)
    table["habitat"] = pd.Categorical(table["habitat"], ["wood", "farm", "marsh"])
    assert "baseline 'wood'" in repr(pg.CountData(table, covariates="habitat"))


def test_categories_by_any_spelling_but_not_numbers_with_a_slip():
    text = "year,count,x\n1,15,none\n2,16,Heavy\n3,17,heavy \n4,,NA\n"
    assert_array_equal(read(text, covariates="x").covariates[:, 0], [1, 0, 0, NAN])
    with pytest.raises(pg.DataError, match="'l2', which is text"):
        read("year,count,x\n1,15,11\n2,16,l2\n3,17,13\n", covariates="x")


def test_one_estimate_among_counts_offers_the_lognormal():
    with pytest.raises(pg.DataError, match=r"126\.5.*lognormal"):
        pg.read_counts(CASES / "one_estimate.csv")
