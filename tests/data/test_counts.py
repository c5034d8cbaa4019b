import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import pymc_gompertz as pg
from pymc_gompertz.data.counts import as_count_data

NAN = np.nan


@pytest.mark.parametrize(
    "given",
    [
        [3, None, 0, 7],
        (3.0, NAN, 0.0, 7.0),
        ["3", "NA", "0", "7"],
        np.ma.masked_equal([3, -1, 0, 7], -1),
        np.array([[3, NAN, 0, 7]], dtype=np.float32),
        pd.Series([3, pd.NA, 0, 7], dtype="Int64"),
        pd.Series([7, 3, 0], index=[2003, 2000, 2002]),
        {2000: 3, 2002: 0, 2003: 7},
        {"year": [2000, 2002, 2003], "count": [3, 0, 7]},
        pd.DataFrame({"wrens": [3, 0, 7]}, index=[2000, 2002, 2003]),
        pd.DataFrame({"count": [3, NAN, 0, 7]}),
        xr.DataArray([3, 0, 7], coords={"year": [2000, 2002, 2003]}),
    ],
)
def test_every_container_gives_the_same_series(given):
    data = as_count_data(given)
    assert_array_equal(data.counts, [3, NAN, 0, 7])
    assert (data.site, data.n_sites, data.n_times, data.has_effort) == (None, 1, 4, False)
    assert data.covariates.shape == (4, 0)


def test_every_container_gives_the_same_sites():
    long = pd.DataFrame(
        {"site": list("aaabbb"), "year": [2000, 2001, 2002] * 2, "count": [1, 2, 3, 0, 0, 0]}
    )
    series = long.set_index(["site", "year"])["count"]
    forms = [long, series, series.unstack("year"), series.unstack("site"), series.to_xarray().T]
    flat = pg.CountData(long["count"], time=long["year"], site=long["site"])
    for data in [*map(pg.CountData, forms), flat, pg.CountData(flat.to_frame())]:
        assert_array_equal(data.counts, [[1, 2, 3], [0, 0, 0]])
        assert (list(data.site), list(data.time)) == (["a", "b"], [2000, 2001, 2002])


def test_it_is_immutable_and_independent_of_its_input():
    given = np.array([1.0, 2.0, 3.0])
    data = pg.CountData(given, effort=given, covariates=given)
    given[0] = 9
    for twin in (data, pickle.loads(pickle.dumps(data)), copy.deepcopy(data)):
        for array in (twin.counts, twin.effort, twin.covariates):
            assert array.flat[0] == 1
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 5
        with pytest.raises(AttributeError):
            twin.counts = given


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([0, 0, 0, 0], {}, "All counts are zero"),
        ([[0, 0], [0, 0]], {}, "All counts are zero"),
        ([1, NAN, 2], {}, "Fewer than 3"),
        ([1, 2.5, 3], {"time": [7, 8, 9]}, r"index 1 \(time '8'\) is 2.5"),
        ([1, 1e12 + 0.5, 3], {}, "not a whole number"),
        ([[1, 2], [3, -1]], {}, r"index \(1, 1\) is -1"),
        ([1, np.inf, 3], {}, "limit"),
        ([1, 10**400, 3], {}, "limit"),
        ([True, False, True], {}, "not a number"),
        ([[1, 2, 3], [1, 2]], {}, "differ in length"),
        ([[1], [2], [3]], {}, "3 sites at one time"),
        (np.ones((2, 2, 2)), {}, "site x time"),
        ([], {}, "shape"),
        (None, {}, "array of numbers"),
        ("counts.csv", {}, "read_counts"),
        ([1, 2, 3], {"time": [1, 2]}, "3 labels"),
        ([1, 2, 3], {"time": [1, 2, 2]}, "index 1 .*, index 2"),
        ([1, 2, 3], {"time": [1, NAN, 3]}, "index 1 is empty"),
        ([1, 2, 3], {"site": list("aab")}, "need time="),
        ([[1, 2], [3, 4]], {"site": ["a", "a"]}, "'a' is given twice"),
        ([1, 2, 3], {"effort": [1, 2]}, "shape"),
        ([1, 2, 3], {"effort": [1, 0, 1]}, "index 1 is 0"),
        ([1, 2, 3], {"effort": [1, NAN, 1]}, "index 1 is missing"),
        ([1, 2, 3], {"effort": -1}, "negative"),
        ([1, 2, 3], {"covariates": {"x": [1, np.inf, 2]}}, "not finite"),
        (pd.Series([1, 2, 3], [5, 6, 7]), {"effort": pd.Series([1, 2, 3], [6, 7, 8])}, "index of"),
    ],
)
def test_bad_input_is_refused_with_its_cause(counts, options, message):
    with pytest.raises(pg.DataError, match=message):
        pg.CountData(counts, **options)


def test_unfittable_series_pass_only_on_request():
    empty = pg.CountData([[1, 2, 3], [0, 0, NAN]], site=["a", "b"]).select("b")
    assert_array_equal(as_count_data(empty, fittable=False).counts, [0, 0, NAN])
    assert_array_equal(as_count_data([0], fittable=False).counts, [0])
    with pytest.raises(pg.DataError, match="Fewer than 3"):
        as_count_data(empty)


def test_no_effort_is_a_gap_and_gaps_get_the_sites_median_effort():
    data = pg.CountData(
        [[1, 0, 2, NAN, 3], [5, 5, 5, 5, 5], [NAN] * 5],
        effort=[[1, 0, 2, NAN, 9], [50] * 5, [NAN] * 5],
    )
    assert_array_equal(data.counts[0], [1, NAN, 2, NAN, 3])
    assert_array_equal(data.effort[[0, 2]], [[1, 2, 2, 2, 9], [50] * 5])


def test_series_are_matched_by_label_and_covariates_reach_absent_years():
    counts = pd.Series([5, 6, 7], index=[2003, 2000, 2001])
    by_year = pd.Series([1.0, 2, 3, 4, 5], index=range(2000, 2005), name="rain")
    data = pg.CountData(counts, effort=by_year[::-1], covariates=by_year.to_frame())
    assert_array_equal(data.effort, [1, 2, 2, 4])
    assert_array_equal(data.covariates[:, 0], [1, 2, 3, 4])
    one = pg.CountData([[1, 2, 3], [4, 5, 6]], covariates={"x": [[7], [8]]}).select(1)
    assert_array_equal(one.covariates[:, 0], [8, 8, 8])


def test_redstart():
    data = pg.datasets.redstart()
    assert (data.time[0], data.time[-1], data.counts.sum()) == (1966, 1995, 229)


def test_a_column_of_a_long_table_goes_by_row_though_the_times_are_0_1_2():
    column = pd.Series([1.0, 2, 3, 4, 5, 6], name="rain")
    flat = {"time": [0, 1, 2] * 2, "site": [*"aaabbb"]}
    data = pg.CountData([5, 6, 7, 8, 9, 4], **flat, effort=column, covariates=column)
    assert data.effort.ravel().tolist() == data.covariates.ravel().tolist() == column.tolist()
