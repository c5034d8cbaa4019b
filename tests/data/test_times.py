import ast
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import pymc_gompertz as pg
from tests.support.files import CASES, read


def dates(frequency, start="2001-01-01"):
    return pd.date_range(start, periods=7, freq=frequency)


GRIDS = {
    "2;": list(range(2000, 2014, 2)),
    "0.5;": list(np.arange(1990, 1993.5, 0.5)),
    "": [f"{y}/{(y + 1) % 100:02}" for y in range(1997, 2004)],
    "1 month": dates("MS"),
    "1 month;": dates("ME"),
    "3 months": dates("QE"),
    "1 year": dates("YE"),
    "2 years": dates("2YS"),
    "1 week": dates("W"),
    "4 weeks": dates("28D"),
    "1 day": dates("D"),
    "6 hours": dates("6h"),
}


@pytest.mark.parametrize(("step", "labels"), GRIDS.items())
def test_the_step_is_inferred_reported_continued_and_survives_netcdf(step, labels, tmp_path):
    order = [4, 0, 3, 1]
    data = pg.CountData(order, time=[labels[k] for k in order])
    assert_array_equal(data.counts, [0, 1, np.nan, 3, 4])
    assert list(data.time) == list(labels[:5])
    assert list(data.future_times(2)) == list(labels[5:])
    assert not step or f"step is {step}" in repr(data)

    xr.Dataset({"y": ("time", data.counts)}, {"time": data.time}).to_netcdf(tmp_path / "a.nc")
    saved = xr.load_dataset(tmp_path / "a.nc")
    again = pg.CountData(saved.y.values, time=saved.time.values)
    assert [*again.time, *again.future_times(2)] == list(labels)


@pytest.mark.parametrize(
    ("times", "first"),
    [
        (["y1999", "y2000", "y2002"], "1999"),
        (["1999-00", "2000-01", "2002-03"], "1999-00"),
        (["1998-1999", "1999-2000", "2001-2002"], "1998-1999"),
        (["2001-11", "2001-12", "2002-02"], "2001-11-01"),
        ([200111, 200112, 200202], "2001-11-01"),
        ([20011231, 20020101, 20020103], "2001-12-31"),
        (["Nov 2001", "December 2001", "Feb 2002"], "2001-11-01"),
        (["15/11/2001", "15/12/2001", "15/02/2002"], "2001-11-15"),
        (["11/15/2001", "12/15/2001", "2/15/2002"], "2001-11-15"),
        (["01.11.2001", "01.12.2001", "01.02.2002"], "2001-11-01"),
        (["2001Q4", "2002Q1", "2002Q3"], "2001-10-01"),
        (["2001-W52", "2002-W01", "2002-W03"], "2001-12-24"),
        (["2001-05-14", "2002-06-02", "2004-04-28"], "2001"),
        (["2001-05", "2002-06", "2004-05"], "2001"),
        (["2000-12-27", "2002-01-02", "2003-12-30"], "2000"),
        (["01/06/2001", "03/05/2002", "02/06/2004"], "2001"),
        (["2001-03-10", "2001-04-14", "2001-06-09"], "2001-03-01"),
        (["2001-03-06", "2001-03-14", "2001-03-27"], "2001-03-05"),
        (["2001-03-06T08:10:00+01:00", "2001-03-07 09:30", "2001-03-09"], "2001-03-06"),
        ([1990.0, 1990.083, 1990.25], "1990.0"),
        (pd.PeriodIndex(["2001", "2002", "2004"], freq="Y"), "2001"),
        (pd.PeriodIndex(["2001-01", "2001-02", "2001-04"], freq="M"), "2001-01-01"),
        (dates("D", "2001-03-24")[[0, 1, 3]].tz_localize("Europe/Oslo"), "2001-03-24"),
    ],
)
def test_times_as_people_write_them(times, first):
    data = pg.CountData([1, 2, 3], time=times)
    assert_array_equal(data.counts, [1, 2, np.nan, 3])
    assert data.time.astype(str)[0] == first
    assert pg.CountData(data.counts, time=data.time).time.equals(data.time)


