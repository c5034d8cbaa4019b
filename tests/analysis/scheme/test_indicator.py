import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_gompertz as pg
from tests.support import whole_schemes as simulated
from tests.support.reference import shared_folder

pytestmark = pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")


def table(indices, cv=0.0):
    wide = pd.DataFrame(indices, 2001 + np.arange(len(next(iter(indices.values())))))
    long = wide.rename_axis(index="year", columns="species").stack().dropna().rename("index")
    return long.reset_index().assign(se=lambda x: cv * x["index"])


@pytest.mark.parametrize("seed", range(5))
def test_it_is_the_chained_geometric_mean_whatever_each_species_scale(seed):
    rng = np.random.default_rng(seed)
    logs = pd.DataFrame(rng.normal(0, 0.3, (12, 6)).cumsum(axis=0), 2001 + np.arange(12))
    logs.iloc[: rng.integers(1, 8), 1] = logs.iloc[rng.integers(4, 11) :, 2] = np.nan
    scaled = np.exp(logs) * rng.uniform(1, 100, 6)
    found, true = pg.multi_species_indicator(table(dict(scaled))), simulated.true_indicator(logs)
    assert_allclose(found.index["index"], np.exp(true))
    assert_allclose(found.trend["percent_per_year"], simulated.percent_per_year(true))
    assert list(found.index["n_species"][1:]) == list(logs.diff().count(axis=1)[1:])


def test_joining_or_leaving_moves_nothing():
    nan = np.nan
    steady = {"a": [1, 1, 1, 1, 1], "b": [nan, nan, 90, 90, 90], "c": [0.1, 0.1, 0.1, nan, nan]}
    assert_allclose(pg.multi_species_indicator(table(steady)).index["index"], 1)


def test_the_interval_is_that_of_the_species_errors():
    found = pg.multi_species_indicator(table(dict.fromkeys("abcd", [5.0] * 6), cv=0.3), prob=0.9)
    # The mean of four differences of two errors. A quantile of 4,000 draws errs by 0.033 sd.
    assert_allclose(np.log(found.index["index_upper"][1:]) / (0.3 * 0.5**0.5), 1.645, atol=0.14)


def test_species_base_and_period_can_be_chosen():
    source = table({"Up": 2.0 ** np.arange(6), "Down": 0.5 ** np.arange(6), "Flat": [1.0] * 6})
    found = pg.multi_species_indicator(
        source, species=["up", "FLAT"], base=2003, period=(2002, 2004)
    )
    assert found.species == ("Flat", "Up")
    assert_allclose(found.index["index"], 2 ** (np.arange(-2, 4) / 2))
    assert_allclose(found.trend["percent_change"], 100)
    assert "the indicator changed by +100.0%" in repr(found)


FLAT = dict.fromkeys("abcd", [1.0] * 5)


@pytest.mark.parametrize(
    ("more", "caution"),
    [
        ({"e": [1, 1, 1e-3, 1e-3, 1e-3]}, "'e' changes more than tenfold"),
        ({"e": [1, 1, np.nan, 0.2, 0.2]}, "'e' has gaps"),
        ({"e": [1, 0.5, 0.25, 0.12, 0.06]}, "'e' decides the indicator"),
        ({"e": [1, 1, 1, 0, 0]}, "takes in 'e', whose index came with a warning"),
        ({"e": [np.nan] * 4 + [1]}, "leaves out 'e'"),
        (
            dict.fromkeys("efghi", (np.nan, np.nan, 1, 1, 1)),
            "2001 to 2003 rest on as few as 4 of the 9",
        ),
    ],
)
def test_what_would_mislead_is_said(more, caution):
    assert not pg.multi_species_indicator(table(FLAT | {"e": [1, 1.1, 1, 0.9, 1]})).cautions
    with pytest.warns(pg.GompertzWarning) as caught:
        found = pg.multi_species_indicator(table(FLAT | more))
    assert caution in " ".join(found.cautions) and caution in " ".join(
        str(x.message) for x in caught
    )


def test_a_change_counts_for_at_most_a_factor_of_ten():
    found = pg.multi_species_indicator(table({"a": [1, 1000, 1000], "b": [1, 1, 1e-4]}))
    assert_allclose(found.index["index"], [1, 10**0.5, 1])


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (table(FLAT), {"species": ["a", "z"]}, "no species 'z'"),
        (table(FLAT), {"group": "wood"}, "index for the group 'wood'"),
        (table(FLAT).drop(columns="se"), {}, "standard error"),
        (pd.concat([table(FLAT)] * 2), {}, "duplicate"),
        (table({"a": [1, 2, np.nan, np.nan], "b": [np.nan, np.nan, 1, 2]}), {}, "2002 to 2003"),
    ],
)
def test_what_has_no_indicator_is_refused(source, options, message):
    with pytest.raises(pg.DataError, match=message):
        pg.multi_species_indicator(source, **options)


def test_the_butterflies_agree_with_the_msi_tool():
    peer = json.loads((shared_folder() / "reference/peers.json").read_text())["uk_butterflies"]
    found = pg.multi_species_indicator(shared_folder() / "data/uk_butterflies.csv")
    assert_allclose(100 * found.index["index"], peer["indicator"], rtol=0.05)
    slope = 1 + found.trend["percent_per_year"].item() / 100
    assert abs(slope - peer["slope"]) < peer["slope_se"]


@pytest.mark.slow
def test_the_interval_holds_when_species_join_late():
    held = []
    for seed in range(12):
        counts, truth = simulated.many_species(seed, 4, 10, 10, late=0.5)
        scheme = pg.fit_scheme(counts, draws=200, tune=150, chains=1, cores=1, random_seed=seed)
        held.append(simulated.indicator_holds(pg.multi_species_indicator(scheme), truth))
    # At a true 0.95, fewer than 9 of 12 has a chance of 0.002.
    assert np.all(np.mean(held, axis=0) >= 0.75)
