"""`fit_trend` on counts that mislead plainer models."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz, groups_of
from pymc_gompertz.cli.main import main
from pymc_gompertz.inference.posterior import fit_trend as module
from pymc_gompertz.inference.posterior.results import read_result
from tests.support.fits import quick_fit

CASES = Path(__file__).parents[1] / "cases"
pytestmark = pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")


def case(name):
    return pg.read_counts(CASES / f"{name}.csv")


@cache
def advised(name):
    return pg.fit_trend(case(name), random_seed=1)


def interval(table, name):
    return table.iloc[0][[f"{name}_lower", name, f"{name}_upper"]].to_numpy(float)


def said(table, words):
    return any(words in sentence for sentence in table.attrs["cautions"])


def crashing_sites():
    rng = np.random.default_rng(0)
    mean = np.exp(rng.normal(4, 1, (12, 1))) * np.where(np.arange(16) < 11, 1, 0.4)
    return pg.CountData(
        rng.poisson(mean * rng.gamma(50, 1 / 50, mean.shape)), time=range(2005, 2021)
    )


@pytest.mark.parametrize(
    ("data", "given", "expected"),
    [
        ([4, 9, 5], {}, {"dynamics": "average", "family": "negative_binomial", "shocks": True}),
        ([4, 9, 5], {"priors": "paper"}, {"dynamics": "gompertz_trend"}),
        ([4, 9, 5], {"family": "poisson", "shocks": False}, {"family": "poisson", "shocks": False}),
        (pg.CountData([0.4, 0.9, 0.5], kind="index"), {}, {"family": "lognormal"}),
        ([[4, 9, 5]] * 2, {}, {"year_effect": "walk", "shocks": True}),
        ([[4, 9, 5]] * 2, {"year_effect": False}, {"year_effect": False, "shocks": False}),
        (
            [[4, 9, 5]] * 2,
            {"dynamics": "exponential", "pooling": {"sigma2": "shared"}},
            {"pooling": {"sigma2": "shared", "trend": "shared", "error": "pooled"}},
        ),
    ],
)
def test_an_option_overrides_only_its_part_of_the_choice(data, given, expected):
    options = read_result(pg.fit_trend(data, draws=10, tune=10, chains=1, **given))[0].options
    assert {name: options[name] for name in expected} == expected


@pytest.mark.parametrize("options", [{}, {"keep_z": "summary"}])
def test_it_samples_until_the_index_is_exact_enough(monkeypatch, options):
    monkeypatch.setattr(module, "_FEW", module._FEW._replace(first=100))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*ESS.*the index")
        idata = pg.fit_trend(crashing_sites(), random_seed=1, **options)
    assert 100 <= idata.posterior.sizes["draw"] < 1000
    with pytest.warns(pg.ConvergenceWarning, match="for the index in 20"):
        pg.fit_trend(crashing_sites(), draws=25, random_seed=1, **options)


@pytest.mark.filterwarnings("ignore::pymc_gompertz.ConvergenceWarning")
@pytest.mark.parametrize("options", [{}, {"keep_z": "summary"}, {"thin_z": 3}])
def test_chains_that_run_on_give_the_draws_of_one_long_run(monkeypatch, options):
    monkeypatch.setattr(module, "_FEW", module._Run(50, 40, 200, (1.3, 1.3)))
    grown = groups_of(pg.fit_trend(crashing_sites(), random_seed=1, **options))
    whole = groups_of(pg.fit_trend(crashing_sites(), draws=50, random_seed=1, **options))
    for name in {"posterior", "latent", "totals"} & set(whole):
        xr.testing.assert_allclose(grown[name], whole[name])


def test_a_constant_population_counted_with_error_has_no_trend():
    trend = pg.population_trend(advised("constant_noisy"))
    assert trend["trend_class"].iloc[0] in ("uncertain", "stable")
    assert not said(trend, "fit_trend")


def test_a_batch_allows_for_counting_error():
    table = pg.fit_many(case("noisy_no_trend"), draws=300, chains=2, cores=1, random_seed=1)
    assert table["trend_class"].isin(["uncertain", "stable"]).sum() >= 10
    assert table.columns[-1] == "trend_family"
    assert set(table["trend_family"]) == {"negative_binomial"}


@pytest.mark.parametrize("dynamics", ["gompertz", "average"])
def test_answers_that_rest_on_exact_counts_name_fit_trend(dynamics):
    idata, words = quick_fit(case("constant_noisy"), dynamics=dynamics), "counts as exact"
    for answer, arguments in [
        (pg.population_trend, ()),
        (pg.red_list, (3,)),
        (pg.extinction_risk, (500, 5)),
    ]:
        with pytest.warns(pg.GompertzWarning, match=f"{words}.*fit_trend"):
            answer(idata, *arguments)


@pytest.mark.parametrize("mean", [5, 2000])
def test_counts_that_scatter_as_the_poisson_does_get_no_such_warning(mean):
    idata = quick_fit(np.random.default_rng(0).poisson(mean, 30), dynamics="exponential")
    assert not said(pg.population_trend(idata), "counts as exact")


def test_a_risk_that_the_advised_model_disputes_says_so(shared):
    idata = quick_fit(pg.read_counts(shared / "data/wilddogs.csv"))
    assert said(pg.extinction_risk(idata, 2, 100, random_seed=1), "under the model that we advise")
    assert not said(pg.extinction_risk(idata, 2, 3, random_seed=1), "that we advise")


def test_a_crash_in_the_last_year_is_believed_and_named():
    idata = advised("last_year_crash")
    result = pg.red_list(idata, 5, random_seed=1)
    assert result.probabilities["LC"] < 0.5
    assert any("fell by 85% in 2024" in sentence for sentence in result.cautions)
    low, high = pg.forecast(idata, 1, random_seed=1)["counts"].quantile([0.025, 0.975])
    assert low < 1500 < high


def test_a_shared_crash_is_named_and_marked():
    idata = pg.fit_trend(crashing_sites(), random_seed=1)
    index = pg.abundance_index(idata, base=(2013, 2015))
    assert index.loc[2016, "index_lower"] < 0.4 < index.loc[2016, "index_upper"] < 0.5
    assert said(pg.population_trend(idata), "in 2016, which was probably a sudden shock")
    assert not said(pg.population_trend(idata, period=(2005, 2014)), "shock")
    for plot, drawn in ((pg.plot_abundance, idata), (pg.plot_index, index)):
        ax = plot(drawn, ax=Figure().subplots())
        (lines,) = [x for x in ax.collections if x.get_label() == "Likely shock"]
        assert [segment[0, 0] for segment in lines.get_segments()] == [2016]


def test_a_shock_in_a_gap_is_placed_between_the_counts():
    counts = np.random.default_rng(0).poisson([3000] * 10 + [600] * 8).astype(float)
    counts[8:12] = np.nan
    idata = pg.fit_trend(pg.CountData(counts, time=range(2000, 2018)), random_seed=1)
    assert said(pg.population_trend(idata), "between 2007 and 2012")


def test_small_erratic_sites_do_not_blur_the_large_steady_ones():
    low, median, high = interval(
        pg.population_trend(advised("big_and_erratic_sites")), "percent_per_year"
    )
    assert -5.5 < low < median < high < -2


def test_a_site_with_one_count_does_not_lift_the_first_total():
    assert interval(pg.abundance_index(advised("one_count_site")), "total")[2] < 1.5 * 2327


def test_colonised_sites_do_not_run_away():
    idata = advised("colonised")
    assert interval(pg.population_trend(idata), "percent_change")[0] > 20
    total = pg.forecast(idata, 10, random_seed=1)["abundance"].isel(time=-1).sum("site")
    assert 500 < total.median() < 750
    assert total.quantile(0.975) < 2000
    # The risk drops the past from its copy of the draws, and must keep the ceiling.
    risk = pg.extinction_risk(idata, 2000, 1, total=True, random_seed=1)
    assert risk["probability"].iloc[0] > 0.995


def test_a_total_that_follows_a_few_small_sites_says_so():
    rng, dip = np.random.default_rng(0), np.isin(np.arange(16), (3, 4))
    mean = np.r_[[5000] * 3, [60] * 6][:, None] * np.where(dip, 0.3, 1)
    counts = rng.poisson(mean).astype(float)
    whole = pg.fit_trend(pg.CountData(counts, time=range(2005, 2021)), random_seed=1)
    assert not said(pg.population_trend(whole), "follow them")
    counts[:3, dip] = np.nan
    idata = pg.fit_trend(pg.CountData(counts, time=range(2005, 2021)), random_seed=1)
    assert said(pg.population_trend(idata), "In 2008, 2009, the sites that were counted hold")
    assert not said(pg.population_trend(idata, period=(2010, 2020)), "follow them")


def test_the_falling_penguin_is_projected_to_fall(shared):
    data = pg.read_counts(shared / "data/jara_african_penguin.csv", count="*")
    recent = pg.CountData(data.counts[:, -15:], time=data.time[-15:], site=data.site)
    result = pg.red_list(pg.fit_trend(recent, random_seed=1), 9.9, random_seed=1)
    assert result.percent_change < -40
    assert result.probabilities["LC"] < 0.25


@pytest.mark.parametrize("name", ["last_year_crash", "colonised"])
def test_a_saved_fit_gives_the_same_answers_and_every_check_runs(name, tmp_path):
    idata = advised(name)
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = arviz().from_netcdf(tmp_path / "fit.nc")
    assert pg.forecast(saved, 3, random_seed=1).equals(pg.forecast(idata, 3, random_seed=1))
    assert pg.check_residuals(saved, random_seed=1)["p_value"].notna().all()
    assert np.isfinite(pg.with_log_likelihood(saved, draws=5).log_likelihood["counts"]).all()
    assert "for sudden shocks" in pg.render_report(saved)


@pytest.mark.parametrize("data", [case("constant_noisy"), crashing_sites()])
def test_the_report_of_a_default_fit_takes_its_trend_from_the_advised_model(data):
    assert "It allows for error in the counts" in pg.render_report(quick_fit(data))
    chosen = pg.render_report(quick_fit(data, dynamics="gompertz"))
    assert "It allows for error in the counts" not in chosen
    assert "fit_trend" in chosen


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ([], "--family negative_binomial --year-effect walk --shocks"),
        (["--year-effect", "walk", "--no-shocks"], "--year-effect walk --pooling"),
        (["--year-effect"], "--year-effect --shocks"),
        (["--no-year-effect", "--family", "poisson"], "--family poisson --pooling"),
    ],
)
@pytest.mark.parametrize("command", ["trend", "forecast"])
def test_the_commands_fit_it_unless_told_otherwise(command, options, model, capsys):
    short = ["--draws", "50", "--tune", "50", "--chains", "1", "--json"]
    assert main([command, *options, str(CASES / "colonised.csv"), *short]) == 0
    out, err = capsys.readouterr()
    assert model in " ".join(err.split())
    assert json.loads(out)["dynamics"] == "gompertz_trend"
