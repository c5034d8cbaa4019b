"""Changes in the counting, in answers, cautions, checks, plots and the commands."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz
from pymc_gompertz.cli.main import main
from tests.support import counting
from tests.support.files import CASES
from tests.support.fits import quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")
YEARS = np.arange(2001, 2021)


def advised(data, **options):
    return pg.fit_trend(data, draws=500, chains=2, random_seed=1, **options)


@cache
def drones():
    return advised(pg.read_counts(CASES / "method_change.csv", detection="method"))


@cache
def monthly(sites=3):
    rng = np.random.default_rng(0)
    data = pg.simulate(
        10,
        theta1=np.full(sites, 3.0),
        theta2=0.1,
        b=-0.5,
        time=YEARS[:10],
        detection={"month": np.where(rng.random((sites, 10, 3)) < 0.2, np.nan, [3, 4, 5])},
        observer=rng.choice(["Ann", "<b>$o$", "Cy"], (sites, 10)),
        detection_effects=[0.3, -0.5],
        observer_sd=0.2,
        random_seed=rng,
    )
    return data


def trend_of(idata):
    row = pg.population_trend(idata).iloc[0]
    return row[["percent_per_year_lower", "percent_per_year", "percent_per_year_upper"]].tolist()


def said(idata):
    return " ".join(pg.population_trend(idata).attrs["cautions"])


def test_a_new_method_is_no_increase_and_its_effect_is_given_in_percent():
    low, median, high = trend_of(drones())
    assert low < -3 < high and abs(median + 3) < 1 and not said(drones())
    row = pg.summary(drones(), sites=False).loc["detection_percent[method=drone]"]
    assert row["lower"] < 150 < row["upper"] < 200
    assert row["meaning"].endswith("method 'drone', against 'ground'")
    assert "against &#39;ground&#39;, the count changes by +1" in pg.render_report(drones())


def test_poor_months_are_no_decline():
    data = pg.read_counts(CASES / "months_uneven.csv", time="year", detection="month")
    low, _, high = trend_of(advised(data))
    assert -1.5 < low < 0 < high < 1.5


def new_nets(sites):
    new, rng = YEARS > 2012, np.random.default_rng(0)
    counts = rng.poisson(np.full((sites, 1), 200) * np.where(new, 0.4, 1))
    return counts.squeeze(), {"nets": np.where(new, "new", "old")}


@pytest.mark.parametrize("sites", [1, 12])
def test_a_change_at_every_site_at_once_is_left_out_and_said_to_be_inseparable(sites):
    counts, nets = new_nets(sites)
    idata = advised(pg.CountData(counts, time=YEARS, detection=nets))
    result = pg.red_list(idata, 5, random_seed=1)
    assert result.probabilities["LC"] > 0.9
    assert "cannot separate the effect of 'nets'" in result.cautions[0]
    assert "cannot separate" in pg.summary(idata)["meaning"].iloc[-1]
    future = pg.forecast(idata, 1, random_seed=1)
    assert 170 < future["abundance"].median() < 230 and 170 < future["counts"].median() < 230
    assert pg.extinction_risk(idata, 120, 1, random_seed=1)["probability"].max() < 0.1


@pytest.mark.parametrize("acts_on", ["level", "growth"])
def test_a_method_given_as_a_covariate_gets_a_warning_that_names_detection(acts_on):
    data = pg.read_counts(CASES / "method_change.csv", covariates="method")
    assert "give it as detection" in said(advised(data, covariates_on=acts_on))


def test_weather_is_neither_inseparable_nor_a_trend():
    rng = np.random.default_rng(3)
    wind = {"wind": rng.permutation(np.tile([-1.0, 0.3, 1.0, -0.3], 5))}
    counts = rng.poisson(200 * np.exp(-0.3 * wind["wind"]))
    assert not said(advised(pg.CountData(counts, time=YEARS, detection=wind)))
    as_covariate = pg.CountData(counts, time=YEARS, covariates={"wind": np.tile([1, 0, 0, 1], 5)})
    assert not said(advised(as_covariate, covariates_on="level"))


def test_observers_who_follow_each_other_are_said_to_be_inseparable():
    counts, _ = new_nets(1)
    in_turn = pg.CountData(counts, time=YEARS, observer=np.where(YEARS > 2012, "Bo", "Ann"))
    assert "cannot separate the effect of the observer" in said(advised(in_turn))
    assert "cannot separate" not in said(advised(monthly()))


def test_better_observers_are_named_unless_a_column_says_so():
    table, _ = counting.better_observers(np.random.default_rng(0), gain=0.6)
    assert "Later observers count more" in said(advised(pg.read_counts(table, observer="who")))
    told = pg.read_counts(table, observer="who", detection="trained")
    assert "Later observers" not in said(advised(told))


def test_plots_show_the_counts_as_made_beside_the_corrected_ones():
    def heights(ax, label):
        (line,) = [x for x in ax.lines if x.get_label() == label]
        return line.get_ydata()

    ax = pg.plot_index(pg.abundance_index(drones()), ax=Figure().subplots())
    assert heights(ax, "As counted")[-1] > 1.3 and heights(ax, "Index")[-1] < 0.8
    ax = pg.plot_abundance(drones(), site="Alder", ax=Figure().subplots())
    ratios = heights(ax, "As counted") / heights(ax, "Corrected")
    assert ratios[0] == 1 and 2.2 < ratios[-1] < 2.8


@pytest.mark.parametrize("sites", [1, 3])
@pytest.mark.parametrize("options", [{}, {"family": "poisson", "keep_z": "summary"}])
def test_a_saved_fit_holds_its_visits_and_every_check_runs(sites, options, tmp_path):
    idata, n_visits = advised(monthly(sites), **options), monthly(sites).to_frame()["count"].count()
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = arviz().from_netcdf(tmp_path / "fit.nc")
    assert pg.summary(saved).equals(pg.summary(idata))
    assert pg.abundance_index(saved, random_seed=1).equals(pg.abundance_index(idata, random_seed=1))
    assert pg.check_residuals(saved, random_seed=1)["p_value"].between(0.002, 1).all()
    assert pg.check_predictions(saved, random_seed=1)["p_value"].between(0.002, 1).all()
    terms = pg.with_log_likelihood(saved, draws=5).log_likelihood["counts"]
    assert terms.shape[-1] == n_visits and np.isfinite(terms).all()
    page = pg.render_report(saved)
    assert "How does the counting change the counts?" in page and "<b>$o$" not in page


def test_the_residuals_of_a_times_visits_make_one_standard_normal():
    data = monthly(30)
    found = pg.residuals(quick_fit(data), random_seed=1).dropna()
    assert stats.kstest(found, "norm").pvalue > 0.001
    assert len(found) == data.observed.sum() and found.std() == pytest.approx(1, abs=0.15)


def test_a_batch_gives_each_series_its_own_effects():
    table = pd.read_csv(CASES / "method_change.csv")
    table.loc[table["site"] == "Alder", "method"] = "ground"
    rows = pg.fit_many(table, detection="method", draws=300, chains=2, cores=1, random_seed=1)
    effects = rows["detection_percent[method=drone]"]
    assert np.isnan(effects["Alder"]) and effects.drop("Alder").between(60, 300).all()
    assert rows["percent_per_year"].drop("Alder").mean() == pytest.approx(-3, abs=2)
    assert "cannot separate" in rows["warning"].iloc[1]
    assert set(rows["detection_baseline"].drop("Alder")) == {"method=ground"}


@pytest.mark.parametrize("command", ["trend", "forecast", "fit"])
def test_the_commands_take_detection(command, capsys):
    run = ["--draws", "200", "--chains", "2", "--seed", "1", "--json"]
    assert main([command, str(CASES / "method_change.csv"), "--detection", "method", *run]) == 0
    found = json.loads(capsys.readouterr().out)
    if command == "trend":
        assert found["trend"][0]["percent_per_year"] == pytest.approx(-3, abs=1)
        assert found["detection"][0]["percent_lower"] < 150 < found["detection"][0]["percent_upper"]
    elif command == "forecast":
        assert found["forecast"][0]["abundance"] < 45  # the drones last counted 85
    else:
        assert found["params"]["detection_percent[method=drone]"] > 50


def test_groups_that_are_fitted_alone_keep_the_baseline_of_the_whole(tmp_path, capsys):
    site, year = np.meshgrid(np.arange(10), YEARS)
    drone = (site < 4) | ((site < 7) & (year > 2005 + site))
    table = {"site": site, "year": year, "method": np.where(drone, "drone", "foot")}
    table["count"] = np.random.default_rng(1).poisson(np.where(drone, 250, 100))
    table["habitat"] = np.array([*"aaaabbbccc"])[site]
    pd.DataFrame({k: x.ravel() for k, x in table.items()}).to_csv(tmp_path / "a.csv", index=False)
    options = "--detection method --by habitat --draws 200 --chains 2 --seed 1 --json"
    assert main(["trend", str(tmp_path / "a.csv"), *options.split()]) == 0
    totals = pd.DataFrame(json.loads(capsys.readouterr().out)["index"]).groupby("group")["total"]
    shares = totals.mean() / totals.mean()["all"]
    assert shares.tolist() == pytest.approx([0.4, 1, 0.3, 0.3], rel=0.05)


def test_a_forecast_needs_no_future_for_a_habitat(capsys):
    options = "--covariates habitat --covariates-on level --draws 50 --json"
    assert main(["forecast", str(CASES / "habitat.csv"), *options.split()]) == 0
    assert json.loads(capsys.readouterr().out)["forecast"]


@pytest.mark.slow
@pytest.mark.parametrize("name", counting.SCHEMES)
def test_intervals_hold_the_true_trend(name):
    held = [counting.holds_trend(name, seed) for seed in range(15)]
    assert sum(held) >= stats.binom.ppf(0.001, len(held), 0.95)
    assert not counting.holds_trend(name, 0, corrected=False)
