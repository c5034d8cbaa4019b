import datetime
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymc_gompertz as pg
from pymc_gompertz.data.files import sheet as files
from tests.support.files import read, workbook

NAN = np.nan
CLEAN = "year,count\n1990,1234\n1991,812\n1992,NA\n1993,0\n1994,2000\n"
COUNTS = [1234, 812, NAN, 0, 2000]
SITES = "site,year,count\nNA,2000,1\nNA,2001,2\nNA,2002,3\nÅs,2000,4\nÅs,2002,0\n"


ROWS = [["Year", "Count"], [1990, 1234], [1991, "812"], [1992], [1993, 0], [1994, 2000.0]]
SAME_SERIES = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-le"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "numbers in names": "id,year,count,who\n"
    + "".join(f"v,{row},Obs 1\n" for row in CLEAN.split()[1:]),
    "bars": CLEAN.replace(",", " | "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "upper case": CLEAN.upper(),
    "no header": CLEAN.removeprefix("year,count\n"),
    "title without header": "Wrens\n" + CLEAN.removeprefix("year,count\n"),
    "numpy header": "# " + CLEAN.replace(",", " "),
    "title": 'Wrens of the wood, 1990 to 1994\n\n# a "comment, here\nExported,2020-01-01\n' + CLEAN,
    "padded title": "Wren survey,\n,\n" + CLEAN + ",\n,\n",
    "spaced title": "Wrens of plot 7 in May\n" + CLEAN.replace(",", " "),
    "units": CLEAN.replace("count\n", "count\nyr,birds\n"),
    "total and source": CLEAN + "Total,4046\nSource: Smith 1995\n",
    "commented row": CLEAN.replace("1992,NA", "#1992,17"),
    "repeated header": CLEAN.replace("1993", "year,count\n1993"),
    "absent row": CLEAN.replace("1992,NA\n", "\n"),
    "shuffled": "count,year\n0,1993\n1234,1990\n2000,1994\n812,1991\n",
    "missing spelt out": CLEAN.replace("NA", "Not surveyed"),
    "decimals": CLEAN.replace("812", "812.0").replace("2000", "2e3"),
    "thousands commas": CLEAN.replace("1234", '"1,234"').replace("2000", '"2,000"'),
    "thousands points": CLEAN.replace(",", ";").replace("1234", "1.234").replace("2000", "2.000"),
    "grouped years": CLEAN.replace(",", ";").replace("199", "1.99"),
    "thousands spaces": CLEAN.replace("1234", "1\u00a0234"),
    "trailing separators": CLEAN.replace("\n", ",\n").replace("count,", "count"),
    "pandas index": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "R row names": '"year" "n"\n"1" 1990 1234\n"2" 1991 812\n"3" 1993 0\n"4" 1994 2000\n',
    "years in columns": "year,1990,1991,1993,1994\ncount,1234,812,0,2000\n",
    "workbook": workbook(notes=[["About"]], data=[["Wren survey"], [], *ROWS]),
}


@pytest.mark.parametrize("name", SAME_SERIES)
def test_one_series_saved_in_any_way(name):
    data = read(SAME_SERIES[name])
    assert_array_equal(data.counts, COUNTS)
    assert list(data.time) == list(range(1990, 1995))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (SITES, {}),
        (SITES.encode("cp1252"), {}),
        (SITES.encode().replace("Å".encode(), b"\xc5", 1), {}),
        (SITES.replace("Ås,2002", " A\u030as ,2002"), {}),
        (SITES.replace("Ås,2002", "ÅS,2002"), {}),
        (SITES.partition("\n")[2], {"site": 1, "time": 2, "count": 3}),
        (SITES.replace("site", "wood"), {"site": "WOOD"}),
        ("site,2000,2001,2002\nNA,1,2,3\nÅs,4,,0\nTotal,5,2,3\n", {}),
        ("Survey\nname;X2000;X2001;X2002\nNA;1;2;3\nÅs;4;-;0\nSource: us\n", {}),
        ("site,2000,2001,2002\n-,-,-,-\nNA,1,2,3\nÅs,4,,0\n", {}),
        ("year,NA,Ås\n2000,1,4\n2001,2,\n2002,3,0\n", {"count": ["NA", "Ås"]}),
        ("year,NA,Ås,total\n2000,1,4,5\n2001,2,,2\n2002,3,0,3\n", {"count": "*"}),
    ],
)
def test_sites_saved_in_any_way(text, options):
    data = read(text, **options)
    assert_array_equal(data.counts, [[1, 2, 3], [4, NAN, 0]])
    assert (list(data.site), list(data.time)) == (["NA", "Ås"], [2000, 2001, 2002])