def test_sparse_even_years_stay_yearly():
    assert pg.CountData([1, 2, 3], time=[2000, 2004, 2010]).n_times == 11


def test_sites_visited_on_different_days_share_a_yearly_grid():
    days = ["2001-05-14", "2002-05-20", "2001-05-15", "2002-05-21"]
    data = pg.CountData([1, 2, 3, 4], time=days, site=list("aabb"))
    assert list(data.time) == [2001, 2002]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1997, 1998, 19990, 2000], "'19990' at index 2"),
        ([1997, 1998, 199, 2000], "'199' at index 2"),
        ([98, 99, 0, 1], "years in full"),
        (["1997", "1998", "199O", "2000"], "index 2 is '199O'"),
        (["1997/98", "1998/99", "1999/01", "2000/01"], "'1999/01'"),
        ([1990, 1991, 1991.37, 1992, 1993], "1991.37"),
        ([1990, 1991, 1991.5, *range(1992, 1999)], "1991.5"),
        (["01/02/2001", "01/03/2001", "01/04/2001"], "ambiguous.*date_format"),
        (["31/01/01", "28/02/01", "31/03/01"], "year in full"),
        (["2001-01-31", "2001-02-31", "2001-03-31"], "'2001-02-31'"),
        (["2001-01-01", "2001-02-20", "2001-04-25", "2001-06-17"], "not evenly spaced"),
        (list("abc"), "index 0 is 'a'"),
        ([1, 2, np.inf], "index 2"),
    ],
)
def test_bad_times_are_named(times, message):
    with pytest.raises(pg.DataError, match=message):
        pg.CountData(np.ones(len(times)), time=times)


def test_a_gap_that_may_be_real_is_kept_with_a_warning():
    with pytest.warns(pg.GompertzWarning, match="'1909'"):
        assert pg.CountData([1, 2, 3, 4], time=[1909, 1991, 1992, 1993]).n_times == 85
    assert pg.CountData(np.ones(200), time=np.r_[0:100, 200:300]).n_times == 300


@pytest.mark.parametrize(("name", "step"), [("decimal_weeks", 7 / 365), ("lunar_dates", 29.53)])
def test_nearly_regular_times_snap_to_their_grid(name, step):
    table = pd.read_csv(CASES / f"{name}.csv")
    data = pg.read_counts(CASES / f"{name}.csv")
    assert_array_equal(data.counts, table["count"])
    assert "largest shift" in repr(data)
    ahead = data.future_times(10)[-1] - data.time[-1]
    assert getattr(ahead, "days", ahead) == pytest.approx(10 * step, rel=0.01)
    assert list(np.flatnonzero(~pg.read_counts(table.drop([4, 5, 30])).observed)) == [4, 5, 30]


@pytest.mark.parametrize("seed", range(10))
def test_jittered_times_find_their_places_at_every_site(seed):
    rng = np.random.default_rng(seed)
    kept = rng.random((2, 30)) < 0.85
    kept[:, [0, -1]] = True
    site, k = np.nonzero(kept)
    days = rng.uniform(17, 21) * (k + rng.uniform(-0.12, 0.12, len(k)))
    for time in (days, pd.Timestamp("2001-01-01") + pd.to_timedelta(days.round(), "D")):
        data = pg.CountData(k + 5, time=time, site=site)
        assert_array_equal(data.counts, np.where(kept, np.arange(30) + 5, np.nan))
        assert data.time.append(data.future_times(3)).is_monotonic_increasing


