"""Part of a fit, taken with .sel, gives the answer for that part or is refused."""

import numpy as np
import pytest

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of, make_draws

pytestmark = pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")
YEARS, SITES = np.arange(2000, 2020), ["large", "small", "smaller"]
OPTIONS = {"draws": 200, "tune": 200, "chains": 2, "random_seed": 1, "progressbar": False}


def select(idata, **labels):
    """Do what .sel does, in the same way on either ArviZ."""
    groups = groups_of(idata).items()
    return make_draws({k: x.sel({d: labels[d] for d in labels if d in x.dims}) for k, x in groups})


def counts(**more):
    """One large, steady site, and two that fall by a tenth a year."""
    means = np.array([[5000], [300], [200]]) * np.exp(np.outer([0, -0.1, -0.1], YEARS - 2000))
    return pg.CountData(np.random.default_rng(0).poisson(means), time=YEARS, site=SITES, **more)


def rate(idata):
    return pg.population_trend(idata, random_seed=1).iloc[0, 0]


@pytest.mark.parametrize("format_2", [False, True])
@pytest.mark.parametrize("keep_z", ["all", "summary"])
def test_some_sites_have_their_own_total(keep_z, format_2):
    idata = pg.fit(counts(), dynamics="gompertz_trend", keep_z=keep_z, **OPTIONS)
    if format_2:
        groups = groups_of(idata)
        idata = make_draws(groups | {"constant_data": groups["constant_data"].drop_vars("n_times")})
    assert rate(idata) > -1.5
    assert rate(select(idata, site=SITES[1:])) == pytest.approx(-9.5, abs=1)


def test_later_times_keep_their_trend_and_refuse_a_forecast_that_would_be_wrong():
    idata = pg.fit(counts().select("small"), dynamics="gompertz_trend", **OPTIONS)
    later = select(idata, time=slice(2010, None))
    assert rate(later) == pytest.approx(pg.population_trend(idata, period=(2010, 2019)).iloc[0, 0])
    with pytest.raises(pg.ModelError, match=r"selection from a fit.*whole fit"):
        pg.forecast(later, 5)


def test_a_process_without_a_trend_goes_on_from_its_end_alone():
    idata = pg.fit(counts().select("large"), **OPTIONS)
    whole = pg.forecast(idata, 3, random_seed=1)
    assert pg.forecast(select(idata, time=slice(2010, None)), 3, random_seed=1).equals(whole)
    with pytest.raises(pg.ModelError, match="selection from a fit"):
        pg.forecast(select(idata, time=slice(2010)), 3)


@pytest.mark.parametrize(
    ("more", "labels", "message"),
    [
        ({}, {"time": YEARS[::2]}, "do not follow each other"),
        ({}, {"site": ["small"]}, "one site of several"),
        ({"observer": YEARS % 3}, {"site": SITES[::-1]}, "part of its visits"),
        (
            {"covariates": {"rain": np.sin(YEARS)}},
            {"time": slice(2010, None)},
            "describe the whole",
        ),
    ],
)
def test_other_selections_are_refused(more, labels, message):
    idata = pg.fit(counts(**more), **OPTIONS)
    with pytest.raises(pg.ModelError, match=message):
        pg.forecast(select(idata, **labels), 3, covariates="mean" if "covariates" in more else None)
