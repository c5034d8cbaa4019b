import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pymc_gompertz as pg
from pymc_gompertz import _memory
from pymc_gompertz.inference.batch import row
from pymc_gompertz.kernels.sampler.chain import Chain

QUICK = {"draws": 50, "tune": 20, "chains": 2, "cores": 1, "random_seed": 1}
DATA = pg.simulate(15, theta1=3, theta2=0.3, b=-0.5, site=list("abcde"), random_seed=1)
STORED = Path(__file__).with_name("format_1")


def test_rows_are_those_of_single_fits():
    redstart = pg.datasets.redstart()
    found = pg.fit_many({"redstart": redstart}, random_seed=1).loc["redstart"]
    assert (found["status"], found["n_counts"], found["warning"]) == ("ok", 30, "")
    posterior = pg.fit(redstart, random_seed=2).posterior
    for name in ("theta1", "theta2", "b", "carrying_capacity"):
        for suffix, p in (("_lower", 0.025), ("", 0.5), ("_upper", 0.975)):
            share = float((posterior[name] < found[name + suffix]).mean())
            assert abs(share - p) < 4.5 * np.sqrt(2 * p * (1 - p) / found["ess_bulk"])

    data = pg.CountData(DATA.counts, covariates={"rain": np.sin(np.arange(15))}, effort=2)
    found = pg.fit_many(data, method="mle", covariates_on="level").loc[3]
    alone = pg.mle(data.select(3), covariates_on="level")
    assert list(found[["theta1", "theta2", "b", "coef[rain]"]]) == list(alone.params)
    assert list(found[["b_se", "loglik"]]) == [alone.se["b"], alone.loglik]


def test_a_bad_series_gets_its_reason_and_stops_nothing():
    series = [DATA.counts[0], [0, 0, 0, 0], [1, 2], [1, -2, 3], [5] * 9, DATA.counts[1, :9]]
    reasons = ["ok", "All counts are zero", "Fewer than 3", "is -2", "boundary", "ok"]
    for status, reason in zip(pg.fit_many(series, method="mle")["status"], reasons, strict=True):
        assert reason in status


def test_a_bad_cell_in_a_table_rules_out_only_its_site():
    table = DATA.to_frame().astype({"count": object})
    table.loc[[17, 33], "count"] = ["12?", 2.5]
    found = pg.fit_many(pd.concat([table, table.iloc[[50]]], ignore_index=True), method="mle")
    for site, reason in zip("bcd", ("row 17.*'12", "row 33.*2.5", "duplicate"), strict=True):
        assert found["status"].str.contains(reason)[site]
    assert found["b"].isna().tolist() == [False, True, True, True, False]
    assert_frame_equal(found.loc[["a", "e"]], pg.fit_many(DATA, method="mle").loc[["a", "e"]])
    with pytest.raises(pg.DataError, match="log counts"):
        pg.fit_many(pg.CountData(DATA.counts).to_frame().eval("count = count + 0.5"))


def test_poor_fits_and_warnings_reach_their_row():
    found = pg.fit_many([[9000, 9100, 8900, 9050, 9200]], priors="paper", **QUICK).iloc[0]
    assert "may not have converged" in found["status"]
    assert "prior swamps" in found["warning"]


def test_results_depend_on_the_seed_and_not_on_order_company_or_executor():
    found = pg.fit_many(DATA, **QUICK)
    assert_frame_equal(
        pg.fit_many({s: DATA.select(s) for s in "db"}, **QUICK), found.loc[["d", "b"]]
    )
    with ThreadPoolExecutor(2) as threads:
        assert_frame_equal(pg.fit_many(DATA, **QUICK | {"cores": None}, executor=threads), found)
    assert (pg.fit_many(DATA, **QUICK | {"random_seed": 2})["b"] != found["b"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nuts"}, "method"),
        ({"family": "normal"}, "family"),
        ({"priors": "flat"}, "priors"),
        ({"draws": 0}, "draws"),
        ({"method": "mle", "draws": 5}, "leave out draws"),
        ({"executor": "dask"}, "executor"),
        ({"cores": 0}, "cores"),
    ],
)
def test_a_bad_option_raises(options, message):
    with pytest.raises(ValueError, match=message):
        pg.fit_many(DATA, **options)


