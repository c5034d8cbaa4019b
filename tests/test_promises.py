"""What has been released keeps working: signatures, flags, names in results, and saved files.

released/ has a folder for each release, which never changes; support/surface.py writes one. Lines
that are new since the last, or have gained optional arguments, go in unreleased.txt.
"""

import inspect
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz
from pymc_gompertz.inference.posterior.results import read_result
from tests.support.surface import BRIEF, COUNTS, RELEASED, SITES, names_in_results, signatures

RELEASES = ("0.1.0", "0.2.0")
UNRELEASED = RELEASED.with_name("unreleased.txt")


def key(line):
    if not line.startswith("pymc-"):
        return line.split("(")[0]
    return line.split(":")[0] if ":" in line else " ".join(line.split()[:2])


def lines_of(path):
    return {key(line): line for line in path.read_text().splitlines()}


def keeps_working(old, new):
    """Whether every call or command line that `old` allows means the same under `new`."""
    if "(" not in old:
        return set(old.split()) <= set(new.split())
    before, after = (
        inspect.signature(eval(f"lambda {line[line.index('(') + 1 : -1]}: 0")).parameters
        for line in (old, new)
    )
    positional = [
        [p.name for p in each.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
        for each in (before, after)
    ]
    added = [p for name, p in after.items() if name not in before and p.kind != p.VAR_KEYWORD]
    return (
        positional[1][: len(positional[0])] == positional[0]
        and all(k in after and p.default in (p.empty, after[k].default) for k, p in before.items())
        and all(p.default is not p.empty for p in added)
    )


def test_the_public_surface_is_the_released_one_and_what_was_added_on_purpose():
    expected = lines_of(RELEASED / RELEASES[-1] / "signatures.txt") | lines_of(UNRELEASED)
    assert {key(line): line for line in signatures()} == expected


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_call_keeps_working(release):
    now = {key(line): line for line in signatures()}
    released = lines_of(RELEASED / release / "signatures.txt")
    assert released.keys() <= now.keys()
    assert [line for k, line in released.items() if not keeps_working(line, now[k])] == []


@pytest.mark.slow
def test_results_keep_their_names_and_new_columns_go_last(tmp_path):
    now = names_in_results(tmp_path)
    for label, names in json.loads((RELEASED / "0.2.0/names.json").read_text()).items():
        if label.endswith(" columns"):
            assert now[label][: len(names)] == names, label
        else:
            assert set(names) <= set(now[label]), label


@pytest.mark.parametrize(
    "new",
    ["f(b, a, *, c=1)", "f(a, b, *, c=2)", "f(a, b)", "f(a, b, *, c=1, d)", "f(a, *, b, c=1)"],
)
def test_a_break_would_be_noticed(new):
    assert keeps_working("f(a, b, *, c=1)", "f(a, b=0, *, d=0, c=1, **more)")
    assert not keeps_working("f(a, b, *, c=1)", new)


@pytest.mark.parametrize("name", ["fit-1-series-pymc5.nc", "fit-1-sites-pymc6.nc"])
def test_a_fit_of_format_1_opens_whole(name):
    idata = arviz().from_netcdf(RELEASED / "0.1.0" / name)
    spec, posterior = read_result(idata)
    counts = np.atleast_2d(spec.data.counts)
    np.testing.assert_array_equal(counts[0], [18, 10, np.nan, 14, 30, 14, 5, 10])
    np.testing.assert_array_equal(np.atleast_2d(spec.data.effort)[0], [1, 2] * 4)
    assert list(spec.data.time) == list(range(2001, 2009))
    assert spec.data.covariate_names == ("rain",)
    if spec.data.site is None:
        assert spec.priors == pg.Priors(0.5, 0.2, 2.0, 50.0)
        assert (spec.family.name, spec.design.on_growth) == ("negative_binomial", True)
    else:
        assert list(spec.data.site) == ["east", "NA"]
        assert spec.pooling == {"theta1": "pooled", "theta2": "pooled", "b": "shared"}
        assert (spec.year_effect, spec.design.on_growth) == (True, False)
    assert dict(posterior.sizes).items() >= {"chain": 2, "draw": 20}.items()
    assert pg.summary(idata)["median"].notna().all()
    future = pg.forecast(idata, 2, effort=1, covariates={"rain": 3}, random_seed=1)
    assert list(future["time"].values) == [2009, 2010]
    assert np.isfinite(future["z"]).all()


@pytest.mark.parametrize("name", ["fit-2-average-pymc5.nc", "fit-2-sites-pymc6.nc"])
def test_a_fit_of_format_2_opens_whole(name):
    idata = arviz().from_netcdf(RELEASED / "0.2.0" / name)
    spec = read_result(idata)[0]
    np.testing.assert_array_equal(
        np.atleast_2d(spec.data.counts)[0], [18, 10, np.nan, 14, 30, 14, 5, 10]
    )
    if spec.data.site is None:
        assert (spec.family.name, spec.priors) == (
            "negative_binomial",
            pg.DynamicsPriors(b_lower=-1),
        )
        assert pg.compare_dynamics(idata)["probability"].sum() == pytest.approx(1)
    else:
        assert (spec.dynamics.name, spec.year_effect) == ("exponential", True)
    assert np.isfinite(pg.forecast(idata, 2, effort=1, covariates={"rain": 3})["z"]).all()


@pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")
@pytest.mark.parametrize("name", ["index", "totals"])
def test_a_saved_fit_gives_the_trend_that_its_release_gave(name):
    idata = arviz().from_netcdf(RELEASED / f"0.2.0/{name}.nc")
    data = read_result(idata)[0].data
    if name == "index":
        np.testing.assert_allclose([data.counts, data.se], [COUNTS[1] / 7, [0.1] * 8])
    else:
        np.testing.assert_array_equal(data.counts, COUNTS)
    expected = pd.read_csv(RELEASED / f"0.2.0/{name}-trend.csv")
    found = pg.population_trend(idata).reset_index()[expected.columns]
    assert_frame_equal(found, expected, check_dtype=False, rtol=1e-9)


def test_a_batch_of_the_last_release_resumes_without_fitting_again(tmp_path):
    journal = shutil.copy(RELEASED / "0.2.0/journal.jsonl", tmp_path / "journal.jsonl")
    stored, before = pg.read_batch(tmp_path), journal.read_text()
    assert list(stored.index) == ["east", "west"] and stored["b"].notna().all()
    assert_frame_equal(pg.fit_many(SITES, **BRIEF, out=tmp_path), stored)
    assert journal.read_text() == before


@pytest.mark.parametrize("priors", [pg.Priors(1, 0.5, 2, 9), pg.DynamicsPriors(trend_scale=0.1)])
def test_a_batch_resumes_though_its_priors_have_since_gained_a_field(priors, tmp_path):
    first = pg.fit_many(SITES, **BRIEF, priors=priors, out=tmp_path)
    journal = tmp_path / "journal.jsonl"
    earlier = journal.read_text().replace(', "observer_sd": 0.5', "")
    assert earlier != journal.read_text()
    journal.write_text(earlier)
    assert_frame_equal(pg.fit_many(SITES, **BRIEF, priors=priors, out=tmp_path), first)
