"""What `fit` returns, warns of and refuses."""

import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import pymc_gompertz as pg
from pymc_gompertz import _memory
from pymc_gompertz._compat import arviz, groups_of, pymc_major
from pymc_gompertz.inference.posterior import chains
from pymc_gompertz.inference.posterior.results import read_result
from pymc_gompertz.kernels.sampler.chain import Chain
from tests.support.fits import ignore_trend

QUICK = {"draws": 100, "tune": 50, "compute_convergence_checks": False, "random_seed": 1}
REDSTART = pg.datasets.redstart()


def sites(**options):
    data = pg.simulate(
        12, theta1=2, theta2=0.3, b=-0.4, site=["a", "NA", "<b>", "d"], random_seed=1, **options
    )
    return data


def values(idata, name, group="posterior"):
    return idata[group][name].values


def test_layout():
    idata = pg.fit(REDSTART, random_seed=1)
    assert type(idata).__name__ == ("InferenceData" if pymc_major() < 6 else "DataTree")
    assert idata["posterior"]["z"].dims == ("chain", "draw", "time")
    assert list(values(idata, "time")) == list(range(1966, 1996))
    np.testing.assert_array_equal(values(idata, "counts", "observed_data"), REDSTART.counts)
    theta1, theta2, b = (values(idata, name) for name in ("theta1", "theta2", "b"))
    np.testing.assert_allclose(values(idata, "a"), -b * theta1)
    np.testing.assert_allclose(values(idata, "sigma2"), theta2 * (1 - (1 + b) ** 2))
    np.testing.assert_allclose(values(idata, "carrying_capacity"), np.exp(theta1))
    assert len(arviz().summary(idata)) == 6 + 30


@pytest.mark.filterwarnings("ignore:Dataset.to_array is deprecated")  # inside ArviZ 1
def test_arviz_draws_rank_plots():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    arviz().plot_rank(pg.fit(REDSTART, **QUICK), var_names=["theta1", "theta2", "b"])
    assert len(plt.gcf().axes) >= 3
    plt.close("all")


def test_draws_depend_on_the_seed_alone(monkeypatch):
    first = values(pg.fit(REDSTART, cores=1, **QUICK), "z")
    monkeypatch.setattr(chains, "_BLOCK_WORK", 30 * 7)
    np.testing.assert_array_equal(values(pg.fit(REDSTART, cores=2, **QUICK), "z"), first)
    assert not np.any(first[0] == first[1])
    assert not np.any(values(pg.fit(REDSTART, **QUICK | {"random_seed": 2}), "z") == first)


@pytest.mark.parametrize("cores", [1, 2])
def test_an_interrupt_returns_the_draws_so_far(monkeypatch, cores):
    monkeypatch.setattr(chains, "_BLOCK_WORK", 30 * 10)
    whole, advance = pg.fit(REDSTART, **QUICK), Chain.advance

    swept = Counter()

    def interrupted(chain, n_draws, *arguments):
        if swept[chain] >= limit:
            raise KeyboardInterrupt
        advance(chain, n_draws, *arguments)
        swept[chain] += n_draws

    monkeypatch.setattr(Chain, "advance", interrupted)
    limit = 80
    with pytest.warns(pg.GompertzWarning, match="first 30 of 100"):
        part = pg.fit(REDSTART, cores=cores, **QUICK)
    np.testing.assert_array_equal(values(part, "z"), values(whole, "z")[:, :30])
    limit = 20
    with pytest.raises(KeyboardInterrupt):
        pg.fit(REDSTART, cores=cores, **QUICK)


@pytest.mark.parametrize("data", [REDSTART, sites()], ids=["one series", "sites"])
@pytest.mark.parametrize("option", [{"thin_z": 7}, {"keep_z": "summary"}])
def test_z_can_be_thinned_or_summarised(monkeypatch, data, option):
    monkeypatch.setattr(chains, "_BLOCK_WORK", 3000 if data.site is not None else 390)
    z, idata = values(pg.fit(data, **QUICK), "z"), pg.fit(data, **QUICK, **option)
    assert "z" not in idata["posterior"]
    np.testing.assert_array_equal(values(idata, "z_last"), z[..., -1])
    np.testing.assert_allclose(values(idata, "z_mean", "latent"), z.mean(axis=(0, 1)))
    np.testing.assert_allclose(values(idata, "z_sd", "latent"), z.std(axis=(0, 1)))
    if "thin_z" in option:
        np.testing.assert_array_equal(values(idata, "z", "latent"), z[:, ::7])
        assert list(values(idata, "draw", "latent")[:3]) == [0, 7, 14]


