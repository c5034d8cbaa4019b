"""Each series of a batch is fitted as it would be alone."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pymc_gompertz as pg
from tests.support.files import CASES

TABLE = pd.read_csv(CASES / "biennial.csv")
QUICK = {"draws": 200, "tune": 100, "chains": 2, "random_seed": 1}


def batch(data, **options):
    return pg.fit_many(data, **options, cores=1, progressbar=False)


@pytest.mark.parametrize("options", [QUICK, {"method": "mle"}])
def test_a_row_is_that_of_its_series_alone(options):
    alone = {site: pg.CountData(rows) for site, rows in TABLE.groupby("site")}
    table = batch(TABLE, **options)
    assert_frame_equal(table, batch(alone, **options))
    assert table["time_step"].to_dict() == {"annual": 1, "biennial": 2}
    if "method" in options:
        assert table.loc["biennial", "b"] == pg.mle(alone["biennial"]).params["b"] > -0.5


def test_a_step_that_was_given_holds_for_all():
    assert set(batch(pg.read_counts(TABLE, time_step=1), method="mle")["time_step"]) == {1}


def test_steps_per_year_is_that_of_the_table():
    numbered = batch(TABLE.assign(year=TABLE["year"] - 1900), steps_per_year=1, **QUICK)
    rates = [table["percent_per_year"] for table in (numbered, batch(TABLE, **QUICK))]
    np.testing.assert_allclose(*rates, atol=0.1)


def test_yearly_dates_beside_monthly_ones():
    months = pd.date_range("2001-01-01", periods=130, freq="MS")
    yearly = months[[4, 17, 28, 41, 52, 64, 77, 88, 100, 113]]
    counts = np.random.default_rng(1).poisson(30, 140)
    table = pd.DataFrame({"site": [1] * 130 + [2] * 10, "date": months.append(yearly), "n": counts})
    assert_frame_equal(batch(table, **QUICK)[1:], batch({2: table[130:]}, **QUICK))


def test_a_row_stored_on_the_wrong_step_is_fitted_again(tmp_path):
    fresh = batch(TABLE, method="mle", out=tmp_path, random_seed=1)
    head, *lines = (tmp_path / "journal.jsonl").read_text().splitlines()
    old = [re.sub(r'"time_step": ?[\d.]+, ?', "", line) for line in lines]
    old = [re.sub(r'"b": ?[^,]+', '"b": -1.93', line) for line in old]
    (tmp_path / "journal.jsonl").write_text("\n".join([head, *old, ""]))
    again = batch(TABLE, method="mle", out=tmp_path, random_seed=1)
    assert list(again["b"]) == [-1.93, fresh.loc["biennial", "b"]]
    assert list(pg.read_batch(tmp_path)["b"]) == list(again["b"])


def test_each_species_gets_its_zeros_from_the_same_surveys():
    counts = np.random.default_rng(1).poisson([[1], [6]], (2, 15))
    full = pg.CountData(counts, time=range(2001, 2016), site=["owl", "tit"])
    seen = full.to_frame().query("count > 0").rename(columns={"site": "species"})
    visits = pd.DataFrame({"time": range(2001, 2016)})
    for surveys in (visits, "self"):
        assert_frame_equal(batch(seen, surveys=surveys, **QUICK), batch(full, **QUICK))
    with pytest.raises(pg.DataError, match="only with a DataFrame"):
        batch(full, absent="zero")
