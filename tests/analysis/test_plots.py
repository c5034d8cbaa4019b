import io

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.figure import Figure
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.analysis.fitted import read_fit
from pymc_gompertz.model.spec import make_spec
from tests.support.fits import fixed_fit, quick_fit
from tests.support.monte_carlo import difference_errors

# Matplotlib would hide the second from a legend, and fail to parse it as a formula.
NAMES = ["$x$", "_a $\\frac$", "<b>x</b>"]
Y = np.array([18, 10, np.nan, np.nan, 17, 14, 0, 10, 9, 5])


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


@pytest.fixture(scope="module")
def series():
    return quick_fit(pg.CountData(Y, time=range(2000, 2010), effort=2.0))


@pytest.fixture(scope="module")
def sites():
    data = pg.simulate(
        12, theta1=[1, 3, 2], theta2=0.2, b=-0.5, site=NAMES, coef=[0.2], random_seed=1,
        time=[f"{year}/{year - 1999:02}" for year in range(2000, 2012)],
        covariates={NAMES[1]: np.arange(12) % 4},
    )  # fmt: skip
    return quick_fit(data, year_effect=True, family="negative_binomial")


def line(ax, label):
    return next(line.get_xydata() for line in ax.lines if line.get_label() == label)


def drawn_text(ax):
    """The strings of an SVG; a formula would be split into its glyphs."""
    file = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file, format="svg")
    return file.getvalue()


def test_abundance_shows_counts_per_effort_the_band_gaps_and_fan(series, ax):
    future = pg.forecast(series, 4, effort=1, random_seed=1)
    assert pg.plot_abundance(series, forecast=future, prob=0.8, log=False, ax=ax) is ax
    years, past = np.arange(2000, 2010), np.exp(series["posterior"]["z"].values)
    np.testing.assert_allclose(line(ax, "Count"), np.c_[years, Y / 2][~np.isnan(Y)])
    np.testing.assert_allclose(line(ax, "Abundance")[:, 1], np.median(past, axis=(0, 1)))
    ahead = np.c_[2010:2014, future["abundance"].median(("chain", "draw"))]
    np.testing.assert_allclose(line(ax, "Forecast")[1:], ahead)
    shapes = {shape.get_label(): shape.get_paths()[0].vertices for shape in ax.collections}
    band = shapes["80% interval"]
    np.testing.assert_allclose(
        np.unique(band[band[:, 0] == 2003, 1]), np.quantile(past[..., 3], [0.1, 0.9])
    )
    assert set(shapes["No count"][:, 0]) == {2001.5, 2003.5}


def test_a_log_axis_keeps_the_zeros(series, ax):
    pg.plot_abundance(series, log=True, ax=ax)
    assert line(ax, "Zero")[:, 0].tolist() == [2006]
    lowest = np.exp(series["posterior"]["z"].quantile(0.025, ("chain", "draw")).min())
    assert lowest / 2 < ax.get_ylim()[0] < lowest


def test_dates_are_dates_and_a_figure_is_made_if_none_is_given():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    months = pd.date_range("2020-01-01", periods=13, freq="MS")
    idata = quick_fit(pg.CountData(Y, time=months[:10]))
    ax = pg.plot_abundance(idata, forecast=pg.forecast(idata, 3))
    pyplot.close(ax.figure)
    np.testing.assert_allclose(line(ax, "Forecast")[:, 0], dates.date2num(months[9:]))


def test_the_mean_over_sites_includes_the_year_effect(sites, ax):
    pg.plot_abundance(sites, ax=ax)
    abundance = np.exp(sites["posterior"]["z"] + sites["posterior"]["year_effect"])
    expected = abundance.mean("site").median(("chain", "draw"))
    np.testing.assert_allclose(line(ax, "Abundance")[:, 1], expected)
    assert ax.get_xticklabels()[0].get_text() == "2000/01"