@pytest.mark.parametrize("torn", [0, 1, 40, -1])
def test_resuming_fits_only_what_is_lacking(tmp_path, monkeypatch, torn):
    options = QUICK | {"random_seed": None, "out": tmp_path}
    whole = pg.fit_many(DATA, **options)
    journal = tmp_path / "journal.jsonl"
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines[:3]) + lines[3][:torn])
    assert_frame_equal(pg.read_batch(tmp_path), whole.iloc[:2])

    fitted, original = [], row._posterior_row
    monkeypatch.setattr(row, "_posterior_row", lambda *a: fitted.append(1) or original(*a))
    assert_frame_equal(pg.fit_many(DATA, **options), whole)
    assert (len(fitted), journal.read_bytes()) == (3, b"".join(lines))
    assert_allclose(pd.read_csv(tmp_path / "results.csv")["b"], whole["b"])


def test_a_resume_with_other_data_or_settings_is_refused(tmp_path):
    pg.fit_many(DATA, **QUICK, out=tmp_path)
    before = (tmp_path / "journal.jsonl").read_bytes()
    counts, site = DATA.counts, DATA.site
    for other in (
        pg.CountData(counts + np.eye(5, 15, 14), site=site),
        pg.CountData(counts, site=site[::-1]),
        pg.CountData(counts, site=site, effort=2),
        pg.CountData(counts[:4], site=site[:4]),
    ):
        with pytest.raises(pg.DataError, match="other data"):
            pg.fit_many(other, **QUICK, out=tmp_path)
    for change in ({"draws": 51}, {"random_seed": 2}, {"priors": pg.Priors(1, 1, 0, 9)}):
        with pytest.raises(pg.DataError, match=next(iter(change))):
            pg.fit_many(DATA, **QUICK | change, out=tmp_path)
    pg.fit_many(pg.CountData(counts[::-1], site=site[::-1]), **QUICK, out=tmp_path)
    assert (tmp_path / "journal.jsonl").read_bytes() == before
    assert "aic" in pg.fit_many(DATA, method="mle", out=tmp_path, overwrite=True)


def test_other_files_and_other_runs_are_left_alone(tmp_path, monkeypatch):
    (tmp_path / "mine.csv").write_text("precious")
    with pytest.raises(FileExistsError):
        pg.fit_many(DATA, **QUICK, out=tmp_path / "mine.csv")
    assert (tmp_path / "mine.csv").read_text() == "precious"

    monkeypatch.setattr(row, "_mle_row", lambda *_: pg.fit_many(DATA, **QUICK, out=tmp_path))
    statuses = pg.fit_many(DATA, method="mle", cores=1, out=tmp_path)["status"]
    assert statuses.str.contains("Another run is writing").all()
    # An unexpected failure is not stored, and is tried again.
    monkeypatch.undo()
    assert pg.fit_many(DATA, method="mle", out=tmp_path)["b"].notna().all()


def test_ctrl_c_stores_no_partial_fit(tmp_path, monkeypatch):
    original, calls = Chain.advance, []

    def advance(self, n, thin=1, record=None):
        calls.append(record is not None)
        if sum(calls) == 3:
            raise KeyboardInterrupt
        return original(self, n, thin, record)

    monkeypatch.setattr("pymc_gompertz.inference.posterior.chains._BLOCK_WORK", 150)
    monkeypatch.setattr(Chain, "advance", advance)
    with pytest.raises(KeyboardInterrupt):
        pg.fit_many(DATA, **QUICK, out=tmp_path)
    assert pg.read_batch(tmp_path).empty


def test_a_stored_batch_of_format_1_opens_and_resumes(tmp_path):
    stored = pg.read_batch(STORED)
    assert list(stored.index) == ["=1+1", "empty", "north", "steady"]
    assert stored.loc["north", "status"] == "ok"
    assert np.isnan(stored.loc["steady", "b_se"])

    out = shutil.copytree(STORED, tmp_path / "batch")
    data = pg.read_counts(STORED / "counts.csv")
    assert_frame_equal(pg.fit_many(data, method="mle", out=out), stored)
    assert_allclose(stored.loc["north", "b"], pg.mle(data.select("north")).params["b"], atol=1e-3)
    assert "\n'=1+1," in (out / "results.csv").read_text("utf-8")