@pytest.mark.parametrize("name", ["=1+1", "<b>x</b>", "$x$", "#1", "007", "null"])
def test_a_site_name_stays_text(name):
    assert name in read(SITES.replace("NA", name)).site


@pytest.mark.parametrize("value", ["2.5", "-1", "−1", "12?", "<5", "1e16", "12²", "#DIV/0!"])
@pytest.mark.parametrize("row", [2, 3])
def test_a_bad_count_is_refused_by_row_column_and_value(value, row):
    text = CLEAN.replace({2: "1234", 3: "812"}[row], value)
    with pytest.raises(pg.DataError, match=f"row {row}, column 'count'") as error:
        read(text)
    assert value.replace("−", "-") in str(error.value).replace("e+", "e")
    with pytest.raises(pg.DataError, match=f"row {row - 2}, column 'count'"):
        pg.CountData(pd.read_csv(io.StringIO(text)))


EFFORT = "year,count,hours\n1,3,2\n2,5,1.5\n3,,0\n4,0,0\n5,4,1\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no rows of data"),
        ("year,count\n", {}, "no rows of data"),
        (b"\xd0\xcf\x11\xe0 and so on", {}, "Save it as CSV or xlsx"),
        (workbook(a=ROWS)[:900], {}, "not a readable xlsx"),
        (workbook(a=ROWS, b=ROWS), {}, "'a', 'b'.*sheet="),
        (workbook(a=[*ROWS, [1995, "=1+1"]]), {}, "B7 is a formula"),
        (CLEAN.replace("1234", "1,234"), {}, "Row 2 has 3 fields"),
        ("year,count\n1990,1,234\n1991,2,100\n1992,3,500\n", {}, "Row 2 has 3 fields"),
        ("year,count,note\n1990,12,\n1991,1,234,\n1992,3,\n", {}, "Row 3 has 4 fields"),
        ("year count x\n1990 12 1\n1991 3\n1992 3 4\n", {}, "Row 3 has 2 fields"),
        ('year,count,note\n1,2,"a\n2,3,b\n3,4,c"\n4,5,d\n5,6,e\n', {}, "Row 2.*not closed"),
        ("year;count\n1990;1.000\n1991;2.000\n1992;3.000\n", {}, "ambiguous.*decimal="),
        ("year\tcount\n1990\t7,435\n1991\t7,462\n1992\t7,641\n", {}, "ambiguous"),
        ("year;count\n1990;7,435\n1991;7,46\n1992;7,641\n", {}, "7.435, which is not a whole"),
        (CLEAN.replace("812", "-99"), {}, "missing="),
        (CLEAN.replace("1991", "19910"), {}, "'19910' at row 3, column 'year'"),
        (CLEAN.replace("1991", ""), {}, "row 3, column 'year' is empty"),
        ("199O,5\n1991,4\n1992,3\n1993,4\n", {}, "'199O'"),
        ("year,adults,young\n1,2,3\n2,3,4\n3,5,1\n", {}, "could be the count: 'adults', 'young'"),
        ("year,n,wolves\n1,2,3\n2,3,4\n3,5,1\n", {}, "could be the count: 'n', 'wolves'"),
        ("year count area\n1 3 1.200\n2 4 900\n3 5 1.100\n", {"effort": "area"}, "ambiguous"),
        ("1 " * 50_001, {}, "limit of 50,000 columns"),
        ("year,count,count\n1,2,3\n2,3,4\n3,5,1\n", {"count": "count"}, "Columns 2, 3"),
        ("year,month,n\n2000,11,3\n2000,12,4\n2001,1,1\n", {}, "the time: 'year', 'month'"),
        ("count\n3\n\n4\n5\n", {}, "blank or skipped line follows row 2"),
        ("year\n1990\n1991\n1992\n", {}, "No column is clearly the count"),
        ("site,2000,20O1,2002,2003\na,1,2,3,4\nb,1,2,3,4\n", {}, "'20O1'"),
        (CLEAN, {"count": "wrens"}, "no column 'wrens'.*'year', 'count'"),
        (CLEAN, {"time": "count", "count": "count"}, "both"),
        (SITES + "NA,2001,7\n", {}, "site 'NA' and time '2001', at row 3, row 7.*repeats="),
        (SITES.replace("site", "wood"), {}, "differ in column 'wood'.*site="),
        (SITES.replace("NA,2001", ",2001"), {}, "site at row 3"),
        (SITES, {"where": {"site": ["NA", "Oslo"]}}, "No row has 'Oslo'"),
        (EFFORT.replace("1.5", "0"), {"effort": "hours"}, "row 3, column 'hours' is 0"),
        (EFFORT.replace("1.5", "long"), {"effort": "hours"}, "row 3, column 'hours' is 'long'"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_refusals_name_their_cause(text, options, message):
    with pytest.raises(pg.DataError, match=message):
        read(text, **options)


def test_effort_is_hinted_at_and_used_only_when_named():
    plain = read(EFFORT)
    assert not plain.has_effort
    assert "'hours' looks like effort" in repr(plain)
    data = read(EFFORT.replace(",", ";").replace(".", ","), effort="hours")
    assert_array_equal(data.counts, [3, 5, NAN, NAN, 4])
    assert_array_equal(data.effort[data.observed], [2, 1.5, 1])


def test_notes_mention_unused_columns_and_counts_at_every_other_time():
    rows = [f"{t},{'NA' if t % 2 else t},{t // 5}" for t in range(11)]
    notes = repr(read("\n".join(["year,count,wood", *rows])))
    assert "Not used: 'wood'" in notes
    assert "only every 2 steps" in notes


def test_repeat_visits_add_up_with_their_effort():
    text = "year,count,hours,rain\n1,3,2,1\n1,4,1,2\n2,5,1,0\n2,NA,8,0\n3,1,1,0\n"
    visits = read(text, repeats="sum", covariates="rain")
    assert_array_equal([visits.counts, visits.effort], [[7, 5, 1], [2, 1, 1]])
    assert visits.covariates[0, 0] == 1.5
    assert_array_equal(read(text, repeats="sum", effort="hours").effort, [3, 1, 1])


def test_codes_for_missing_earn_a_warning_until_named():
    text = "year,count\n1,3\n2,999\n3,4\n4,999.0\n5,0\n"
    with pytest.warns(pg.GompertzWarning, match="missing=999"):
        read(text)
    assert_array_equal(read(text, missing="999").counts, [3, NAN, 4, NAN, 0])
    assert read("year,count\n1,1003\n2,999\n3,970\n4,999\n").counts[1] == 999


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,density\n1,3\n2,4\n3,5\n", "raw counts"),
        ("year,count\n1,1\n2,-\n3,2\n4,1\n", "write 0"),
        ("site,1990,1991,1992\na,1,2,3\nb,4,5\nc,1,1,1\n", "row 3.*ends early"),
        ("site,year,n\n" + "".join(f"Дальнее озеро,{t},2\n" for t in range(9)), "guessed"),
    ],
)
def test_doubtful_readings_earn_a_warning(text, message):
    with pytest.warns(pg.GompertzWarning, match=message):
        read(text.encode("cp1251"))


