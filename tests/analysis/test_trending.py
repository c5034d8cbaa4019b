"""Populations that are going somewhere: no answer may hide it."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.analysis.report import answers, words
from pymc_gompertz.cli.main import main
from pymc_gompertz.inference.suitability import strong_trends, trend_problem
from pymc_gompertz.model import DYNAMICS_NAMES
from tests.support.fits import quick_fit
from tests.support.reference import TESTS

FILES = {x: TESTS / f"cases/{x}.csv" for x in ("decline", "decline_sites", "trailing_blanks")}
DECLINE, SITES, TRAILING = (pg.read_counts(path) for path in FILES.values())
AVERAGE = 'dynamics="average"'


def findings(idata):
    return dict(words.findings(answers.work_out(idata, np.random.default_rng(0))))


@pytest.mark.parametrize(
    "call",
    [
        pg.fit,
        pg.mle,
        lambda data: pg.forecast(quick_fit(data), 5),
        lambda data: pg.extinction_risk(quick_fit(data), 10, 5),
    ],
)
def test_a_stationary_answer_warns_and_names_the_average(call):
    with pytest.warns(pg.GompertzWarning, match=f"fall by about 10.*{AVERAGE}"):
        call(DECLINE)


@pytest.mark.parametrize("method", ["gibbs", "mle"])
def test_batch_rows_warn_of_trends_and_of_few_counts(method):
    series = {
        "falling": DECLINE.counts,
        "few": [3, 19, 7, 30, 9],
        "fine": pg.datasets.redstart().counts,
    }
    found = pg.fit_many(series, method=method, cores=1, random_seed=1)["warning"]
    assert AVERAGE in found["falling"] and "few counts tell little" in found["few"]
    assert found["fine"] == ""


def test_the_average_goes_on_falling():
    idata = pg.fit(DECLINE, dynamics="average", random_seed=1)
    assert 6 < pg.forecast(idata, 10, random_seed=1)["abundance"][..., -1].median() < 14
    assert pg.extinction_risk(idata, 16, 10, random_seed=1)["probability"].iloc[-1] > 0.9


@pytest.mark.parametrize("dynamics", ["gompertz_trend", "exponential"])
def test_falling_sites_warn_and_get_their_trends(dynamics):
    with pytest.warns(pg.GompertzWarning, match=f'6 of 6 sites.*dynamics="{dynamics}"'):
        pg.forecast(quick_fit(SITES), 3)
    table = pg.summary(pg.fit(SITES, dynamics=dynamics, random_seed=1)).filter(
        regex=r"trend(_mu|\[)", axis=0
    )
    assert len(table) == 7 and np.allclose(np.expm1(table["median"]), -0.12, atol=0.02)


def test_a_falling_total_is_not_forecast_to_rise_in_silence():
    truth = {"sigma2": 0.003, "trend": [-0.08, -0.06, 0.2], "start_mean": [9, 8, 2]}
    data = pg.simulate(25, dynamics="exponential", **truth, site=["a", "b", "new"], random_seed=1)
    idata = quick_fit(data, dynamics="exponential")
    with pytest.warns(pg.GompertzWarning, match="has been falling.*mostly at new"):
        pg.forecast(idata, 10)
    assert "mostly at new" in pg.render_report(idata)
    pg.forecast(idata, 1)


def test_the_penguins_are_not_forecast_to_recover_in_silence(shared):
    data = pg.read_counts(shared / "data/jara_african_penguin.csv", count="*")
    for dynamics in DYNAMICS_NAMES:
        with pytest.warns(pg.GompertzWarning, match="trend explains|has been falling"):
            pg.forecast(quick_fit(data, dynamics=dynamics), 10, random_seed=1)


def test_a_trend_that_noise_hides_at_each_site_is_seen_in_them_all():
    options = {"theta1": 0.5, "theta2": 0.2, "b": -0.7, "n_sites": 100, "random_seed": 1}
    assert trend_problem(pg.simulate(20, **options)) is None
    falling = pg.simulate(20, dynamics="gompertz_trend", trend=-0.05, **options)
    assert "Over all the sites, the counts fall" in trend_problem(falling)


def test_a_strong_trend_is_that_of_least_squares():
    rng = np.random.default_rng(1)
    values = rng.normal(0, 0.2, (300, 1)) * np.arange(13) + rng.standard_normal((300, 13))
    values[rng.random(values.shape) < 0.2] = np.nan
    for row, slope in zip(values, strong_trends(values)[0], strict=True):
        line = stats.linregress(np.flatnonzero(~np.isnan(row)), row[~np.isnan(row)])
        assert slope == pytest.approx(line.slope * (line.rvalue**2 >= 0.5 and line.pvalue < 0.02))


def test_a_covariate_that_trends_is_not_held_at_its_mean_in_silence():
    data = pg.CountData(DECLINE.counts, time=DECLINE.time, covariates={"year": DECLINE.time})
    idata = quick_fit(data, covariates_on="level", draws=1000)
    with pytest.warns(pg.GompertzWarning, match="'year' has a strong trend"):
        pg.forecast(idata, 10, covariates="mean")
    ahead = ({"year": np.arange(2021, 2031)}, "trend")
    assert np.allclose(*(pg.forecast(idata, 10, covariates=x, random_seed=1)["z"] for x in ahead))
    found = answers.work_out(idata, np.random.default_rng(0))
    assert 6 < found.future["abundance"][..., -1].median() < 14
    assert found.risk["probability"].iloc[-1] > 0.9
    assert "year continuing" in dict(words.findings(found))["Where is it going?"]
    assert "carrying_capacity" not in pg.render_report(idata)


@pytest.mark.parametrize(
    ("options", "averaged"),
    [
        ({}, True),
        ({"dynamics": "average"}, True),
        ({"dynamics": "gompertz"}, False),
        ({"priors": "paper"}, False),
        ({"method": "paper"}, False),
    ],
)
def test_the_report_averages_unless_the_user_chose(options, averaged):
    text = findings(quick_fit(DECLINE, **options))["Where is it going?"]
    assert ("average of five dynamics" in text) == averaged
    assert (float(text.split("will be ")[1].split()[0]) < 15) == averaged


def test_the_report_says_when_the_last_count_was():
    text = findings(quick_fit(TRAILING))["How large is the population?"]
    assert "last count was in 1998, so abundance in 2017 is a projection" in text


@pytest.mark.parametrize(
    ("options", "dynamics"),
    [
        ("", "average"),
        ("--dynamics exponential --priors trend_scale=0.2", "exponential"),
        ("--dynamics gompertz", "gompertz"),
        ("--priors paper", "gompertz_trend"),
        ("--method paper", "gompertz"),
    ],
)
def test_the_forecast_command_averages_unless_the_user_chose(options, dynamics, capsys):
    assert main(["forecast", str(FILES["decline"]), "--json", "--seed", "1", *options.split()]) == 0
    out, err = capsys.readouterr()
    found = json.loads(out)
    assert found["dynamics"] == dynamics
    assert ("average of five" in err) == (dynamics == "average")
    stationary = found["forecast"][-1]["abundance"] > 30
    assert stationary == ("fit_trend" in err) == (dynamics == "gompertz")


def test_the_commands_save_and_use_an_average(tmp_path, capsys):
    assert (
        main(
            ["fit", str(FILES["trailing_blanks"]), "--dynamics", "average", "--out", str(tmp_path)]
        )
        == 0
    )
    assert "Probability of each dynamics" in capsys.readouterr().out
    assert main(["forecast", str(tmp_path / "fit.nc")]) == 0
    assert "last count was in 1998" in capsys.readouterr().err
    assert main(["batch", str(FILES["decline_sites"]), "--method", "mle", "--cores", "1"]) == 0
    assert "6 have a warning" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("dynamics", "several"),
    [*((x, several) for x in DYNAMICS_NAMES[1:] for several in (False, True)), ("average", False)],
)
def test_every_answer_takes_every_dynamics(dynamics, several):
    whole = SITES if several else pg.datasets.redstart()
    data = pg.CountData(whole.counts, covariates={"x": np.sin(np.arange(whole.n_times))})
    options = {"year_effect": True} if several else {"keep_z": "summary"}
    idata = quick_fit(data, dynamics=dynamics, draws=50, **options)
    first = np.atleast_2d(data.counts)[:, 0]
    replicates = pg.posterior_predictive(idata, random_seed=1)["counts"][..., 0]
    assert (np.quantile(replicates, 0.9, axis=(0, 1)) < 4 * first).all()
    assert pg.residuals(idata).isna().sum() == data.n_sites * (dynamics != "gompertz_trend")
    assert np.isfinite(pg.with_log_likelihood(idata, draws=5)["log_likelihood"]["counts"]).all()
    assert pg.check_residuals(idata, random_seed=1)["p_value"].notna().all()
    assert "nan" not in " ".join(findings(idata).values()).split()
    pg.plot_growth(idata, site=0 if several else None)
    pg.plot_sites(idata) if several else pg.plot_prior_posterior(idata, "coef[x]")
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", DYNAMICS_NAMES[1:])
def test_the_report_takes_every_dynamics(dynamics):
    for data in (DECLINE, SITES):
        page = pg.render_report(quick_fit(data, dynamics=dynamics))
        assert ("The underlying trend" in page) == (dynamics in ("gompertz_trend", "exponential"))
