"""A column is taken without being named only if its name says so, or it has no rival."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymc_gompertz as pg
from tests.support.files import CASES, read

YEARS = np.arange(2001, 2011)
COUNTS = np.array([31, 45, 28, 52, 39, 44, 27, 33, 48, 36])
SURVEYED = [f"{year}-05-14" for year in YEARS]
TYPED = [f"2020-03-{day:02}" for day in range(1, 11)]


def table(**columns):
    return pd.DataFrame(columns)


def test_the_index_is_taken_and_not_the_size_of_its_sample():
    path = CASES / "index_beside_sample_size.csv"
    assert_array_equal(pg.read_counts(path, kind="index").counts, pd.read_csv(path)["index"])
    with pytest.raises(pg.DataError, match=r"column 'index'.*kind=\"index\""):
        pg.read_counts(path)


def test_a_standard_error_is_not_the_count(shared):
    with pytest.raises(pg.DataError, match=r"column 'index'.*kind=\"index\""):
        pg.read_counts(shared / "data/uk_butterflies.csv")


@pytest.mark.parametrize(
    "sample", ["n", "n_sites", "plots", "sample size", "transect_count", "n_counts", "xyz"]
)
@pytest.mark.parametrize("value", ["index", "density", "collated index", "abundance"])
def test_whole_numbers_do_not_win_against_an_index(value, sample):
    with pytest.raises(pg.DataError, match=f"'{value}'"):
        pg.read_counts(table(year=YEARS, **{value: COUNTS / 7, sample: COUNTS}))


def test_dates_under_a_vague_name_do_not_win_against_years():
    begun = [f"{year + 20}-01-01" for year in YEARS]
    with pytest.raises(pg.DataError, match="could be the time"):
        pg.read_counts(table(start=begun, Saison=YEARS, count=COUNTS))


def test_numbers_of_rows_are_no_rival():
    frame = table(year=YEARS, wrens=COUNTS).reset_index()
    assert_array_equal(pg.read_counts(frame).counts, COUNTS)


def test_the_time_of_a_camera_trap_is_when_it_saw():
    data = pg.read_counts(
        CASES / "wrong_timestamp.csv", time_step="year", repeats="sum", absent="gap"
    )
    assert data.time[0] == 2016


def test_a_row_for_each_animal_is_not_taken_for_a_visit_in_silence():
    with pytest.warns(pg.GompertzWarning, match="look like a list of sightings"):
        pg.read_counts(CASES / "wrong_timestamp.csv", time_step="year", repeats="sum")
    with pytest.warns(pg.GompertzWarning, match="Every visit has a sighting"):
        pg.read_counts(CASES / "wrong_timestamp.csv", time_step="year", surveys="self")


@pytest.mark.parametrize("typed", ["date_entered", "modified", "entry date", "upload_time"])
@pytest.mark.parametrize("surveyed", ["when", "survey_date", "eventDate", "date"])
def test_the_date_of_the_record_is_not_the_time(surveyed, typed):
    data = pg.read_counts(table(**{typed: TYPED, surveyed: SURVEYED}, count=COUNTS))
    assert data.time[0].year == 2001


@pytest.mark.parametrize(
    ("surveyed", "other"),
    [("when", "qa_date"), ("SampleYear", "date"), ("step", "foo"), ("observed_on", "timestamp")],
)
def test_rival_times_are_listed(surveyed, other):
    times = {"SampleYear": YEARS, "step": np.arange(10)}.get(surveyed, SURVEYED)
    with pytest.raises(pg.DataError, match=f"could be the time: '{surveyed}', '{other}'"):
        pg.read_counts(table(**{surveyed: times, other: TYPED}, count=COUNTS))


def test_times_that_agree_are_no_rivals():
    for other in ("survey_date", "eventDate", "start date"):
        data = pg.read_counts(table(**{other: SURVEYED}, year=YEARS, count=COUNTS))
        assert_array_equal(data.time, YEARS)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"date": TYPED, "Saison": YEARS, "count": COUNTS}, "'date' was taken.*not 'Saison'"),
        ({"date_entered": TYPED, "count": COUNTS}, "named like the date of the record"),
        ({"year": YEARS, "wrens": COUNTS, "nestbox_count": YEARS % 7}, "and not 'wrens'"),
    ],
)
def test_a_name_that_may_mislead_is_warned_of(columns, message):
    with pytest.warns(pg.GompertzWarning, match=message):
        pg.read_counts(table(**columns))
    named = {"time": next(iter(columns)), "count": [*columns][-1]}
    assert pg.read_counts(table(**columns), **named).n_times == 10


SITES, SPECIES = ["Mill pond", "Oak wood", "High moor"], ["Tawny owl", "Blue tit"]
OTHER_NAMES = [
    *("xyz", "flow", "altitude", "mean_temp", "nao_index", "batch", "tag_year", "qa_date"),
    *("checked", "search_time", "start", "n_flags", "visitor_count", "modified", "value_added"),
]


def random_survey(rng):
    """Return a table, how to read it, and any table of its visits."""
    layout = rng.choice(["series", "index", "sites", "wide", "visits", "self", "listed"])
    time = str(rng.choice(["year", "SampleYear", "survey_date", "Saison", "hydro_year", "date"]))
    times = SURVEYED if "date" in time else YEARS
    count = str(rng.choice(["count", "abundance", "wrens", "n", "pairs", "owl_count"]))
    if layout == "series":
        return table(**{time: times, count: COUNTS}), {}
    if layout == "index":
        value = str(rng.choice(["index", "cpue", "tonnes", "biomass"]))
        return table(**{time: times, value: COUNTS / 7}), {"kind": "index"}
    keys = pd.MultiIndex.from_product([SPECIES, SITES, times], names=["species", "site", time])
    frame = keys.to_frame(index=False).assign(**{count: rng.integers(10, 99, len(keys))})
    if layout == "sites":
        return frame, {"where": {"species": SPECIES[0]}}
    if layout == "wide":
        frame[time] = np.tile(YEARS, 6)
        wide = frame.pivot(index=["species", "site"], columns=time, values=count)
        return wide.rename_axis(columns=None).reset_index(), {"site": ["species", "site"]}
    if layout == "visits":
        twice = pd.concat([frame.assign(visit=k) for k in (1, 2)], ignore_index=True)
        return twice, {"site": ["site", "species"], "repeats": "sum"}
    seen = frame[(rng.random(len(frame)) < 0.7) | (frame["species"] == SPECIES[1])]
    visits = "self" if layout == "self" else frame[["site", time]].drop_duplicates()
    return seen.reset_index(drop=True), {"where": {"species": SPECIES[0]}, "surveys": visits}


def with_another_column(frame, rng):
    n = len(frame)
    days = np.datetime64("2019-01-01") + np.arange(n) * rng.choice([1, 7, 365])
    kinds = [
        *(rng.integers(0, 50, n), rng.normal(5, 2, n).round(2), np.arange(n) + 1),
        *(rng.integers(1990, 2020, n), days.astype(str), rng.permutation(days).astype(str)),
    ]
    frame = frame.copy()
    frame.insert(rng.integers(frame.shape[1] + 1), rng.choice(OTHER_NAMES), kinds[rng.integers(6)])
    return frame


def with_other_spellings(frame, rng):
    ways = [str.upper, str.title, str.lower, lambda x: x.replace(" ", "  "), lambda x: f" {x} "]
    ways += [lambda x: x.replace(" ", ""), lambda x: x.replace(" ", "-"), lambda x: f"{x}."]
    frame, share = frame.copy(), rng.choice([0.05, 0.3, 0.6])
    for column in frame.columns.intersection(["site", "species"]):
        frame[column] = [
            ways[rng.integers(len(ways))](x) if rng.random() < share else x for x in frame[column]
        ]
    return frame


def outcome(frame, options):
    """Return what was read, by series; or None after a warning or a refusal."""
    if isinstance(visits := options.get("surveys"), pd.DataFrame):
        options = options | {"surveys": visits.to_csv(index=False)}
    with warnings.catch_warnings():
        warnings.simplefilter("error", pg.GompertzWarning)
        try:
            data = read(frame.to_csv(index=False), **options)
        except (pg.DataError, pg.GompertzWarning):
            return None
    names = [
        "".join(filter(str.isalnum, x.lower())) for x in ([""] if data.site is None else data.site)
    ]
    arrays = (np.atleast_2d(x).tolist() for x in (np.nan_to_num(data.counts, nan=-1), data.effort))
    return list(data.time), sorted(zip(names, *arrays, strict=True))


@pytest.mark.parametrize("change", [with_another_column, with_other_spellings])
def test_what_should_not_matter_never_changes_the_result_in_silence(change):
    rng, same = np.random.default_rng(0), 0
    for _ in range(200):
        frame, options = random_survey(rng)
        before = outcome(frame, options)
        assert before is not None, (frame, options)
        if isinstance(options.get("surveys"), pd.DataFrame) and rng.random() < 0.5:
            options = options | {"surveys": change(options["surveys"], rng)}
        else:
            frame = change(frame, rng)
        after = outcome(frame, options)
        assert after in (before, None), (frame, options)
        same += after == before
    assert same > 100  # or to refuse everything would pass
