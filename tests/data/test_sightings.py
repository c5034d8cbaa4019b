"""Lists that leave their zeros out, and counts entered in parts."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymc_gompertz as pg
from tests.support.files import CASES, read, workbook

NAN = np.nan

JUNE = pd.DataFrame(
    {"date": [f"{y}-06-{d:02}" for y in range(2011, 2021) for d in range(1, 22, 4)]}
)
VISITS = "site,year,hours\na,2001,1\na,2002,2\na,2003,3\nb,2001,4\nb,2003,5\n"
SEEN = "site,year,count\na,2001,7\na,2003,8\nb,2003,9\n"
FILLED = [[7, 0, 8], [0, NAN, 9]]


def test_a_list_of_sightings_warns_unless_told_what_is_absent():
    path = CASES / "sightings_only.csv"
    with pytest.warns(pg.GompertzWarning, match='sightings.*11 times.*absent="zero"'):
        pg.read_counts(path)
    listed = pd.read_csv(path, index_col="year")["individualCount"].reindex(range(1995, 2025))
    assert_array_equal(pg.read_counts(path, absent="gap").counts, listed)
    assert_array_equal(pg.read_counts(path, absent="zero").counts, listed.fillna(0))


def test_zeros_lie_between_a_sites_first_and_last_row_and_na_stays_a_gap():
    text = "site,year,count\na,1,5\na,3,NA\na,5,6\nb,2,7\nb,4,8\nb,6,9\n"
    expected = [[5, 0, NAN, 0, 6, NAN], [NAN, 7, 0, 8, 0, 9]]
    assert_array_equal(read(text, absent="zero").counts, expected)


def test_blanks_of_a_wide_table_are_zeros_unless_the_whole_time_is_blank():
    text = "site,2001,2002,2003,2004,2005\na,5,,,NA,6\nb,,7,,,8\n"
    assert_array_equal(read(text, absent="zero").counts, [[5, 0, NAN, NAN, 6], [NAN, 7, NAN, 0, 8]])


def test_zeros_of_unknown_effort_warn():
    with pytest.warns(pg.GompertzWarning, match="effort of 1 zeros is unknown"):
        data = read("year,count,hours\n1,5,2\n2,6,4\n4,7,9\n", effort="hours", absent="zero")
    assert (data.counts[2], data.effort[2]) == (0, 4)


def test_visits_that_found_nothing_show_the_decline():
    path, options = CASES / "visits_with_sightings.csv", {"repeats": "sum", "time_step": "year"}
    with pytest.warns(pg.GompertzWarning, match="sightings.*surveys="):
        pg.read_counts(path, **options)
    with pytest.warns(pg.GompertzWarning, match="Every visit has a sighting"):
        pg.read_counts(path, **options, surveys="self")
    data = pg.read_counts(path, **options, surveys=JUNE)
    assert_array_equal(data.effort, 6)
    assert list(data.counts) == [11, 13, 10, 7, 7, 9, 5, 6, 3, 3]


def test_darwin_core():
    occurrences, events = CASES / "dwc_occurrence.csv", CASES / "dwc_event.csv"
    with pytest.raises(pg.DataError, match="surveys="):
        pg.read_counts(occurrences)
    data = pg.read_counts(occurrences, surveys=events)
    assert list(data.site) == ["lake", "marsh"]
    assert_array_equal(data.counts.T.ravel(), pd.read_csv(occurrences)["individualCount"])


def test_a_darwin_core_download_needs_no_option():
    head = "gbifID,scientificName,locality,locationID,year,month,day,eventDate,occurrenceStatus,"
    rows = [
        f"9{y}{k},Anas crecca,Lake,L{k},{y},1,2{k},{y}-01-2{k}/{y}-01-28,{status},{n},51.{k}"
        for y in (2001, 2002, 2003)
        for k, status, n in ((1, "PRESENT", y - 1990), (2, "ABSENT", ""))
    ]
    data = read(head + "organismQuantity,decimalLatitude\n" + "\n".join(rows))
    assert_array_equal(data.counts, [[11, 12, 13], [0, 0, 0]])
    assert (list(data.site), list(data.time)) == (["L1", "L2"], [2001, 2002, 2003])


def scheme(seed):
    """Every visit and species, with many zeros; and the table of the visits."""
    rng = np.random.default_rng(seed)
    days = [f"{y}-0{m}-1{m}" for y in range(2001, 2007) for m in (4, 5, 6)]
    visits = pd.MultiIndex.from_product([list("abc"), days], names=["site", "date"])
    visits = visits.to_frame(index=False).sample(frac=0.7, random_state=seed)
    visits["eventID"], visits["hours"] = np.arange(len(visits)), rng.integers(1, 5, len(visits))
    visits["wind"] = rng.integers(0, 6, len(visits))
    full = visits.merge(pd.DataFrame({"species": ["owl", "tit", "wren"]}), how="cross")
    full["scientificName"] = full["species"].str.upper()
    full["count"] = rng.poisson(np.where(full["species"] == "owl", 0.4, 2))
    return full.sample(frac=1, random_state=seed), visits


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("keys", [["eventID"], ["site", "date"], "self"])
@pytest.mark.parametrize(
    "options",
    [
        {"site": ["site", "species"]},
        {"site": ["species", "site"], "effort": "hours", "covariates": "wind"},
        {"site": "species"},
        {"where": {"species": "owl"}},
        {"site": "species", "where": {"site": "b"}, "effort": "hours"},
        {"where": {"species": "owl", "wind": range(4)}},
    ],
)
def test_sightings_and_their_visits_equal_the_table_with_its_zeros(seed, keys, options):
    full, visits = scheme(seed)
    expected = pg.read_counts(full, **options, repeats="sum", time_step="year")
    if keys == "self":  # each visit keeps a row
        seen, visits = full[(full["count"] > 0) | (full["species"] == "wren")], "self"
    else:
        seen = full.loc[full["count"] > 0, [*keys, "species", "scientificName", "count"]]
    data = pg.read_counts(seen, **options, surveys=visits, time_step="year")
    pd.testing.assert_frame_equal(data.to_frame(), expected.to_frame())


@pytest.mark.parametrize(
    ("seen", "visits"),
    [
        (SEEN, VISITS),
        (SEEN.replace("a,", "A ,").replace("2003", "2003.0"), VISITS.replace("site", "SITE")),
        (SEEN + "Source: our survey\n", "Visits\n" + VISITS.replace(",", ";") + "Total;;15\n"),
        (SEEN.replace("\n", ",x\n").replace(",x", ",notes", 1), VISITS.replace("hours", "notes")),
        (
            SEEN.replace("year", "date").replace("200", "21/05/200"),
            "site,date\na,2001-05-21\na,2002-05-21\na,2003-05-21\nb,2001-05-21\nb,2003-05-21\n",
        ),
    ],
)
def test_the_tables_may_spell_their_keys_differently(seen, visits):
    assert_array_equal(read(seen, surveys=visits).counts, FILLED)


def test_sightings_may_give_only_the_year_of_their_visit():
    visits = "year,date\n" + "".join(
        f"{y},{y}-05-{d}\n" for y in (2001, 2002, 2003) for d in (11, 22)
    )
    data = read("year,count\n2001,3\n2001,4\n2003,5\n", surveys=visits, time="year")
    assert_array_equal([data.counts, data.effort], [[7, 0, 5], [2, 2, 2]])


def test_a_column_for_each_species():
    data = read("year,owl,tit\n1,3,\n3,,4\n", count="*", surveys="year\n1\n2\n3\n")
    assert_array_equal(data.counts, [[3, 0, 0], [0, 0, 4]])


def test_a_visit_that_found_nothing_may_have_a_row_without_a_species():
    text = "year,species,count\n1,owl,3\n1,tit,4\n2,,\n3,tit,5\n"
    assert_array_equal(read(text, surveys="self").counts, [[3, 0, 0], [4, 0, 5]])


def test_a_sighting_without_a_count_takes_its_visit_out():
    text = "year,visit,species,count\n1,1,owl,X\n1,2,owl,4\n2,1,tit,5\n3,1,owl,X\n3,1,tit,6\n"
    with pytest.warns(pg.GompertzWarning, match="without a count .2, first at row 2"):
        data = read(text, surveys="self", missing="X")
    assert_array_equal(data.counts, [[4, 0, NAN], [0, 5, 6]])
    assert_array_equal(data.effort[:, 0], [1, 2])


def test_one_species_of_a_list_points_to_the_others_visits():
    rows = "".join(f"{y},tit,4\n" + f"{y},owl,{y}0\n" * (y < 5) for y in range(1, 9))
    text, owl = "year,species,count\n" + rows, {"where": {"species": "owl"}}
    for options in (owl, {}):
        with pytest.warns(pg.GompertzWarning, match='4 times.*surveys="self"'):
            read(text, **options)
    assert list(read(text, **owl, surveys="self").counts) == [10, 20, 30, 40, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("seen", "visits", "options", "message"),
    [
        (SEEN + "b,2002,1\n", VISITS, {}, "row 5 is of a visit that the surveys lack.*'2002'"),
        (SEEN, VISITS + "a,2002,2\n", {}, "twice: row 3 of the surveys, row 7"),
        (SEEN + "a,2001,1\n", VISITS, {}, 'duplicate.*row 2, row 5.*"parts"'),
        (SEEN, VISITS.replace("site", "plot"), {}, "'site', and the surveys 'plot'"),
        (SEEN, "date,hours\n2001-01-01,1\n", {}, "no column in common"),
        (SEEN, VISITS.replace("2002,2", "2002,"), {"effort": "hours"}, "row 3 of the surveys"),
        ("year,count,hours\n1,2,3\n3,4,5\n", "year\n1\n2\n3\n", {"effort": "hours"}, "Put it in"),
        ("year,count\n2001,3\n", "year,site,visit\n2001,a,1\n2001,b,2\n2001,c,2\n", {}, "twice"),
        ("year,count\n2001,3\n", "year,site,visit\n2001,a,1\n2001,b,2\n", {}, "another site"),
        ("site,2001,2002,2003\na,1,2,3\n", VISITS, {}, "a column for each time"),
        (SEEN, "absent.csv", {}, "surveys cannot be used. Cannot read"),
        (SEEN, None, {"absent": "none"}, '"gap" or "zero"'),
    ],
)
def test_a_doubtful_join_is_refused(seen, visits, options, message):
    with pytest.raises(pg.DataError, match=message):
        read(seen, surveys=visits, **options)


def test_too_large_a_join_is_refused_before_it_is_built():
    visits = pd.DataFrame(
        {"eventID": range(3000), "site": range(3000), "year": np.arange(3000) % 30}
    )
    seen = pd.DataFrame({"eventID": range(3000), "species": range(3000), "count": 1})
    tracemalloc.start()
    with pytest.raises(pg.DataError, match="9,000,000 sites x 30 times"):
        pg.read_counts(seen, surveys=visits, site=["site", "species"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 9_000_000


def test_parts_of_one_count():
    path = CASES / "same_day_rows.csv"
    with pytest.raises(pg.DataError, match=r'repeats="sum".*repeats="parts"'):
        pg.read_counts(path)
    with pytest.warns(pg.GompertzWarning, match='share a date.*"parts"'):
        pg.read_counts(path, repeats="sum")
    for surveys in (None, "self"):
        data = pg.read_counts(path, repeats="parts", surveys=surveys)
        assert_array_equal(data.counts, pd.read_csv(path).groupby("date")["count"].sum())
        assert not data.has_effort


def test_parts_share_their_effort_and_need_each_other():
    text = "year,count,hours\n1,10,2\n1,20,2\n2,30,3\n3,40,4\n4,50,5\n"
    options = {"effort": "hours", "repeats": "parts"}
    data = read(text, **options)
    assert_array_equal([data.counts, data.effort], [[30, 30, 40, 50], [2, 3, 4, 5]])
    with pytest.raises(pg.DataError, match="effort at row 3 differs"):
        read(text.replace("20,2", "20,7"), **options)
    with pytest.warns(pg.GompertzWarning, match="missing part"):
        assert np.isnan(read(text.replace("20,2", "NA,2"), **options).counts[0])


def test_rows_that_are_added_up_by_mistake_warn():
    text = "date,count,taxon\n" + "".join(
        f"{y}-05-1{k},1{k},{name}\n" for y in (2001, 2002, 2003) for k, name in enumerate("ab")
    )
    with pytest.warns(pg.GompertzWarning, match="differ in 'taxon' were added"):
        read(
            text.replace("\n", ",x\n").replace(",x", ",plot", 1),
            site="plot",
            repeats="sum",
            time_step="year",
        )
    with pytest.warns(pg.GompertzWarning, match="different dates"):
        read(text.replace("taxon", "who"), repeats="parts", time_step="year")


SEEN = [["date", "species", "count"], *([f"{y}-05-14", "owl", 12] for y in (2001, 2002, 2004))]
MADE = [["date", "hours"], *([f"{y}-05-14", 2] for y in range(2001, 2005))]


def as_text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_rows_of_units():
    seen = as_text([SEEN[0], ["yyyy-mm-dd", "name", "ind/km2"], *SEEN[1:]])
    made = as_text([MADE[0], ["yyyy-mm-dd", "h"], *MADE[1:]])
    assert list(read(seen, surveys=made, effort="hours").counts) == [12, 12, 0, 12]
    assert read(seen.replace("yyyy-mm-dd,name,ind/km2", ",,-"), surveys=made).n_times == 4
    assert list(read(seen + "2003-05-14,tit,5\n", surveys="self").counts[0]) == [12, 12, 0, 12]
    by_id = "eventID,species,count\ntext,name,birds\nv1,owl,12\nv2,owl,12\nv4,owl,12\n"
    events = "eventID,year\n" + "".join(f"v{k},{2000 + k}\n" for k in range(1, 5))
    assert list(read(by_id, surveys=events).counts) == [12, 12, 0, 12]
    with pytest.raises(pg.DataError, match="'X', which is text"):
        read(by_id.replace("text,name,birds", "v3,owl,X"), surveys=events)


def test_a_spreadsheets_day_numbers_in_a_join():
    def numbered(rows):
        days = [
            (np.datetime64(row[0]) - np.datetime64("1899-12-30")).astype(int) for row in rows[1:]
        ]
        return [rows[0], *([day, *row[1:]] for day, row in zip(days, rows[1:], strict=True))]

    for seen, made in [(numbered(SEEN), MADE), (SEEN, numbered(MADE))]:
        assert list(read(as_text(seen), surveys=as_text(made)).counts) == [12, 12, 0, 12]


def test_visits_on_another_sheet(tmp_path):
    (path := tmp_path / "owls.xlsx").write_bytes(workbook(Seen=SEEN, Visits=MADE))
    for options in ({"surveys": "visits"}, {"surveys": path, "sheet": "Seen"}):
        assert list(pg.read_counts(path, **options).counts) == [12, 12, 0, 12]
