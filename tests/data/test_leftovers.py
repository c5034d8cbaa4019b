"""Columns that say what the counts mean are used, or named in a warning or a refusal."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_gompertz as pg
from pymc_gompertz.data.sums import find_summary, find_sums
from tests.support.files import CASES, read

YEARS = np.arange(2001, 2007)
COUNTS = np.array([31, 45, 28, 52, 39, 44])
LIMITS = ("lower_ci", "upper_ci")


def table(**columns):
    return pd.DataFrame({"year": YEARS, "count": COUNTS} | columns)


def test_a_column_that_is_the_sum_of_the_others_is_left_out():
    with pytest.warns(pg.GompertzWarning, match="Left out column 'Basin index'"):
        data = pg.read_counts(CASES / "sum_column.csv", count="*")
    assert list(data.site) == ["Mill Beck", "Ash Burn", "Long Water"]


def test_a_site_that_is_the_sum_of_the_others_is_named():
    wide = pd.read_csv(CASES / "sum_column.csv").rename(columns={"Basin index": "England"})
    long = wide.melt("year", var_name="site", value_name="count")
    for frame in (long, wide.set_index("year").T.rename_axis(index="site", columns=None)):
        with pytest.warns(pg.GompertzWarning, match="'England' is the sum of others"):
            pg.read_counts(frame)


def test_subtotals_are_found_and_chance_is_not():
    rng = np.random.default_rng(0)
    a, b, c, d, e = rng.poisson(20, (5, 8)).astype(float)
    assert find_sums(np.array([a, b, a + b, c + d + e, c, d, e, a + b + c + d + e])) == [2, 3, 7]
    assert find_sums(np.array([a, b, a + c + e, c, d, e])) == [2]
    assert find_sums(np.array([a * 9.13, b * 9.13, np.round((a + b) * 9.13)])) == [2]
    assert not any(find_sums(rng.poisson(0.3, (5, 10)).astype(float)) for _ in range(200))
    assert not any(find_sums(rng.poisson(0.3, (20, 10)).astype(float)) for _ in range(200))


def sites_with(name, make):
    rng = np.random.default_rng(1)
    counts = rng.poisson([[40], [90], [25], [60]] * rng.lognormal(0, 0.3, (4, 12)))
    wide = pd.DataFrame(counts.T, columns=list("ABCD")).assign(year=np.arange(2001, 2013))
    return wide.assign(**{name: make(counts)}).melt("year", var_name="site", value_name="count")


@pytest.mark.parametrize(
    ("what", "make"),
    [
        ("sum", lambda x: x.sum(axis=0) + 10 * (np.arange(12) == 4)),
        ("mean", lambda x: x.mean(axis=0).round()),
        ("geometric mean", lambda x: np.exp(np.log(x).mean(axis=0)).round(1)),
    ],
)
def test_a_site_that_is_nearly_a_summary_is_named_and_kept(what, make):
    with pytest.warns(pg.GompertzWarning, match=f"'Wales' is nearly the {what} of the others"):
        data = pg.read_counts(sites_with("Wales", make), kind="index")
    assert len(data.site) == 5


@pytest.mark.parametrize("level", [0.5, 5, 5000])
def test_sites_that_rise_and_fall_together_are_no_summaries(level):
    rng = np.random.default_rng(2)
    for n_sites in rng.integers(3, 20, 100):
        rates = level * np.exp(rng.normal(0, 0.6, 12) + rng.normal(0, 0.05, (n_sites, 12)))
        assert find_summary(rng.poisson(rates).astype(float)) is None


def test_a_site_that_is_named_for_all_is_named():
    def unrelated(counts):
        return np.random.default_rng(3).poisson(400, 12)

    for name in ("All", "all_sites", "Overall", "Sites combined"):
        with pytest.warns(pg.GompertzWarning, match=f"'{name}' is named like a total"):
            pg.read_counts(sites_with(name, unrelated))
    frame = sites_with("All", unrelated).assign(species="wren")
    with pytest.warns(pg.GompertzWarning, match="'wren / All' is named like a total"):
        pg.read_counts(frame, site=["species", "site"])
    for name in ("All Saints", "Allen", "ALL1"):
        pg.read_counts(sites_with(name, unrelated))


@pytest.mark.parametrize("name", ["margin of error", "MoE", "+/-", "\u00b1", "ci95", "count_moe"])
def test_a_margin_of_error_is_named(name):
    with pytest.warns(pg.GompertzWarning, match="half of a confidence interval.*limits="):
        pg.read_counts(table(**{name: COUNTS / 4}))


@pytest.mark.parametrize(
    ("name", "cell"),
    [("status", "Extinct"), ("notes", "none seen, 2 visits"), ("remark", "absent")],
)
def test_a_gap_that_may_be_a_zero_is_named(name, cell):
    last = np.arange(6) == 5
    said = {name: np.where(last, cell, "")}
    with pytest.warns(pg.GompertzWarning, match="If it means that none were found, write 0"):
        pg.read_counts(table(count=np.where(last, np.nan, COUNTS), **said))
    pg.read_counts(table(count=np.where(last, 0, COUNTS), **said))


def test_values_from_a_model_and_a_change_to_thousands_are_named():
    late = YEARS > 2004
    with pytest.warns(pg.GompertzWarning, match="'type' is 'projected'"):
        pg.read_counts(table(type=np.where(late, "projected", "observed")))
    with pytest.raises(pg.DataError, match="The unit changes"):
        pg.read_counts(table(unit=np.where(late, "thousands", "birds")))


def test_limits_that_are_not_used_are_named():
    with pytest.warns(pg.GompertzWarning, match=r"'lower_ci' and 'upper_ci'.*limits="):
        pg.read_counts(CASES / "estimates_with_limits.csv")
    with pytest.warns(pg.GompertzWarning, match="'count_se' looks like a standard error"):
        pg.read_counts(table(count_se=COUNTS / 7))
    names = [("2.5%", "97.5%"), ("q05", "q95"), ("Nmin", "Nmax"), ("LCL", "UCL"), ("L95", "U95")]
    names += [("minimum", "maximum"), ("from", "to")]
    for lower, upper in [*names, ("IC_inf", "IC_sup"), ("Untergrenze", "Obergrenze")]:
        with pytest.warns(pg.GompertzWarning, match=f"'{lower}' and '{upper}'"):
            pg.read_counts(table(**{upper: COUNTS + 9, lower: COUNTS - 9}))
    with pytest.warns(pg.GompertzWarning, match="Column '95% CI'"):
        pg.read_counts(table(**{"95% CI": [f"{x - 9} to {x + 9}" for x in COUNTS]}))
    pg.read_counts(table(temp_sd=COUNTS / 7, min=-COUNTS, max=COUNTS * 0))


@pytest.mark.parametrize(("prob", "z"), [(0.95, 1.959964), (0.8, 1.281552)])
def test_limits_give_back_the_error_that_made_them(prob, z):
    def se_of(lower, upper, values=COUNTS, **options):
        frame = table(count=values, lower_ci=lower, upper_ci=upper)
        data = pg.read_counts(frame, limits=LIMITS, limits_prob=prob, **options)
        arrays = pg.CountData(values, limits=(lower, upper), limits_prob=prob, **options)
        assert data.kind == arrays.kind == "index"
        assert_array_equal(data.se, arrays.se)
        return data.se

    def of_cv(cv):
        return np.sqrt(np.log1p(cv**2))

    assert_allclose(se_of(COUNTS * np.exp(-0.4 * z), COUNTS * np.exp(0.4 * z)), 0.4, rtol=1e-6)
    assert_allclose(se_of(COUNTS * (1 - 0.3 * z), COUNTS * (1 + 0.3 * z)), of_cv(0.3), rtol=1e-6)
    assert_allclose(se_of(COUNTS * 0, COUNTS * (1 + 0.9 * z)), of_cv(0.9), rtol=1e-6)
    logs = np.log(COUNTS)
    assert_allclose(se_of(logs - 0.2 * z, logs + 0.2 * z, logs, kind="log"), 0.2, rtol=1e-6)


def test_limits_in_a_wide_table():
    columns = {
        f"{k}{y}": [x * f, 2 * x * f]
        for k, f in {"n": 1, "lo": 0.5, "hi": 2}.items()
        for y, x in zip(YEARS, COUNTS, strict=True)
    }
    frame = pd.DataFrame({"site": ["a", "b"], **columns})
    assert_allclose(pg.read_counts(frame, limits=("lo", "hi")).se, np.log(2) / 1.959964, rtol=1e-6)
    with pytest.warns(pg.GompertzWarning, match="'lo' and 'hi'"):
        pg.read_counts(frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": LIMITS[::-1]}, "row 2.*give the lower one first"),
        ({"limits": "lower_ci"}, "must be a pair"),
        ({"limits": LIMITS, "se": "lower_ci"}, "not both"),
        ({"limits": LIMITS, "limits_prob": 95}, "such as 0.95"),
    ],
)
def test_faulty_limits_are_refused(options, message):
    with pytest.raises(pg.DataError, match=message):
        pg.read_counts(CASES / "estimates_with_limits.csv", **options)


def test_the_limits_of_real_estimates():
    data = pg.read_counts(CASES / "estimates_with_limits.csv", limits=LIMITS)
    assert_allclose(data.se[data.observed], 0.25, atol=0.03)


def test_species_that_take_turns_in_a_series_are_named():
    frame = table(site="a", species=["owl"] * 3 + ["tit"] * 3)
    with pytest.warns(pg.GompertzWarning, match="differ in 'species'"):
        pg.read_counts(frame, site="site")


@pytest.mark.parametrize("name", ["valid_name", "name"])
def test_a_group_of_species_is_not_taken_for_the_species(name, recwarn):
    text = (CASES / "species_column_name.csv").read_text().replace("valid_name", name)
    data = read(text, surveys="self", site=name)
    assert data.select("Viola secunda").counts[-1] == 0
    said = " ".join(str(warning.message) for warning in recwarn)
    assert ("takes 'name' for the species" in said) == (name == "name")


@pytest.mark.parametrize("word", ["notDetected", "not detected", "ABSENT", "http://x.org/t/absent"])
def test_not_detected_is_a_zero(word):
    text = (CASES / "dwc_not_detected.csv").read_text().replace("notDetected", word)
    assert_array_equal(read(text).counts, [30, 22, 15, 9, 0, 6, 0, 0, 0, 0])
    with pytest.raises(pg.DataError, match=r"row 11.* is 4, though 'occurrenceStatus'"):
        read(text.rstrip() + "4\n")


def test_a_status_under_its_namespace_and_in_other_words():
    text = (CASES / "dwc_not_detected.csv").read_text().replace("occ", "dwc:occ")
    assert read(text).counts[-1] == 0
    with pytest.warns(pg.GompertzWarning, match="'afwezig' at row 6"):
        read(text.replace("notDetected", "afwezig"))


@pytest.mark.parametrize(
    ("name", "usual", "flag"),
    [
        ("status", "ok", "not surveyed"),
        ("complete", True, False),
        ("surveyed", "Y", "N"),
        ("isUndercount", False, True),
        ("imputed", 0, 1),
        ("qualifier", "=", ">"),
        ("accuracy", "exact", "minimum"),
        ("notes", "chicks not counted", "Not surveyed: flooded"),
    ],
)
def test_a_count_that_is_flagged_is_named(name, usual, flag):
    with pytest.warns(pg.GompertzWarning, match=f"'{name}' is .* at row 5 .1 such"):
        pg.read_counts(table(**{name: [usual] * 5 + [flag]}))


def twelve_years(**columns):
    return pd.DataFrame({"year": range(2001, 2013), "count": np.tile(COUNTS, 2)} | columns)


@pytest.mark.parametrize(
    ("name", "before", "after", "change"),
    [
        ("area", 10, 5, "-50%"),
        ("percent_surveyed", 100, 40, "-60%"),
        ("coverage", 100, 40, "-60%"),
        ("hours", "1:00", "1:30", "50%"),
    ],
)
def test_unused_effort_that_changed_is_named(name, before, after, change):
    frame = twelve_years(**{name: [before] * 9 + [after] * 3})
    with pytest.warns(pg.GompertzWarning, match=f"'{name}' looks like effort.*{change}"):
        pg.read_counts(frame)
    assert pg.read_counts(frame, effort=name).has_effort


@pytest.mark.parametrize("form", ["{stem}{year}", "X{year}.1.{stem}"])
def test_an_unused_set_of_effort_that_changed_is_named(form):
    def wide(later):
        frame = twelve_years(hours=[2] * 9 + [later] * 3)
        cells = frame.melt("year").to_numpy()
        columns = {form.format(stem=k, year=year): [x, 2 * x] for year, k, x in cells}
        return pd.DataFrame({"site": ["a", "b"], **columns})

    with pytest.warns(pg.GompertzWarning, match=r"'hours' looks like effort.*\+100%"):
        pg.read_counts(wide(4))
    with pytest.warns(pg.GompertzWarning, match="'hours' looks like effort"):
        pg.read_counts(wide(4).assign(**{form.format(stem="hours", year=2001): np.nan}))
    assert pg.read_counts(wide(4), effort="hours").effort[0, -1] == 4
    pg.read_counts(wide(2))


def wide_with(stem, cells, counts=None, form="{stem}{year}"):
    frame = twelve_years(**{stem: cells}, **({} if counts is None else {"count": counts}))
    cells = frame.melt("year").to_numpy()
    columns = {form.format(stem=k, year=year): [x] * 2 for year, k, x in cells}
    return pd.DataFrame({"site": ["a", "b"], **columns})


@pytest.mark.parametrize("form", ["{stem}{year}", "{year}_{stem}", "X{year}.1.{stem}"])
@pytest.mark.parametrize(
    ("stem", "usual", "late", "message"),
    [
        ("sex", "male", "both", "'sex' is not used, though it changed"),
        ("flag", "", "minimum", "'flag' is 'minimum' at row 0, column '.*2010.*6 such"),
        ("surveyed", 1, 0, "'surveyed' is '0'"),
        ("method", "foot", "drone", "'method' is not used, though it changed"),
    ],
)
def test_an_unused_set_is_checked_like_a_column(form, stem, usual, late, message):
    with pytest.warns(pg.GompertzWarning, match=message) as said:
        pg.read_counts(wide_with(stem, [usual] * 9 + [late] * 3, form=form))
    assert len(said) == 1
    pg.read_counts(wide_with(stem, [usual] * 12, form=form))


def test_a_set_of_units_that_change_is_refused():
    frame = wide_with("unit", ["pairs"] * 9 + ["individuals"] * 3)
    for cut in (frame, frame.drop(columns="unit2003")):
        with pytest.raises(pg.DataError, match=r"'count2010': 'pairs', 'individuals'"):
            pg.read_counts(cut)


def test_a_set_of_statuses_gives_zeros():
    status = ["present"] * 9 + ["absent"] * 3
    data = pg.read_counts(wide_with("status", status, [30.0] * 9 + [np.nan] * 3))
    assert_array_equal(data.counts, [[30] * 9 + [0] * 3] * 2)
    with pytest.raises(pg.DataError, match="'count2010' is 52, though 'status' is 'absent'"):
        pg.read_counts(wide_with("status", status))


def test_unused_effort_is_judged_also_on_the_visits_that_found_nothing():
    frame = twelve_years(hours=[4] * 8 + [1] * 4)
    with pytest.warns(pg.GompertzWarning, match="'hours' looks like effort.*-75%"):
        pg.read_counts(frame[["year", "count"]][:8], surveys=frame[["year", "hours"]])


def test_a_change_from_people_to_machines_is_named():
    frame = twelve_years(basisOfRecord=["HumanObservation"] * 9 + ["MachineObservation"] * 3)
    with pytest.warns(pg.GompertzWarning, match="'basisOfRecord' is not used, though it changed"):
        pg.read_counts(frame)


def test_unused_effort_that_only_scatters_or_differs_by_site_is_a_note():
    old = twelve_years(site="old", hours=[2, 3, 1] * 4)
    new = twelve_years(site="new", hours=20)[6:]
    for frame in (pd.concat([old, new]), twelve_years(hours=[2] * 6 + [2.1] * 6)):
        assert "'hours' looks like effort" in repr(pg.read_counts(frame.reset_index(drop=True)))


@pytest.mark.parametrize("name", ["sex", "lifeStage", "season"])
def test_a_class_that_changed_is_named_unless_classes_are_added_up(name):
    frame = twelve_years(**{name: ["a"] * 9 + ["b"] * 3})
    with pytest.warns(pg.GompertzWarning, match=f"'{name}' is not used, though it changed"):
        pg.read_counts(frame)
    both = pd.concat([frame, frame[9:].assign(**{name: "a"})], ignore_index=True)
    assert pg.read_counts(both, repeats="parts").counts[-1] == 2 * COUNTS[-1]


def test_a_season_that_only_labels_the_year_is_no_class():
    frame = twelve_years(season=[f"{year}/{year + 1}" for year in range(2001, 2013)])
    assert_array_equal(pg.read_counts(frame, time="year").counts, frame["count"])


def test_units_that_change_are_refused():
    with pytest.raises(pg.DataError, match="'individuals', 'pairs'"):
        pg.read_counts(CASES / "dwc_mixed_units.csv")
    one = pg.read_counts(CASES / "dwc_mixed_units.csv", where={"organismQuantityType": "pairs"})
    assert_array_equal(one.counts, 50)
    with pytest.raises(pg.DataError, match="'adults', 'nests'"):
        pg.read_counts(table(Units=["adults"] * 3 + ["nests"] * 3))
    with pytest.raises(pg.DataError, match="'AON', 'individuals'"):
        pg.read_counts(table(what=["AON"] * 3 + ["individuals"] * 3))
    pg.read_counts(table(unit=["pair", "Pairs"] * 3, temp_unit=["C", "F"] * 3))
    sites = pd.concat([table(site="a", unit="pairs"), table(site="b", unit="individuals")])
    with pytest.warns(pg.GompertzWarning, match="before you take a total"):
        pg.read_counts(sites.reset_index(drop=True))


def test_a_unit_of_effort_that_changes_is_refused():
    frame = table(sampleSizeValue=[60] * 5 + [1], sampleSizeUnit=["minutes"] * 5 + ["hours"])
    seen, visits = frame[["year", "count"]][:5], frame.drop(columns="count")
    owls = frame.assign(species=["owl"] * 5 + ["tit"])
    for counts, options in [
        (frame, {}),
        (seen, {"surveys": visits}),
        (owls, {"surveys": "self", "where": {"species": "owl"}}),
    ]:
        with pytest.raises(pg.DataError, match="'minutes', 'hours'"):
            pg.read_counts(counts, effort="sampleSizeValue", **options)


def test_parent_events_are_no_visits():
    seen, events = (CASES / f"dwc_parent_{x}.csv" for x in ("occurrence", "event"))
    visits = pd.read_csv(events)
    inheriting = visits.assign(
        locationID=visits["locationID"].mask(visits["parentEventID"].notna())
    )
    flat = visits.merge(pd.read_csv(seen), how="left")
    for counts, surveys in [(seen, events), (seen, inheriting), (flat, "self")]:
        data = pg.read_counts(counts, surveys=surveys, time_step="year")
        assert_array_equal(data.counts / data.effort, [60] * 6)
    with pytest.raises(pg.DataError, match="row 11 is of an event that is the parent"):
        read(seen.read_text() + "s1,Anas crecca,5\n", surveys=events, time_step="year")


def ebird():
    return pd.read_csv(CASES / "ebird_lists.txt", sep="\t")


def test_only_complete_lists_give_zeros_and_a_shared_one_counts_once():
    lists = ebird().drop(columns=["COMMON NAME", "OBSERVATION COUNT"]).drop_duplicates()
    lists = lists.reset_index(drop=True)
    for seen, surveys in [
        (CASES / "ebird_lists.txt", "self"),
        (ebird(), lists),
        (ebird().iloc[:, [0, 1, 4]], lists),
    ]:
        data = pg.read_counts(seen, surveys=surveys, where={"COMMON NAME": "Teal"})
        assert_array_equal([data.counts, data.effort], [[20] * 6, [1] * 6])
    with pytest.raises(pg.DataError, match=r"'ALL SPECIES REPORTED'.*Put it in the surveys"):
        pg.read_counts(ebird(), surveys=lists.drop(columns="ALL SPECIES REPORTED"))


def test_a_group_has_its_first_lists_counts_and_effort_and_every_species():
    frame = ebird().assign(**{"DURATION MINUTES": 30})
    later = frame["SAMPLING EVENT IDENTIFIER"].isin(["S101", "S102"])
    frame.loc[later, ["OBSERVATION COUNT", "DURATION MINUTES"]] = 99, 60
    frame.loc[later & (frame["COMMON NAME"] == "Coot"), "COMMON NAME"] = "Smew"
    data = pg.read_counts(frame[::-1], surveys="self", effort="DURATION MINUTES")
    assert list(data.site) == ["Coot", "Smew", "Teal"]
    assert_array_equal([data.counts[:, 1], data.effort[:, 1]], [[5, 99, 20], [30] * 3])


@pytest.mark.parametrize("comment", ['"Lots', '"Lots" of them', '"'])
def test_a_quotation_mark_in_an_ebird_comment(comment):
    lines = (CASES / "ebird_lists.txt").read_text().split("\n")
    lines[1], lines[9] = lines[1] + comment, lines[9] + comment
    data = read("\n".join(lines), surveys="self", where={"COMMON NAME": "Teal"})
    assert_array_equal(data.counts, [20] * 6)


def test_peaks():
    path = CASES / "peak_counts.csv"
    frame = pd.read_csv(path, parse_dates=["date"])
    expected = frame.groupby(frame["date"].dt.year)["count"].max()
    for surveys in (None, "self"):
        data = pg.read_counts(path, repeats="max", time_step="year", surveys=surveys)
        assert_array_equal(data.counts, expected)
        assert not data.has_effort


def test_a_peak_is_by_effort_and_keeps_its_own():
    rows = [(f"{y}-05-01", 10, 1.0) for y in YEARS] + [(f"{y}-06-01", 15, 3.0) for y in YEARS]
    frame = pd.DataFrame(rows, columns=["date", "count", "hours"])
    options = {"repeats": "max", "time_step": "year", "effort": "hours"}
    data = pg.read_counts(frame, **options)
    assert_array_equal([data.counts, data.effort], [[10] * 6, [1] * 6])
    seen = frame[["date", "count"]].drop([0, 5, 11]).reset_index(drop=True)
    data = pg.read_counts(seen, surveys=frame[["date", "hours"]], **options)
    assert_array_equal([data.counts, data.effort], [[15, 10, 10, 10, 10, 0], [3, 1, 1, 1, 1, 3]])


def test_effort_as_durations():
    data = pg.read_counts(CASES / "effort_as_duration.csv", effort="search_time")
    assert_allclose(data.effort, [20, 31.5, 58.25, 102.75, 96, 121 + 1 / 3])
    cells = ["1:30", "1h 30m", "90 min", "PT1H30M", datetime.time(1, 30), pd.Timedelta("90min")]
    assert_allclose(pg.read_counts(table(spent=cells), effort="spent").effort, 1.5)
    assert_allclose(pg.CountData(COUNTS, effort=pd.to_timedelta(COUNTS, "D")).effort, 24 * COUNTS)
    for odd in ("45:30", "45", "500 m"):
        with pytest.raises(pg.DataError, match=f"row 5.*'{odd}'"):
            pg.read_counts(table(spent=["1:02:00"] * 5 + [odd]), effort="spent")


def test_effort_between_two_dates_or_times():
    start, end = ([f"{y}-05-{day + y % 2 * (day > 20)}" for y in YEARS] for day in (14, 24))
    frame, days = table(start_date=start, end_date=end), 10 + YEARS % 2
    options = {"effort": ("start_date", "end_date")}
    for counts, more in [
        (frame, {}),
        (frame.drop(columns="year"), {}),
        (frame, {"surveys": "self"}),
        (table(), {"surveys": frame.drop(columns="count")}),
    ]:
        assert_array_equal(pg.read_counts(counts, **options, **more).effort, days)
    night = table(on="22:00", off="03:30")
    assert_array_equal(pg.read_counts(night, effort=["on", "off"]).effort, 5.5)
    with pytest.raises(pg.DataError, match=r"row 0.*negative"):
        pg.read_counts(frame, effort=("end_date", "start_date"))
    with pytest.raises(pg.DataError, match=r"row 5.*lost"):
        pg.read_counts(frame.assign(end_date=[*end[:5], "lost"]), **options)
