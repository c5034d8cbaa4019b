import io
import json
import re
import shlex
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz
from pymc_gompertz._files import write_files
from pymc_gompertz.cli.main import main
from tests.support.files import CASES
from tests.support.fits import quick_fit
from tests.support.processes import start, wait_for_rows
from tests.support.reference import TESTS, reference_values

SITES = ["=1+1", "<b>x</b>", "Ås"]
QUICK = "--draws 100 --tune 50 --chains 2 --seed 1"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command beside one.csv and sites.csv; return its output, as JSON if asked for."""
    monkeypatch.chdir(tmp_path)
    pg.datasets.redstart().to_frame().to_csv("one.csv", index=False)
    pg.simulate(
        12, theta1=3, theta2=0.3, b=-0.5, site=SITES, effort=2, coef=0.2, random_seed=1,
        covariates={"rain": np.sin(np.arange(12))},
        time=pd.date_range("2001-01-01", periods=12, freq="MS"),
    ).to_frame().to_csv("sites.csv", index=False)  # fmt: skip

    def run(line, code=0):
        returned = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert returned == code, err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out, err

    return run


def test_fit_gives_the_librarys_result(run):
    expected = pg.summary(pg.fit(pg.datasets.redstart(), priors="paper", random_seed=3), prob=0.8)
    found, err = run("fit one.csv --priors 0.1,0.1,0,100 --seed 3 --prob 0.8 --json")
    assert found["summary"] == expected.to_dict("index")
    assert "Columns: time 'time'; count 'count'" in err
    out, err = run("fit --example redstart --priors paper --seed 3 --quiet")
    assert re.search(rf"\nb +{expected.loc['b', 'median']:.4g} .*density dependence", out)
    assert err == ""


def test_fit_of_sites_writes_files_that_forecast_reads(run):
    model = "--effort effort --covariates rain --covariates-on level --family negative-binomial"
    found, _ = run(f"fit sites.csv {model} --pooling b=shared --year-effect {QUICK} --out o --json")
    assert {"b[=1+1]", "coef[rain]", "alpha", "year_sd"} <= set(found["params"])
    assert "atanh_r_sd" not in found["params"]
    assert "--draws" in found["warnings"][-1]
    assert sorted(p.name for p in Path("o").iterdir()) == ["fit.nc", "report.html", "summary.csv"]
    assert_allclose(pd.read_csv("o/summary.csv")["median"], list(found["params"].values()))
    page = Path("o/report.html").read_text("utf-8")
    assert "&lt;b&gt;x" in page
    assert "<b>x" not in page

    assert "--future-covariates NAME=VALUES" in run("forecast o/fit.nc", 2)[1]
    future = "--horizon 2 --future-covariates rain=0,1 --future-effort 3 --seed 2"
    found, _ = run(f"forecast o/fit.nc {future} --out o --json")
    draws = pg.forecast(
        arviz().from_netcdf("o/fit.nc"), 2, effort=3, covariates={"rain": [0, 1]}, random_seed=2
    )
    last = found["forecast"][-1]
    assert (last["site"], last["time"]) == ("Ås", "2002-02-01")
    assert (draws["abundance"].sel(site="Ås")[..., -1] <= last["abundance"]).mean() == 0.5
    assert list(pd.read_csv("o/forecast.csv")["site"].unique()) == ["<b>x</b>", "'=1+1", "Ås"]


def test_forecast_from_counts_with_risk(run):
    found, _ = run("forecast one.csv --horizon 3 --threshold 5 --seed 1 --json")
    table = pd.DataFrame(found["forecast"]).set_index("time")
    expected = pg.extinction_risk(
        pg.fit(pg.datasets.redstart(), dynamics="average", random_seed=2), 5, 3, random_seed=2
    )
    assert list(table.index) == [1996, 1997, 1998]
    assert_allclose(table["risk"], expected["probability"], atol=4.5 * np.sqrt(0.5 / 6000))


def test_mle_gives_the_librarys_result(run):
    expected = pg.mle(pg.datasets.redstart())
    found, _ = run("mle one.csv --json --out o")
    assert (found["params"], found["se"]) == (expected.params.to_dict(), expected.se.to_dict())
    assert found["loglik"] == expected.loglik
    assert found["conf_int"] == expected.conf_int().to_dict("index")
    assert len(pd.read_csv("o/abundance.csv")) == 30
    assert "1997" in run("forecast o/mle.nc --horizon 2")[0]
    assert "\nb " in run("mle sites.csv --where site==1+1 --interval none")[0]


def test_mle_on_the_boundary_says_so_in_valid_json(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"5\n" * 9)))
    found, err = run("mle - --json --out o")
    assert (found["status"], found["se"]["b"]) == ("boundary", None)
    assert "warning: The maximum is on the boundary" in err
    assert not Path("o/mle.nc").exists()


@pytest.mark.parametrize("name", ["songsparrow", "parus", "wilddogs", "graywhales"])
def test_mle_of_survey_files_without_options(run, shared, name):
    found, _ = run(f"mle '{shared}/data/{name}.csv' --json")
    expected = reference_values(name)
    for parameter in ("theta1", "theta2", "b"):
        se = expected["se"][parameter]
        assert abs(found["params"][parameter] - expected["mle"][parameter]) < 0.01 * se
        assert found["se"][parameter] == pytest.approx(se, rel=0.01)
    assert found["loglik"] == pytest.approx(expected["max_loglik"], abs=1e-5)


def test_simulate_writes_what_the_reader_reads(run):
    line = "simulate --n-times 9 --theta1 1,2 --theta2 0.2 --b -0.5 --start 1990 --seed 4"
    expected = pg.simulate(9, theta1=[1, 2], theta2=0.2, b=-0.5, random_seed=4)
    run(f"{line} --out s.csv")
    assert run(line)[0] == Path("s.csv").read_text()
    data = pg.read_counts("s.csv")
    assert_array_equal(data.counts, expected.counts)
    assert data.time[0] == 1990
    assert run(f"{line} --json")[0]["count"] == list(expected.counts.ravel())


def test_batch_reports_a_bad_series_and_goes_on(run):
    with open("sites.csv", "a") as file:
        file.write("odd,2001-01-01,<5,2,0\n")
    found, _ = run("batch sites.csv --method mle --out o --json")
    rows = {row["site"]: row for row in found["results"]}
    assert "row 38, column 'count' is '<5'" in rows.pop("odd")["status"]
    assert all(row["b"] < 0 for row in rows.values())
    assert "'=1+1" in list(pd.read_csv("o/results.csv")["site"])
    assert "--overwrite" in run("batch sites.csv --out o", 2)[1]
    assert "\n<b>x</b> " in run(f"batch sites.csv {QUICK}")[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("fit", "Give a FILE"),
        ("fit absent.csv", "Cannot read 'absent.csv'"),
        ("fit one.csv --count wrens", "no column 'wrens', given as --count"),
        ("fit one.csv --draws 0", "1 or more"),
        ("fit one.csv --seed -1", "0 or more"),
        ("fit one.csv --where time", "COLUMN=VALUE"),
        ("fit one.csv --year-effect", "--year-effect needs several sites"),
        ("fit one.csv --priors 1,1,0,-1", "eta2"),
        ("fit one.csv --out one.csv", "not a folder"),
        ("fit sites.csv --site effort", "--repeats sum"),
        ("fit --example redstart --count n", "leave out --count"),
        ("mle sites.csv", "batch --method mle"),
        ("forecast one.csv --future-effort 1,2", "1 value, or 10"),
        ("forecast one.csv --horizon 99999999", "horizon"),
        ("forecast broken.nc", "damaged"),
        ("simulate --theta1 2 --theta2 0.2 --b 0.5", "b must"),
        ("simulate --theta1 100 --theta2 0.2 --b -0.5", "log abundance"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(run, line, message):
    Path("broken.nc").write_bytes(b"\x89HDF\r\n\x1a\n and no more")
    out, err = run(line, 2)
    assert out == ""
    assert message in err


def test_an_earlier_result_is_kept_and_refused_before_any_work(run):
    Path("o").mkdir()
    Path("o/summary.csv").write_text("earlier")
    for command in ("fit", "mle"):
        err = run(f"{command} one.csv --out o", 2)[1]
        assert "--overwrite" in err
        assert "Read" not in err
    assert Path("o/summary.csv").read_text() == "earlier"
    run("mle one.csv --out o --overwrite")
    assert "theta1" in Path("o/summary.csv").read_text()


def test_a_failed_write_changes_nothing(tmp_path):
    def fail(path):
        path.write_text("half")
        raise KeyboardInterrupt

    (first := tmp_path / "a").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        write_files({first: lambda path: path.write_text("new"), tmp_path / "b": fail}, True)
    assert (list(tmp_path.iterdir()), first.read_text()) == ([first], "earlier")


def test_help_is_complete_and_loads_nothing_heavy(run):
    for command in ("fit", "mle", "forecast", "batch", "simulate"):
        assert f"Example: pymc-gompertz {command}" in run(f"{command} --help")[0]
    out, imports = start("-X", "importtime", "-m", "pymc_gompertz", "fit", "--help").communicate()
    assert "--year-effect" in out
    assert not re.search(r"\| +(numpy|pandas)$", imports, re.MULTILINE)


@pytest.mark.slow
def test_ctrl_c_ends_a_batch_cleanly(run):
    run("simulate --theta1 3 --theta2 0.2 --b -0.5 --n-sites 3000 --seed 1 --out many.csv")
    arguments = ["-m", "pymc_gompertz", "batch", "many.csv", "--method=mle", "--cores=2", "--out=o"]
    # A shell's background job would pass on its deafness to Ctrl-C.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with start(*arguments) as process:
        try:
            wait_for_rows(Path("o/journal.jsonl"), 3)
            process.send_signal(signal.SIGINT)
            err = process.communicate(timeout=120)[1]
        finally:
            process.kill()
            signal.signal(signal.SIGINT, previous)
    assert process.returncode == 130
    assert err.endswith("Run the same command to resume.\n")
    assert "Traceback" not in err
    assert 3 <= len(pg.read_batch("o")) < 3000


def test_the_remedy_for_a_narrow_prior_can_be_typed(run):
    line = f"fit {TESTS / 'cases/wide_sites.csv'} {QUICK} --json"
    (warning,) = (text for text in run(line)[0]["warnings"] if "pulls against" in text)
    remedy = re.search(r"--priors \S+(?=\.$)", warning)[0]
    assert not any("pulls against" in text for text in run(f"{line} {remedy}")[0]["warnings"])

    _, err = run(
        f"fit sites.csv {QUICK} --priors theta1_mu=-5:0.5,log_theta2_mu=-2:0.1 --pooling shared"
    )
    assert re.search(r"--priors theta1_mu=-5:\d", err)
    assert "theta1_mu" in run("fit sites.csv --priors theta_mu=1", 2)[1]
    assert "such as theta1_sd=5" in run("fit sites.csv --priors paper", 2)[1]


def test_a_batch_that_could_never_fit_in_memory_is_refused_at_once(run):
    assert "fewer draws" in run("batch sites.csv --draws 1000000000000 --out o", 2)[1]
    assert not Path("o").exists()


def test_a_saved_fit_with_months_of_1600_forecasts(run):
    months = pd.date_range("1600-01-01", periods=30, freq="MS", unit="s")
    quick_fit(pg.CountData(pg.datasets.redstart().counts, time=months)).to_netcdf("old.nc")
    assert "1602-07-01" in run("forecast old.nc --horizon 1 --out o")[0]


def test_an_index_is_read_and_fitted_by_every_command(run):
    truth = "--theta1 -3 --theta2 0.2 --b -0.3 --family lognormal --obs-sd 0.3"
    run(f"simulate {truth} --out i.csv --seed 3")
    assert "--family lognormal" in run("mle i.csv", code=2)[1]
    table = pd.read_csv("i.csv")
    expected = pg.mle(table["value"].to_numpy(), family="lognormal").loglik
    assert run("mle i.csv --family lognormal --json")[0]["loglik"] == pytest.approx(expected)
    table.assign(value=np.log(table["value"]), se=0.05).to_csv("logs.csv", index=False)
    assert run("mle logs.csv --kind log --json")[0]["loglik"] == pytest.approx(expected)
    out, err = run("fit logs.csv --kind log --se se --out fit --draws 500 --seed 1")
    assert "obs_sd" in out and "with standard errors" in err
    future = run("forecast fit/fit.nc --json")[0]["forecast"][0]
    assert 0 < future["count_lower"] < 0.05 < future["count_upper"] < 1
    assert "The trend from 1 to 30" in run("trend fit/fit.nc")[0]


def test_a_batch_picks_each_series_family_and_resumes(run):
    counts = pg.datasets.redstart().counts
    series = {"whole": counts, "density": counts / 7, "round": counts * 100}
    pd.DataFrame(series, pd.RangeIndex(1966, 1996, name="year")).to_csv("mixed.csv")
    line = "batch mixed.csv --count * --method mle --family auto --out b --json"
    rows = pd.DataFrame(run(line)[0]["results"]).set_index("site")
    assert rows["family"].tolist() == ["poisson", "lognormal", "poisson"]
    assert rows.loc["whole", "loglik"] == pytest.approx(pg.mle(counts).loglik)
    assert rows.loc["density", "loglik"] == pytest.approx(-28.49593, abs=1e-4)
    assert rows["warning"].str.contains("look like estimates").tolist() == [False, False, True]
    assert pd.DataFrame(run(line)[0]["results"]).set_index("site").equals(rows)
    in_python = pg.fit_many(series, family="auto", draws=300, chains=1, random_seed=1)
    assert in_python["family"].equals(rows["family"])
    assert in_python["obs_sd"].notna().tolist() == [False, True, False]


def test_inspect(run):
    line = f"inspect {CASES}/dwc_occurrence.csv --surveys {CASES}/dwc_event.csv --rows 2"
    out, err = run(line)
    assert re.search(
        r"site column +'locationID'\n.*step +1 year\n.*lake +2012-01-20 +38\n$", out, re.S
    )
    assert "Joined the surveys on 'eventID'" in err
    facts = run(f"inspect {CASES}/sightings_only.csv --absent zero --json")[0]
    assert [facts[x] for x in ("n_zeros", "n_gaps", "time_step", "sites")] == [11, 0, 1, []]
    assert facts["first_rows"][0] == {"time": 1995, "count": 8}
    assert "--absent zero" in run(f"inspect {CASES}/sightings_only.csv --quiet")[1]


def test_groups_of_sites_may_come_from_the_surveys(run):
    visits = pd.read_csv(CASES / "dwc_event.csv")
    visits.assign(habitat=visits["locationID"].str.upper()).to_csv("visits.csv", index=False)
    line = f"trend {CASES}/dwc_occurrence.csv --surveys visits.csv --by habitat {QUICK}"
    assert re.search("LAKE.*MARSH", run(line)[0], re.S)


def test_inspect_shows_visits(run):
    Path("visits.csv").write_text(
        "year,month,gear,who,count\n2001,1,net,7,5\n2001,9,net,8,0\n2003,1,trap,7,6\n2004,1,net,7,9\n"
    )
    line = "inspect visits.csv --time year --detection month,gear --observer who"
    facts = run(f"{line} --json")[0]
    assert (facts["n_counts"], facts["n_visits"], facts["n_zeros"]) == (3, 4, 1)
    assert facts["columns"]["detection"] == ["month", "gear"]
    assert [row["observer"] for row in facts["first_rows"]] == ["7", "8", None, "7", "7"]
    assert "3 in 4 visits, from 0 to 9" in run(line)[0]
    assert "--detection method" in run(f"inspect {CASES / 'method_change.csv'}")[1]