def test_draws_too_large_for_memory_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(_memory, "available_memory", lambda: 10**9)
    with pytest.raises(pg.ModelError, match=r'keep_z="summary"'):
        pg.fit(np.tile(REDSTART.counts, 1000))
    with pytest.raises(pg.ModelError, match=r"free\. Use fewer draws"):
        pg.fit(REDSTART, draws=10**9)


@pytest.mark.parametrize(
    "time", [range(2000, 2024, 2), pd.date_range("2001-01-01", periods=12, freq="MS")]
)
@pytest.mark.parametrize(
    "options",
    [
        {"covariates_on": "level", "family": "negative_binomial", "thin_z": 3},
        {"pooling": {"b": "shared", "theta1": "separate"}, "year_effect": True},
    ],
)
def test_the_model_survives_a_netcdf_round_trip(tmp_path, time, options):
    rng = np.random.default_rng(2)
    counts = np.where(rng.random((4, 12)) < 0.2, np.nan, sites().counts)
    effort, rain = rng.uniform(1, 2, (2, 4, 12))
    data = pg.CountData(
        counts, time=time, site=sites().site, effort=effort, covariates={"rain, mm": rain}
    )
    priors = pg.MultiSitePriors(theta1_mu=(1, 3), year_sd=0.5)
    idata = pg.fit(data, priors=priors, **options, **QUICK)
    idata.to_netcdf(tmp_path / "fit.nc")
    loaded = arviz().from_netcdf(tmp_path / "fit.nc")
    for name, group in groups_of(idata).items():
        assert groups_of(loaded)[name].equals(group), name
    spec = read_result(loaded)[0]
    pd.testing.assert_frame_equal(spec.data.to_frame(), data.to_frame(), check_dtype=False)
    assert spec.priors == priors
    assert spec.year_effect == ("year_effect" in options)
    assert spec.design.on_growth == ("covariates_on" not in options)
    assert spec.family.name == options.get("family", "poisson")
    assert spec.pooling == dict.fromkeys(spec.pooling, "pooled") | options.get("pooling", {})


def test_a_later_format_is_refused():
    idata = pg.fit(REDSTART, **QUICK)
    idata["constant_data"]["format_version"] = 99
    with pytest.raises(pg.ModelError, match="Upgrade"):
        read_result(idata)


def test_pooling_decides_the_variables():
    idata = pg.fit(sites(), pooling={"theta2": "shared", "b": "separate"}, **QUICK)
    found = {name for name in idata["posterior"].data_vars if name.endswith(("_mu", "_sd"))}
    assert found == {"theta1_mu", "theta1_sd", "log_theta2_mu"}
    assert np.ptp(values(idata, "theta2"), axis=-1).max() == 0
    assert np.ptp(values(idata, "b"), axis=-1).min() > 0


def test_empty_and_all_zero_sites_are_kept_and_pooled():
    counts = np.vstack([sites().counts, np.zeros(12), np.full(12, np.nan)])
    z = values(pg.fit(counts, random_seed=1, compute_convergence_checks=False), "z")
    assert z.shape[2:] == (6, 12)
    assert np.median(z[:, :, 4]) < -1 < np.median(z[:, :, 5])
    assert z[:, :, 5].std() > 2 * z[:, :, 0].std(axis=(0, 1)).mean()


def test_the_year_effect_is_found_and_is_wider_in_a_missed_year():
    year = np.random.default_rng(3).normal(0, 0.6, 20)
    counts = pg.simulate(
        20, theta1=3, theta2=0.05, b=-0.6, n_sites=15, effort=np.exp(year), random_seed=4
    ).counts.copy()
    counts[:, 8] = np.nan
    idata = pg.fit(
        counts, year_effect=True, draws=500, random_seed=1, compute_convergence_checks=False
    )
    effect = values(idata, "year_effect")
    others = np.arange(20) != 8
    assert np.corrcoef(effect.mean(axis=(0, 1))[others], year[others])[0, 1] > 0.97
    spread = effect.std(axis=(0, 1))
    assert spread[8] > 1.5 * spread[others].max()
    low, high = np.quantile(values(idata, "synchrony"), [0.005, 0.995])
    assert 0.6 < low < 0.36 / (0.36 + 0.05) < high


@pytest.mark.parametrize("counts", [[5] * 20, [5, 6, 5, 4, 5, 5, 6, 4], [0] * 19 + [1]])
def test_counts_without_extra_variation_fit_and_say_so(counts):
    with pytest.warns(pg.GompertzWarning, match="vary no more than Poisson"):
        assert np.isfinite(values(pg.fit(counts, **QUICK), "z")).all()


def test_a_rare_visitor_converges():
    counts = np.zeros(97)
    counts[[60, 81, 82]] = 1, 5, 2
    assert pg.summary(pg.fit(counts, random_seed=1))["ess_bulk"].min() > 1000