def test_covariates_of_a_time_or_of_a_site_fill_absent_rows():
    text = "site,year,n,rain,height,own\na,1,1,7,3,1\na,2,1,8,3,2\na,3,1,9,3,3\n"
    data = read(text + "b,1,1,7,5,4\nb,3,1,9,5,5\n", covariates=["rain", "height", "own"])
    assert_array_equal(data.covariates[1, 1], [8, 5, NAN])


def test_sets_of_columns_by_year():
    text = "plot,c2000,c2001,c2002,h2002,h2001,h2000,height\n7,1,2,3,6,5,4,9\n3,1,1,1,2,2,2,8\n"
    with pytest.raises(pg.DataError, match="'c2000', 'h2002'"):
        read(text)
    data = read(text, count="c", effort="h", covariates="height")
    assert list(data.site) == [7, 3]
    assert_array_equal(data.effort[0], [4, 5, 6])
    assert_array_equal(data.covariates[..., 0], [[9] * 3, [8] * 3])


def test_where_and_several_site_columns():
    rows = [f"{p},{s},{t},{p * t}" for p in (10, 2) for s in ("wren", "tit") for t in (1, 2, 3, 4)]
    text = "\n".join(["plot,species,year,count", *rows])
    with pytest.raises(pg.DataError, match="the site: 'plot', 'species'"):
        read(text)
    data = read(text, where={"species": "Wren", "year": range(2, 9)})
    assert_array_equal(data.counts, [[4, 6, 8], [20, 30, 40]])
    assert read(text, site=["plot", "species"]).select("10 / tit").counts[0] == 10


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("y,month,n\n2000,Nov,1\n2000,12,2\n2001,2,3\n", {"time": ["y", "month"]}),
        ("date,n\n1/11/00,1\n1/12/00,2\n1/2/01,3\n", {"date_format": "%d/%m/%y"}),
        ("date,n\n36831,1\n36861,2\n36923,3\n", {}),
        ("date,n\n2000-11-29,1\n2000-12-01,2\n2001-02-11,3\n", {"time_step": "month"}),
        (
            workbook(
                a=[
                    ["Date", "N"],
                    [datetime.date(2000, 11, 1), 1],
                    [datetime.date(2000, 12, 1), 2],
                    ["2001-02-01", 3],
                ]
            ),
            {},
        ),
    ],
    ids=range(5),
)
def test_dates(text, options):
    data = read(text, **options)
    assert_array_equal(data.counts, [1, 2, NAN, 3])
    assert data.time[0] == pd.Timestamp("2000-11-01")


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(pg.DataError, match="limit of 200 MB"):
        pg.read_counts(tmp_path / "big.csv")
    with pytest.raises(pg.DataError, match="limit of 20,000,000 cells"):
        pg.CountData(np.ones(5000), time=range(5000), site=range(5000))
    with pytest.raises(pg.DataError, match="limit of 1,000,000"):
        pg.CountData(np.ones(1_000_001))
    monkeypatch.setattr(files, "MAX_CELLS", 8)
    for content in (CLEAN, workbook(a=ROWS)):
        with pytest.raises(pg.DataError, match="limit of 8 cells"):
            read(content)


def test_a_path_that_cannot_be_read(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(pg.DataError, match="Cannot read"):
            pg.read_counts(path)


def test_reading_loads_no_heavy_library():
    script = (
        f"import io, sys, pymc_gompertz as pg; pg.read_counts(io.StringIO({CLEAN!r}));"
        "print({'numba', 'pymc', 'arviz', 'xarray', 'scipy', 'python_calamine'} & set(sys.modules))"
    )
    root = Path(pg.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", script], cwd=root).strip() == b"set()"