def test_z_that_was_not_kept_is_drawn_from_the_same_posterior():
    data = pg.CountData([Y, Y[::-1]], effort=np.arange(1, 11), covariates={"x": np.arange(10) % 3})
    options = {"year_effect": True, "covariates_on": "level", "draws": 1000}
    kept, redrawn = (
        next(fitted.site_paths([1]))
        for fitted in (read_fit(quick_fit(data, keep_z=k, **options)) for k in ("all", "summary"))
    )
    for t in (0, 3, 6):
        assert difference_errors(*(z[:, t].reshape(2, -1) for z in (kept, redrawn))).max() < 4.5


def test_growth_has_slope_b_through_the_carrying_capacity(ax):
    z = np.log([4.0, 8, 6, 7])
    pg.plot_growth(fixed_fit([4, 8, 0, 7], 2, theta1=2, theta2=0.3, b=-0.4, z=z), ax=ax)
    x, growth = line(ax, "Fit (95%)").T
    np.testing.assert_allclose(growth, -0.4 * (np.log(x) - 2))
    np.testing.assert_allclose(line(ax, "Estimated"), np.c_[[4, 8, 6], np.diff(z)])
    np.testing.assert_allclose(line(ax, "Counts")[0], [4, np.log(2)])


def test_sites_are_in_order_beside_their_own_names(sites, ax):
    pg.plot_sites(sites, "theta1", ax=ax)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == [NAMES[0], NAMES[2], NAMES[1]]
    medians = sites["posterior"]["theta1"].median(("chain", "draw")).sel(site=names)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), medians)


def test_each_risk_curve_has_its_sites_name(sites, ax):
    risk = pg.extinction_risk(sites, 4, 5, covariates="mean", random_seed=1)
    pg.plot_risk(risk, ax=ax)
    for curve, text in zip(ax.lines, ax.get_legend().get_texts(), strict=True):
        np.testing.assert_array_equal(curve.get_ydata(), risk.loc[text.get_text(), "probability"])