@pytest.mark.parametrize("seed", range(10))
def test_the_step_that_a_refusal_suggests_works(seed):
    days = np.random.default_rng(seed).choice([47, 52, 60, 72, 85, 130], 24).cumsum() + 0.3
    days[::2] += 0.1
    for time in (days, pd.Timestamp("2001-01-01") + pd.to_timedelta(days.round(), "D")):
        table = pd.DataFrame({"time": time, "count": 9}).drop_duplicates()
        with pytest.raises(pg.DataError, match="time_step=") as error:
            pg.read_counts(table)
        step = ast.literal_eval(re.search(r'time_step=("[^"]+"|[\d.]*\d)', str(error.value))[1])
        repeats = "sum" if "repeats=" in str(error.value) else "refuse"
        assert np.nansum(pg.read_counts(table, time_step=step, repeats=repeats).counts) == 9 * len(
            table
        )


def test_a_given_step_rounds_the_times():
    path = CASES / "uneven_times.csv"
    data = pg.read_counts(path, time_step=1, repeats="sum")
    assert list(data.time) == list(range(2, 10))
    assert_array_equal(data.counts, [41, 19, 45, 18, 41, np.nan, 19, 53])
    assert "largest shift is 0.43" in repr(data)
    with pytest.raises(pg.DataError, match="duplicate"):
        pg.read_counts(path, time_step=1)
    table = pd.DataFrame({"date": ["2001-01-01", "2001-02-20", "2001-04-25", "2001-06-17"], "n": 9})
    data = pg.read_counts(table, time_step="8 weeks")
    assert list(data.time) == list(pd.date_range("2001-01-01", periods=4, freq="56D"))


def test_weeks_and_quarters_in_columns_of_their_own():
    weekly = pg.read_counts(CASES / "year_week.csv", time=["year", "week"])
    assert weekly.observed.sum() == 104
    assert str(weekly.time[0].date()) == "2019-12-30"
    assert (np.diff(weekly.time) == np.timedelta64(7, "D")).all()
    with pytest.raises(pg.DataError, match="'2021' has no week '53', as row 4"):
        read("year,week,count\n2021,W51,5\n2021,W52,6\n2021,W53,7\n", time=["year", "week"])
    quarterly = read("year,qtr,count\n2020,Q3,5\n2020,4,6\n2021,Q2,7\n", time=["year", "qtr"])
    assert list(quarterly.time.month) == [7, 10, 1, 4]


def test_tides_keep_their_own_rhythm():
    data = pg.read_counts(CASES / "tides.csv")
    assert data.n_times == data.observed.sum() == 50


def event_dates(*dates, **options):
    return read("eventDate,count\n" + "".join(f"{date},15\n" for date in dates), **options)


@pytest.mark.parametrize(
    "dates",
    [
        ("2001-05/06", "2002-05/06", "2003-05/2003-07"),
        ("2001", "2002-05", "2003-05-14"),
        ("2001-05", "2002-05-14/06-02", "2003-05-14T08:00Z/10:00Z"),
    ],
)
def test_darwin_cores_intervals_and_partial_dates(dates):
    assert list(event_dates(*dates, time_step="year").time) == [2001, 2002, 2003]
    assert event_dates(*dates).n_times == 3


@pytest.mark.parametrize(
    ("dates", "options"),
    [
        (("2001-05-14", "2002-05-14/2011-05-14", "2003-05-14"), {}),
        (("2001-05-14", "2001-06-14/09-14", "2001-07-14"), {}),
        (("2001-05-14", "2001", "2001-07-14"), {"time_step": "month"}),
        (("2001-05-14", "2002-05-14/2001-05-14", "2003-05-14"), {}),
    ],
)
def test_a_date_that_could_lie_in_several_steps_is_refused_by_row(dates, options):
    with pytest.raises(pg.DataError, match="row 3"):
        event_dates(*dates, **options)


def test_a_bare_year_does_not_make_years_of_months_in_silence():
    months = [f"{year}-{month:02}" for year in (2001, 2002, 2003) for month in range(4, 10)]
    with pytest.warns(pg.GompertzWarning, match="only the years.*row 2"):
        event_dates("2001", *months, repeats="sum")
