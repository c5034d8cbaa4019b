"""What is said before an answer: when it is, when it is not, and that every result carries it."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_gompertz as pg
from pymc_gompertz.analysis.trends import cautions
from pymc_gompertz.analysis.trends.cautions import cycle, last_count
from pymc_gompertz.analysis.trends.cautions.rough import rough_total
from pymc_gompertz.analysis.trends.cautions.subject import TREND, Subject
from pymc_gompertz.analysis.trends.totals import read_totals
from tests.support.files import CASES
from tests.support.fits import known, quick_fit

T = np.arange(40)
NOISE = np.exp(np.random.default_rng(1).normal(0, 0.1, (6, 40)))
STEADY, CYCLIC = 1000 * NOISE[0], 1000 * NOISE[0] * np.exp(np.sin(2 * np.pi * T / 9))


def fit_of(counts, time=None, **options):
    counts = np.rint(counts)
    time = 1981 + np.arange(counts.shape[-1]) if time is None else time
    z = np.log(np.nan_to_num(counts) + 0.5)
    if counts.ndim == 2:
        options |= {"year_effect": np.zeros(counts.shape[-1]), "year_sd": 1e-6, "year_atanh_r": 0.0}
    return known(z, time, counts, alpha=100.0, **options)


def said(counts, time=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = pg.population_trend(fit_of(counts, time), **options).attrs["cautions"]
    assert found == [str(x.message) for x in caught]
    return " ".join(found)


def test_a_cycle_is_named_with_its_period_also_through_gaps_and_a_trend():
    for counts, time, period in (
        (CYCLIC, None, 9),
        (np.where(T % 4 == 1, np.nan, CYCLIC * 0.95**T), None, 9),
        (CYCLIC, 1940 + 2 * T, 18),
        (STEADY * np.where(T % 2, 5, 1), None, 2),
    ):
        stated = re.search(r"cycles: about every (\S+) years", said(counts, time))[1]
        assert float(stated) == pytest.approx(period, rel=0.05)
    assert_allclose(cycle.find_cycle(np.log(CYCLIC))[:2], [9, 2], rtol=0.05)


def test_a_season_a_turn_and_a_ripple_are_no_cycles():
    months = pd.date_range("2000-01", periods=120, freq="MS")
    assert not said(1000 * NOISE[:3].ravel() * np.exp(np.sin(np.arange(120) * np.pi / 6)), months)
    assert not said(STEADY * np.exp(-0.1 * abs(T - 20)))
    assert not said(1e6 * np.exp(0.05 * np.sin(T)))


def test_the_lynx_cycles(shared):
    lynx = pd.read_csv(shared / "data/gpdd_9371_lynx.csv", index_col="SampleYear")["Population"]
    for last in (1914, 1919):
        with pytest.warns(pg.GompertzWarning, match=r"cycles: about every 9\.\d years"):
            pg.red_list(fit_of(lynx.loc[1880:last].to_numpy(), range(1880, last + 1)), 5)


def test_an_outlying_last_count_is_named_with_its_year_and_size():
    flat = np.r_[STEADY[:36], 1000, 1000, 1000]
    assert "The last count, in 2020, is 85% below" in said(np.r_[flat, 150])
    assert "in 2020, is 4.0 times" in said(np.r_[flat, 4000, np.nan])
    assert "period's last count, in 2020" in said(np.r_[flat, 150, 990], period=(None, 2020))
    for end in ([150, 1000], [150, 160], [900]):
        assert "last count" not in said(np.r_[flat, end])


def test_a_site_that_was_missed_is_no_crash_and_a_group_is_named():
    counts = NOISE * np.array([[5000], [100], [100], [100], [100], [100]])
    counts[0, -1] = np.nan
    assert "last total" not in said(counts)
    counts[3:, -1] = 10
    found = said(counts, by=list("aaabbb"))
    assert "Group 'b': The last total, in 2020" in found and "'a': The last" not in found


def test_gaps_in_the_rough_total_are_filled_by_site_times_year():
    counts = np.outer([1000, 3000, 500], [4, 2, 6, 8.0])
    data = pg.CountData(np.where(np.eye(3, 4), np.nan, counts))
    found = rough_total(data, np.arange(3), np.array([1, 2, 1]), 1.0)
    assert_allclose(np.exp(found.logs), [1, 2, 1] @ counts, rtol=1e-3)


def test_zeros_are_named_only_where_they_decide():
    assert "Every count is 0 from 2018 to 2020" in said(np.r_[STEADY[:37], 0, 0, 0])
    assert "Every count is 0 from 1981 to 1982" in said(np.r_[0, 0, STEADY[2:]])
    assert "Zeros" not in said(np.where(T == 20, 0, STEADY))
    assert not said([0, 1, 2, 0, 1, 1, 3, 0, 1, 2, 1, 0])


@pytest.mark.parametrize(("persistence", "cv"), [(0.0, 0.0), (0.7, 0.0), (1.0, 0.0), (1.0, 0.3)])
def test_false_alarms_are_rare(persistence, cv):
    rng, n, spoke = np.random.default_rng(2), 200, np.zeros(2)
    totals = read_totals(fit_of(STEADY[:30]), None, None, None, 1, False)
    for _ in range(n):
        z = np.convolve(rng.normal(0, 0.2, 60), persistence ** np.arange(60))[30:60]
        data = pg.CountData(rng.poisson(1000 * np.exp(z + rng.normal(0, cv, 30))))
        fitted = replace(totals.fitted, spec=replace(totals.fitted.spec, data=data))
        subject = Subject(TREND, fitted, totals.groups, slice(0, 30), 1.0)
        spoke += [any(check(subject)) for check in (cycle.cycles, last_count.outlying)]
    assert (spoke <= stats.binom.ppf(0.999, n, [0.02, 0.005])).all()


def test_a_crash_in_the_last_year_is_said_first_by_a_model_that_takes_it_for_an_error():
    data = pg.read_counts(CASES / "last_year_crash.csv")
    fit = quick_fit(data, dynamics="random_walk", family="negative_binomial")
    with pytest.warns(pg.GompertzWarning, match="last count, in 2024"):
        found = pg.red_list(fit, 5, random_seed=1)
    assert found.probabilities["LC"] > 0.5 and len(found.cautions) == 1
    assert str(found).startswith(f"Caution: {found.cautions[0]}\n\nChange over 15 years")


def test_zeros_of_an_index_are_said_with_every_answer():
    fit = quick_fit(pg.read_counts(CASES / "extinct_index.csv", kind="index"), dynamics="average")
    with pytest.warns(pg.GompertzWarning, match="rule for zeros decides.*2014 to 2019"):
        tables = [pg.abundance_index(fit), pg.population_trend(fit), pg.extinction_risk(fit, 1, 5)]
        change = pg.red_list(fit, 3)
    assert [x.attrs["cautions"] for x in tables] == [list(change.cautions)] * len(tables)


def test_risk_by_site_names_the_site_whose_zeros_decide_it():
    counts = 1000 * NOISE[:3] * [np.ones(40), T < 37, np.ones(40)]
    with pytest.warns(pg.GompertzWarning, match="Site '1': Zeros decide"):
        assert len(pg.extinction_risk(fit_of(counts), 1, 2).attrs["cautions"]) == 1
    assert not pg.extinction_risk(fit_of(counts), 1, 2, total=True).attrs["cautions"]


def test_a_listed_check_reaches_the_answers_that_it_is_listed_for(monkeypatch):
    def check(subject):
        yield f"It ends in {subject.label(subject.times.stop - 1)}."

    monkeypatch.setattr(cautions, "OF_FIT", [(check, {TREND})])
    assert said(STEADY, period=(None, 2000)) == "It ends in 2000."
    assert pg.red_list(fit_of(STEADY), 3).cautions == ()


def test_many_groups_give_few_warnings_and_keep_all_their_cautions():
    counts = 1000 * NOISE * np.where(T == 39, 0.1, 1)
    with pytest.warns(pg.GompertzWarning) as caught:
        found = pg.red_list(fit_of(counts), 3, by=list("abcdef"))
    assert len(caught) == 4 and "3 more" in str(caught[-1].message)
    assert [x.cautions[0][:9] for x in found.values()] == [f"Group '{x}'" for x in "abcdef"]