def test_a_newer_or_damaged_journal_is_refused(tmp_path):
    header, *rows = (STORED / "journal.jsonl").read_text().splitlines(keepends=True)
    newer = json.dumps(json.loads(header) | {"format_version": 2}) + "\n"
    for lines, message in (([newer, *rows], "Upgrade"), ([header, "{\n", *rows], "Line 2")):
        (tmp_path / "journal.jsonl").write_text("".join(lines))
        with pytest.raises(pg.DataError, match=message):
            pg.read_batch(tmp_path)


def test_a_covariate_may_have_the_name_of_a_parameter():
    data = pg.CountData(DATA.counts, covariates={"b": np.sin(np.arange(15)), "a": np.arange(15)})
    found, alone = pg.fit_many(data, method="mle").loc[0], pg.mle(data.select(0))
    assert list(found[["theta1", "theta2", "b", "coef[b]", "coef[a]"]]) == list(alone.params)
    assert found["a"] == alone.derived["estimate"]["a"]


def test_a_series_refused_for_want_of_memory_is_tried_again(tmp_path, monkeypatch):
    options = QUICK | {"draws": 200_000, "chains": 4, "out": tmp_path}
    with monkeypatch.context() as short:
        short.setattr(_memory, "available_memory", lambda: 10**6)
        assert "memory is free" in pg.fit_many([DATA.counts[0]], **options)["status"][0]
    assert pg.read_batch(tmp_path).empty
    # The first release stored such a refusal.
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('{"site": 0, "status": "These draws would take 0.1 GB, ..."}\n')
    monkeypatch.setattr(row, "_posterior_row", lambda *_: {"status": "ok", "b": -0.5})
    assert pg.fit_many([DATA.counts[0]], **options)["status"][0] == "ok"
    assert pg.read_batch(tmp_path)["b"][0] == -0.5


def test_an_unfinished_batch_of_format_1_with_its_own_priors_resumes(tmp_path):
    out = shutil.copytree(STORED.with_name("format_1_unfinished"), tmp_path / "batch")
    stored, data = pg.read_batch(out), pg.read_counts(STORED / "counts.csv")
    found = pg.fit_many(data, **QUICK, priors=pg.Priors(1, 0.5, 2, 9), out=out)
    assert len(stored) == 2 and found.loc[["north", "steady"], "b"].notna().all()
    assert_frame_equal(found.loc[stored.index], stored.assign(trend_family=""))


@pytest.mark.parametrize("dynamics", ["gompertz", "exponential"])
def test_rows_have_the_trend_of_the_counted_times(dynamics):
    counts = np.r_[np.nan, np.nan, np.rint(1e7 * 0.98 ** np.arange(12)), np.nan]
    series = {
        "years": pg.CountData(counts, time=np.arange(2001, 2016)),
        "quarters": pg.CountData(counts, time=pd.date_range("2001", periods=15, freq="QS")),
        "unknown": counts,
        "empty": [0, 0, 0],
    }
    found = pg.fit_many(series, dynamics=dynamics, **QUICK)
    assert_allclose(found["percent_per_step"], [-2, -2, -2, np.nan], atol=0.02)
    assert_allclose(found["percent_per_year"], [-2, -7.763, np.nan, np.nan], atol=0.08)
    assert_allclose(found["percent_change"][:3], 100 * (0.98**11 - 1), atol=0.2)
    classes = ["moderate decline", "steep decline", "moderate decline, if a step is a year", ""]
    assert list(found["trend_class"]) == classes
    told = pg.fit_many(series, dynamics=dynamics, steps_per_year=4, **QUICK)
    assert list(told["trend_class"]) == ["", "steep decline", "steep decline", ""]
    assert "not steps_per_year=4" in told.loc["years", "status"]


def test_the_default_dynamics_do_not_shrink_a_rows_trend():
    counts = np.random.default_rng(1).poisson(4 * 0.96 ** np.arange(-15, 15))
    data, long = pg.CountData(counts, time=np.arange(1990, 2020)), {"draws": 1000, "tune": 300}
    found = pg.fit_many([data], **QUICK | long).loc[0]
    free = pg.fit(data, dynamics="gompertz_trend", random_seed=2)
    expected = pg.population_trend(free).loc["all"]
    sd = (expected["percent_per_year_upper"] - expected["percent_per_year_lower"]) / 4
    assert abs(found["percent_per_year"] - expected["percent_per_year"]) < 4 * 1.25 * sd / 500**0.5