@pytest.mark.parametrize(
    "plot",
    [
        lambda fit, ax: pg.plot_abundance(fit, site=NAMES[1], ax=ax),
        lambda fit, ax: pg.plot_growth(fit, site=NAMES[1], ax=ax),
        lambda fit, ax: pg.plot_residuals(fit, "qq", site=NAMES[1], ax=ax),
        lambda fit, ax: pg.plot_sites(fit, "synchrony", ax=ax),
        lambda fit, ax: pg.plot_prior_posterior(fit, f"coef[{NAMES[1]}]", ax=ax),
        lambda fit, ax: pg.plot_risk(pg.extinction_risk(fit, 4, 3, covariates="mean"), ax=ax),
        lambda fit, ax: pg.plot_profile(
            pg.mle(read_fit(fit).data.select(NAMES[1])), NAMES[1], ax=ax
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::pymc_gompertz.ConvergenceWarning")
def test_labels_stay_text(plot, sites, ax):
    assert NAMES[1] in drawn_text(plot(sites, ax))


def test_long_names_stay_inside_the_figure_and_apart(ax):
    names = [f"Upper Wharfedale and Langstrothdale National Nature Reserve, plot {i}" for i in "AB"]
    pg.plot_sites(quick_fit(pg.CountData([Y, Y[::-1]], site=names)), ax=ax)
    ax.figure.draw_without_rendering()
    labels = ax.get_yticklabels()
    assert {label.get_text()[-6:] for label in labels} == {"plot A", "plot B"}
    assert min(label.get_window_extent().x0 for label in labels) >= 0
    assert ax.get_position().width > 0.4


def test_priors_are_those_of_the_model():
    rng, n = np.random.default_rng(1), 20_000
    rain = {"rain": np.arange(10.0)}
    priors = pg.Priors(3, 2, 1.5, 4, coef_sd=0.5, extra_cv_sd=0.3)
    options = {"covariates_on": "level", "family": "negative_binomial"}
    one = make_spec(pg.CountData(Y, covariates=rain), priors=priors, **options)
    many = make_spec([Y, Y], pooling={"theta2": "shared"})
    theta2 = 2 / rng.gamma(3, size=n)
    for spec, name, draws in [
        (one, "theta2", theta2),
        (one, "theta1_at_mean", rng.normal(1.5, np.sqrt(4 * theta2))),
        (one, "b", rng.uniform(-2, 0, n)),
        (one, "coef", rng.normal(0, 0.5 / np.arange(10).std(), n)),
        (one, "alpha", rng.normal(0, 0.3, n) ** -2),
        (many, "theta1_sd", np.abs(rng.normal(0, 2, n))),
        (many, "atanh_r_mu", rng.normal(0.5, 1, n)),
        (many, "theta2", rng.lognormal(-1, 2, n)),
        (many, "b", np.tanh(rng.normal(rng.normal(0.5, 1, n), np.abs(rng.normal(0, 0.5, n)))) - 1),
    ]:
        prior = next(p for p in spec.all_priors if p.parameter.name == name)
        assert stats.kstest(draws, prior.cdf).pvalue > 1e-4, name


def test_prior_and_posterior_are_densities_on_one_scale(series, ax):
    pg.plot_prior_posterior(series, ax=ax)
    np.testing.assert_allclose(line(ax, "Prior")[:, 1], 0.5)
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)


def test_check_plots_show_the_checks_numbers(series):
    time, acf, qq, feature = Figure().subplots(4)
    e = pg.residuals(series, random_seed=1)
    for ax, kind in ((time, "time"), (acf, "acf"), (qq, "qq")):
        pg.plot_residuals(series, kind, random_seed=1, ax=ax)
    np.testing.assert_allclose(time.lines[0].get_xydata(), e.dropna().reset_index())
    assert acf.lines[0].get_ydata()[1] == pytest.approx((e * e.shift(2)).sum() / (e**2).sum())
    np.testing.assert_allclose(qq.lines[1].get_ydata(), e.dropna().sort_values())
    pg.plot_predictive(series, "zeros", random_seed=1, ax=feature)
    assert line(feature, "The counts")[0, 0] == 1 / 8
    assert sum(bar.get_height() for bar in feature.patches) == 500


def test_likelihood_plots_show_the_interval_and_the_path():
    profile, path = Figure().subplots(2)
    result = pg.mcem(pg.datasets.redstart(), random_seed=1)
    x, height = line(pg.plot_profile(result, "theta1", ax=profile), "Profile").T
    cut = line(profile, "95% limit")[0, 1]
    assert cut == pytest.approx(-1.9207, abs=1e-4)
    np.testing.assert_allclose(
        np.interp(result.conf_int().loc["theta1"], x, height), cut, atol=0.05
    )
    pg.plot_mcem(result, "theta2", ax=path)
    np.testing.assert_array_equal(path.lines[0].get_ydata(), result.history["theta2"])


def test_bad_requests_are_refused(series, sites, ax):
    for call, message in [
        (lambda: pg.plot_growth(sites, ax=ax), "Choose one site"),
        (lambda: pg.plot_abundance(sites, site="z", ax=ax), "no site 'z'"),
        (lambda: pg.plot_abundance(series, site="z", ax=ax), "one series"),
        (lambda: pg.plot_abundance(series, prob=95, ax=ax), "prob"),
        (
            lambda: pg.plot_abundance(sites, forecast=pg.forecast(series, 2, effort=1), ax=ax),
            "this fit",
        ),
        (lambda: pg.plot_sites(series, ax=ax), "one series"),
        (lambda: pg.plot_prior_posterior(sites, ax=ax), r"b\[\$x\$\]"),
        (lambda: pg.plot_residuals(series, "pacf", ax=ax), "kind"),
        (lambda: pg.plot_risk(series, ax=ax), "extinction_risk"),
        (lambda: pg.plot_mcem(series, ax=ax), "mcem"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_index_is_drawn_for_each_group_under_its_own_name():
    data = pg.simulate(8, theta1=3, theta2=0.1, b=-0.5, n_sites=2, random_seed=1)
    idata = quick_fit(data, dynamics="exponential")
    index = pg.abundance_index(idata, by=["$x$", "_wood"], prob=0.8)
    ax = pg.plot_index(index)
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), index.loc["_wood", "index"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$x$", "_wood"]
    assert "80%" in ax.get_ylabel() and pg.plot_index(index.loc["$x$"]).get_legend() is None
    with pytest.raises(pg.DataError, match="abundance_index"):
        pg.plot_index(idata)