def test_a_single_irruption_converges():
    # θ2 reaches 1e10, and log abundance falls far below where exp underflows.
    idata = pg.fit([0] * 20 + [1e4] + [0] * 9, family="negative_binomial", random_seed=1)
    assert values(idata, "z").min() < -1000
    assert values(idata, "latent_tries", "sample_stats").max() < 3


def test_a_long_overdispersed_series_converges():
    noisy = {"family": "negative_binomial", "random_seed": 1}
    data = pg.simulate(300, theta1=19, theta2=1, b=-0.4, alpha=2, **noisy)
    assert pg.summary(pg.fit(data, draws=1000, **noisy))["ess_bulk"].min() > 500


@ignore_trend
def test_a_prior_that_swamps_the_data_is_reported():
    herd = pg.simulate(30, theta1=9, theta2=0.01, b=-0.7, random_seed=1)
    pg.fit(herd, **QUICK)
    pg.fit(REDSTART, priors="paper", **QUICK)
    with pytest.warns(pg.GompertzWarning, match='swamps.*theta2.*priors="auto"'):
        pg.fit(herd, priors="paper", **QUICK)
    with pytest.warns(pg.GompertzWarning, match="weighs more on theta1"):
        pg.fit(REDSTART, priors=pg.Priors(0.1, 0.1, 2, 1e-3), **QUICK)
    priors = pg.MultiSitePriors(log_theta2_mu=(-4, 0.3))
    with pytest.warns(pg.GompertzWarning, match="pulls against the data: log_theta2_mu"):
        pg.fit(sites(effort=1000), priors=priors, pooling="shared", **QUICK)


@pytest.mark.parametrize("run", [{"draws": 50}, {"draws": 3}, {"draws": 200, "chains": 1}])
def test_too_few_draws_are_reported(run):
    with pytest.warns(pg.ConvergenceWarning, match="may not have converged"):
        pg.fit(REDSTART, random_seed=1, **run)


def test_target_accept_is_said_not_to_apply():
    with pytest.warns(pg.GompertzWarning, match="target_accept does not apply"):
        pg.fit(REDSTART, target_accept=0.95, **QUICK)


def with_covariates(**covariates):
    return pg.CountData(REDSTART.counts, time=REDSTART.time, covariates=covariates)


TREND = np.arange(30.0)


@pytest.mark.parametrize(
    "data, options, message",
    [
        ([0] * 10, {}, "All counts are zero"),
        ([3, np.nan, 4], {}, "Fewer than 3"),
        (REDSTART, {"method": "hmc"}, "method must be"),
        (REDSTART, {"priors": "flat"}, "priors must be"),
        (REDSTART, {"draws": 0}, "draws must be"),
        (REDSTART, {"chains": 2.5}, "chains must be"),
        (REDSTART, {"keep_z": "none"}, "keep_z must be"),
        (REDSTART, {"keep_z": "summary", "thin_z": 2}, "no draws of z to thin"),
        (REDSTART, {"year_effect": True}, "needs several sites"),
        (REDSTART, {"pooling": "shared"}, "needs several sites"),
        (REDSTART, {"covariates_on": "rate"}, "covariates_on must be"),
        (REDSTART, {"method": "nuts", "target_accept": 95}, "between 0 and 1"),
        (REDSTART, {"method": "paper", "family": "negative_binomial"}, "one Poisson series"),
        (sites(), {"priors": "paper"}, "MultiSitePriors"),
        (sites(), {"pooling": {"r": "shared"}}, "pooling must be"),
        (with_covariates(x=np.where(TREND == 4, np.nan, TREND)), {}, "'x' is missing at 1970"),
        (with_covariates(x=np.ones(30)), {}, "'x' is constant"),
        (with_covariates(x=TREND, y=TREND**2, w=3 - TREND), {}, "'x', 'w' are collinear"),
    ],
)
def test_bad_input_is_explained(data, options, message):
    with pytest.raises((pg.DataError, pg.ModelError), match=message):
        pg.fit(data, **options)


def test_growth_covariates_need_no_first_value():
    data = with_covariates(x=np.where(TREND == 0, np.nan, np.sin(TREND)))
    assert np.isfinite(values(pg.fit(data, **QUICK), "coef")).all()
    with pytest.raises(pg.DataError, match="missing at 1966"):
        pg.fit(data, covariates_on="level")


@pytest.mark.parametrize(
    "make", [lambda: pg.Priors(0, 1, 0, 1), lambda: pg.MultiSitePriors(theta1_mu=3)]
)
def test_impossible_priors_are_refused(make):
    with pytest.raises(pg.ModelError, match="must be a"):
        make()


def test_a_fit_is_silent_and_loads_no_pymc():
    code = "import sys, pymc_gompertz as pg; pg.fit(pg.datasets.redstart(), random_seed=1)\n"
    code += "assert not {'pymc', 'pytensor'} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
