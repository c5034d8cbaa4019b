"""Detection columns and observers, and the visits that they keep apart."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import pymc_gompertz as pg
from pymc_gompertz.data.counts import as_count_data, as_survey, has_detection, visits_of
from pymc_gompertz.data.gridding.by_visit import sum_visits
from tests.support.files import CASES, read

NAN = np.nan
TABLE = (
    "site,year,gear,who,hours,count\n"
    "a,2001,trap,7,2,5\n"
    "a,2001,net,12,1,30\n"
    "a,2002,Net,7,3,40\n"
    "a,2003,,,,NA\n"
    "b,2001,net,12,1,8\n"
    "b,2002,trap,12,0,0\n"
    "b,2003,net,7.0,4,9\n"
)
NAMED = {"detection": "gear", "observer": "who", "effort": "hours"}


def rows(data, *names):
    frame = data.to_frame().dropna(subset="count")
    return list(frame[list(names)].itertuples(index=False, name=None))


def scheme(seed):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product(
        [list("abc"), range(2001, 2008), [1, 9, 11]], names=["site", "year", "month"]
    )
    frame = index.to_frame(index=False).sample(frac=0.8, random_state=seed, ignore_index=True)
    n = len(frame)
    return frame.assign(
        gear=rng.choice(["net", "Net", "NET ", "trap"], n),
        wind=rng.integers(0, 3, n) / 2,
        who=rng.choice([3, 20, 100], n),
        hours=rng.integers(1, 5, n) / 4,
        count=np.where(rng.random(n) < 0.1, NAN, rng.poisson(20, n)),
    )


def test_rows_that_differ_are_visits_and_the_grid_holds_their_sums():
    data = read(TABLE, **NAMED)
    visits = visits_of(data)
    assert_array_equal(visits.cell, [0, 0, 1, 3, 5])
    assert_array_equal([visits.counts, visits.effort], [[30, 5, 40, 8, 9], [1, 2, 3, 1, 4]])
    assert list(visits.detection["gear"]) == ["net", "trap", "net", "net", "net"]
    assert list(visits.observer) == ["12", "7", "7", "12", "7"]
    assert list(visits.observer.categories) == ["7", "12"]
    assert_array_equal(data.counts, [[35, 40, NAN], [8, NAN, 9]])
    assert_array_equal(data.effort[data.observed], [3, 3, 1, 4])
    assert "4 counts from 5 visits" in repr(data) and "detection gear, 2 observers" in repr(data)
    assert "'gear' is categories: 'net', 'trap'" in repr(data)


def test_effort_is_the_number_of_visits_only_if_a_time_has_several():
    data = pg.read_counts(CASES / "months_uneven.csv", time="year", detection="month")
    assert_array_equal(data.effort, [[1] * 6 + [3] * 6] * 3)
    assert_array_equal(visits_of(data).effort, np.ones(72))
    assert not pg.read_counts(CASES / "method_change.csv", detection="method").has_effort
    assert not has_detection(pg.read_counts(CASES / "decline.csv"))


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("x", [True, False, True, True], [1.0, 0.0, 1.0, 1.0]),
        ("x", ["TRUE", "false", "TRUE", "TRUE"], [1.0, 0.0, 1.0, 1.0]),
        ("x", [3, 1, "2.5", 1], [3.0, 1.0, 2.5, 1.0]),
        ("x", ["none", "big  net", "Big net", "Big net"], ("Big net", "none")),
        ("x", pd.Categorical([10, 2, 10, 1]), ("1", "2", "10")),
        ("x", pd.Categorical(list("abab"), list("cba")), ("b", "a")),
        ("Month", [11, 2, 11, 9], ("2", "9", "11")),
        ("month", ["11.0", "2.0", "11.0", "02"], ("2", "11")),
        ("month", ["Nov", "February", "11", "nov"], ("February", "nov")),
        ("month", pd.Categorical(["Nov", "Apr", "Jan", "Jan"]), ("Jan", "Apr", "Nov")),
    ],
)
def test_what_a_column_is_taken_as(name, values, expected):
    frame = pd.DataFrame({"year": range(2001, 2005), "count": [5, 6, 7, 8], name: values})
    for data in (
        pg.CountData(frame, time="year", detection=name),
        pg.CountData([5, 6, 7, 8], detection={name: values}),
    ):
        found = visits_of(data).detection[name]
        if isinstance(expected, tuple):
            assert (tuple(found.categories), found.ordered) == (expected, False)
        else:
            assert found.dtype == float and list(found) == expected
        assert f"is {'categories' if isinstance(expected, tuple) else 'numbers'}" in repr(data)


def test_the_users_own_order_is_kept():
    months = pd.Categorical(["Jan", "Oct", "Jan"], ["Oct", "Jan"], ordered=True)
    found = visits_of(pg.CountData([5, 6, 7], detection={"month": months})).detection["month"]
    assert (list(found.categories), found.ordered) == (["Oct", "Jan"], True)


def test_months_come_from_dates():
    dates = ["2001-04-05", "2001-06-20", "2002-04-07", "2003-04-02", "2003-06-11"]
    frame = pd.DataFrame({"date": pd.to_datetime(dates), "count": [5, 6, 7, 8, 9]})
    parts = frame.assign(year=frame["date"].dt.year, month=frame["date"].dt.month)
    wide = pd.DataFrame([["a", 5, 6, 7, 8, 9]], columns=["site", *dates])
    for table, time in ((frame, None), (parts, ["year", "month"]), (wide, None)):
        data = pg.read_counts(table, time=time, time_step="year", detection="month")
        assert rows(data, "month", "count") == [("4", 5), ("6", 6), ("4", 7), ("4", 8), ("6", 9)]
        assert_array_equal(data.counts, [11, 7, 17])
    daily = pg.CountData([5, 6, 7], time=pd.date_range("2001-01-30", periods=3), detection="month")
    assert list(visits_of(daily).detection["month"]) == ["1", "1", "2"]


def test_rows_that_agree_are_repeats():
    text = TABLE + "a,2002,net,7,3,2\n"
    with pytest.raises(pg.DataError, match=r"duplicate counts.*row 4, row 9\. If they are repeat"):
        read(text, **NAMED)
    for repeats, hours in (("sum", 6), ("parts", 3)):
        found = rows(read(text, **NAMED, repeats=repeats), "count", "effort")
        assert found == [(30, 1), (5, 2), (42, hours), (8, 1), (9, 4)]


def test_a_missed_visit_keeps_its_site_time_and_covariate():
    text = (
        "site,year,day,rain,count\na,1,3,1,5\na,2,4,2,6\na,3,5,3,7\n"
        "a,4,,9,NA\na,4,,9,NA\nb,1,,1,NA\n"
    )
    data = read(text, detection="day", covariates="rain")
    assert (list(data.site), data.n_times, data.covariates[0, 3, 0]) == (["a", "b"], 4, 9)
    assert_array_equal(visits_of(data).cell, [0, 1, 2])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TABLE.replace("Net", "NA"), NAMED, "row 4 has no value of 'gear'. Fill it in"),
        (TABLE.replace("Net,7", "net,"), NAMED, "row 4 has no observer"),
        (TABLE, NAMED | {"missing": 7}, "row 2 has no observer"),
        (TABLE.replace("Net,7", "net,x"), {"detection": "who"}, "row 4, column 'who' is 'x'"),
        (TABLE.replace("trap,7", "net,7"), NAMED, "'gear' is 'net' at every count"),
        (TABLE, {"detection": "year"}, "'year' is the time, so"),
        (TABLE, {"detection": "site"}, "'site' is the site, so"),
        (TABLE, {"detection": "count"}, "'count' is the count, so"),
        (TABLE, {"detection": "hours", "effort": "hours"}, "'hours' is the effort, so"),
        (TABLE, {"detection": "gear", "covariates": "gear"}, "'gear' is the covariate, so"),
        (TABLE, {"detection": "who", "observer": "who"}, "'who' is the observer, so"),
        (TABLE, {"observer": "site", "site": "site"}, "cannot be given as observer"),
        (TABLE, {"observer": ["who", "gear"]}, "names one column"),
        (TABLE, {"detection": "month"}, "no column 'month'.*not dates"),
        (TABLE, {"detection": "boat"}, "no column 'boat', given as detection"),
        (
            "year,x,count\n" + "".join(f"{k},k{k},9\n" for k in range(31)),
            {"detection": "x"},
            "31 categories.*observer",
        ),
    ],
)
def test_refusals_of_tables(text, options, message):
    with pytest.raises(pg.DataError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detection": {"x": [1, NAN, 2]}}, "index 1 has no value of 'x'"),
        ({"detection": np.ma.array([1, 2, 3], mask=[0, 0, 1])}, "index 2 has no value of 'd1'"),
        ({"detection": {"x": [1, np.inf, 2]}}, "not finite"),
        ({"detection": {"x": [1, 2]}}, "does not match the counts"),
        ({"detection": "gear"}, "not a table"),
        ({"detection": {"x": [1, 2, 3]}, "covariates": {"x": [1, 2, 3]}}, "'x' is a covariate"),
        ({"observer": ["a", None, "b"]}, "index 1 has no observer"),
        ({"observer": [["a"], ["a", "b"]]}, "differ in length"),
    ],
)
def test_refusals_of_arrays(options, message):
    with pytest.raises(pg.DataError, match=message):
        pg.CountData([5, 6, 7], **options)


def test_arrays_broadcast_and_series_go_by_their_index():
    gear = pd.Series({2003: "trap", 2001: "net", 2002: "net"}, name="gear")
    data = pg.CountData(
        [[5, 6, 7], [8, NAN, 9]], time=[2001, 2002, 2003], detection=gear, observer=[["P"], ["Q"]]
    )
    assert rows(data, "gear", "observer") == [
        *[("net", "P"), ("net", "P"), ("trap", "P")],
        *[("net", "Q"), ("trap", "Q")],
    ]


def test_flat_arrays_give_the_visits_that_their_table_does():
    # Times from 0 could be mistaken for the index of the columns.
    frame = scheme(0).sort_values("site", ignore_index=True).eval("year = year - 2001")
    names = ["month", "gear", "wind"]
    table = pg.CountData(frame, time="year", effort="hours", detection=names, observer="who")
    flat = pg.CountData(
        frame["count"].to_numpy(),
        time=frame["year"],
        site=frame["site"],
        effort=frame["hours"],
        detection=frame[names],
        observer=frame["who"],
    )
    assert_frame_equal(flat.to_frame(), table.to_frame())


def test_each_visit_keeps_its_standard_error():
    options = {"kind": "index", "se": [0.1, 0.2, 0.3, 0.4], "se_scale": "log"}
    data = pg.CountData([1.5, 4.5, 2, 3], time=[1, 1, 2, 3], observer=list("abab"), **options)
    assert_array_equal(visits_of(data).se, options["se"])
    assert_allclose(data.se, [np.hypot(0.15, 0.9) / 6, 0.3, 0.4])
    again = pg.read_counts(data.to_frame(), observer="observer", **options | {"se": "se_log"})
    assert_array_equal(visits_of(again).se, options["se"])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("how", [{}, {"repeats": "sum"}, {"surveys": "self"}])
def test_the_order_of_rows_changes_nothing(seed, how):
    frame = scheme(seed)
    if "repeats" in how:
        frame = pd.concat([frame, frame[::5]], ignore_index=True)
    if "surveys" in how:
        frame = frame.dropna(ignore_index=True)
    how = how | {"time": "year", "effort": "hours", "observer": "who"}
    first, second = (
        pg.read_counts(table, detection=["gear", "month", "wind"], **how).to_frame()
        for table in (frame, frame.sample(frac=1, random_state=seed, ignore_index=True))
    )
    assert_frame_equal(first, second, check_exact=True)
    assert first["count"].sum() == frame["count"].sum()


def test_a_frame_reads_back_and_the_visits_give_the_sums():
    names = ["month", "gear", "wind"]
    frame = scheme(1).query("year != 2004").assign(rain=lambda x: x["year"] % 3)
    data = pg.CountData(frame, time="year", covariates="rain", detection=names, observer="who")
    table = data.to_frame()
    assert list(table) == ["site", "time", "count", "effort", "rain", *names, "observer"]
    options = {"time": "time", "effort": "effort", "covariates": "rain", "observer": "observer"}
    assert_frame_equal(pg.read_counts(table, detection=names, **options).to_frame(), table)
    counts, effort, se = sum_visits(visits_of(data), data.counts.shape)
    assert_array_equal(counts, data.counts)
    assert_array_equal(effort[data.observed], data.effort[data.observed])
    assert se is None


def test_a_frame_loses_no_column_to_another_of_its_name():
    named = {"count": [1, 2, 1], "observer": [4, 4, 5]}
    frame = pg.CountData([5, 6, 7], detection=named, observer=list("aab")).to_frame()
    assert list(frame) == ["time", "count", "detection_count", "detection_observer", "observer"]


def test_visits_survive_selecting_pickling_and_indexing_and_cannot_be_changed():
    data = pg.CountData(scheme(2), time="year", detection=["month", "wind"], observer="who")
    table = data.to_frame()
    own = table[table["site"] == "b"].drop(columns="site").reset_index(drop=True)
    assert_frame_equal(data.select("b").to_frame(), own)
    for copy in (data, pickle.loads(pickle.dumps(data)), as_count_data(data, kind="index")):
        assert_frame_equal(copy.to_frame(), table)
        visits = as_survey(copy).visits
        for array in (*visits[:3], *visits.detection.values(), visits.observer):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = array[1]


def test_wide_tables_take_sets_of_columns():
    data = pg.read_counts(CASES / "observer_ids.csv", observer="observer")
    assert rows(data, "count", "effort", "observer")[:2] == [(9, 2, "3977"), (6, 2, "1204")]
    text = (
        "site,boat,c2001_1,c2001_2,c2002_1,c2002_2,m2001_1,m2001_2,m2002_1,m2002_2,"
        "c2003_1,m2003_1\na,big,5,6,7,,net,trap,net,,8,trap\nb,small,1,2,3,4,net,net,net,trap,,\n"
    )
    assert rows(read(text, detection=["m", "boat"]), "count", "effort", "m", "boat") == [
        *[(5, 1, "net", "big"), (6, 1, "trap", "big"), (7, 1, "net", "big"), (8, 1, "trap", "big")],
        *[(3, 2, "net", "small"), (3, 1, "net", "small"), (4, 1, "trap", "small")],
    ]


def with_gaps(*sites):
    lines = [
        f"s{k},{2001 + t},{'net' if gear == 'n' else 'trap'},9\n"
        for k, gears in enumerate(sites)
        for t, gear in enumerate(gears)
        if gear != "."
    ]
    return read("site,year,gear,count\n" + "".join(lines), detection="gear", absent="zero")


@pytest.mark.parametrize(
    ("sites", "gear"),
    [
        (["n.nn", "tttt"], "net"),
        (["n.tt", "nttt", "nttt"], "trap"),
        (["n.nt", "nnnn", "nntt"], "net"),
    ],
)
def test_a_zero_without_a_row_takes_a_value_that_is_beyond_doubt(sites, gear):
    assert rows(with_gaps(*sites), "time", "count", "gear")[1] == (2002, 0, gear)


@pytest.mark.parametrize(
    "sites", [["n.tt"], ["n.tt", "nnnn"], ["n.tt", "nntt", "nttt"], ["n.nn", "ntnn", "ntnn"]]
)
def test_a_zero_without_a_row_is_refused_if_in_doubt(sites):
    with pytest.raises(pg.DataError, match=r"'2002', which has no row.*'gear'.*surveys"):
        with_gaps(*sites)


def test_a_blank_among_several_columns_is_a_zero_of_its_own_visit():
    text = "year,month,owl,tit\n2001,1,5,9\n2001,9,,8\n2002,1,,7\n2002,9,,6\n2003,1,4,5\n"
    data = read(text, time="year", count=["owl", "tit"], detection="month", absent="zero")
    found = rows(data.select("owl"), "month", "count")
    assert found == [("1", 5), ("9", 0), ("1", 0), ("9", 0), ("1", 4)]


MADE = (
    "eventID,year,gear,who,hours\n"
    "e1,2001,net,P,1\ne2,2001,net,P,2\ne3,2001,trap,P,4\ne4,2002,trap,Q,8\ne5,2003,net,Q,16\n"
)
SEEN = "eventID,species,count\ne1,owl,3\ne2,owl,4\ne3,tit,5\ne5,tit,6\n"


def test_listed_surveys_give_a_zero_for_each_visit():
    data = read(SEEN, surveys=MADE, **NAMED)
    made = [("net", "P", 3), ("trap", "P", 4), ("trap", "Q", 8), ("net", "Q", 16)]
    assert rows(data, "gear", "observer", "effort") == made * 2
    assert_array_equal(visits_of(data).counts, [7, 0, 0, 0, 0, 5, 0, 6])


def test_a_covariate_is_averaged_over_all_the_visits_of_a_time():
    data = read(SEEN, surveys=MADE, detection="gear", covariates="hours")
    assert_allclose(data.covariates[0, :, 0], [7 / 3, 8, 16])


@pytest.mark.parametrize(
    ("seen", "made", "message"),
    [
        (SEEN, MADE.replace("trap,Q", ",Q"), "row 5 of the surveys has no value of 'gear'"),
        ("eventID,gear,count\ne1,net,3\n", MADE.replace("gear", "g"), "Put it in the surveys"),
        ("year,count\n2001,3\n", MADE, "made in another way"),
    ],
)
def test_refusals_of_surveys(seen, made, message):
    with pytest.raises(pg.DataError, match=message):
        read(seen, surveys=made, detection="gear")


def test_a_tables_own_visits_are_told_apart_by_circumstances_and_not_by_spelling():
    text = (
        "year,who,species,count\n2001,Ann,owl,3\n2001,ann,tit,4\n2001,Bo,tit,5\n"
        "2002,Ann,owl,6\n2003,Bo,owl,7\n"
    )
    data = read(text, surveys="self", observer="who")
    found = rows(data.select("owl"), "observer", "count", "effort")
    assert found == [("Ann", 3, 1), ("Bo", 0, 1), ("Ann", 6, 1), ("Bo", 7, 1)]
    numbered = text.replace("year,", "visit,year,").replace("\n2", "\n1,2")
    with pytest.raises(pg.DataError, match="'who' at row 4 differs from another row of its visit"):
        read(numbered, surveys="self", observer="who")


def test_real_schemes(shared):
    for name, column, options in (
        ("oystercatcher", "month", {"time": "year"}),
        ("swiss_tits_visits", "day", {"where": {"species": "Great tit"}}),
    ):
        path = shared / "data" / f"{name}.csv"
        table = pd.read_csv(path).dropna(subset="count")
        table = table[table["species"] == "Great tit"] if "where" in options else table
        visits = visits_of(pg.read_counts(path, detection=column, **options))
        assert (len(visits.cell), visits.counts.sum()) == (len(table), table["count"].sum())
