"""A second process may do part of a report, and must change nothing in it."""

import os
import warnings
from contextlib import closing

import pytest

import pymc_gompertz as pg
from pymc_gompertz._workers import Helper
from pymc_gompertz.analysis.report import figures, page
from pymc_gompertz.analysis.report.page import start_page
from tests.support.fits import quick_fit

pytestmark = pytest.mark.slow


class Patient(Helper):
    """Waits for the worker to try each call."""

    def start(self, function, *args):
        result = super().start(function, *args)
        self._pool.submit(int).exception()
        return result


@pytest.fixture
def helper():
    with closing(Patient()) as helper:
        yield helper


def test_results_come_from_the_worker_in_order(helper):
    assert helper.start(os.getpid)() != os.getpid()
    assert helper.map(abs, [-3, 1, -2]) == [3, 1, 2]


def test_errors_and_warnings_reach_the_caller(helper):
    with pytest.raises(ValueError, match="wren"):
        helper.start(int, "wren")()
    with pytest.warns(UserWarning, match="wren"):
        helper.start(warnings.warn, "wren")()


def test_a_dead_workers_call_is_made_here(helper):
    dies_elsewhere = f"(os := __import__('os')).getpid() == {os.getpid()} or os._exit(1)"
    assert helper.start(eval, dies_elsewhere)() is True


@pytest.mark.parametrize(
    ("sites", "model"),
    [(None, {}), (None, {"family": "negative_binomial"}), (3, {"year_effect": True})],
)
def test_the_page_is_the_same(helper, monkeypatch, sites, model):
    data = pg.simulate(15, theta1=3, theta2=0.3, b=-0.5, n_sites=sites, random_seed=1)
    idata = quick_fit(data, **model)
    alone = pg.render_report(idata, title="Wrens")
    monkeypatch.setattr(figures, "Figure", None)  # so that only the worker can draw
    assert start_page(idata, helper, "Wrens", (), (), None, None)() == alone


@pytest.mark.parametrize("sites", [None, 3])
def test_a_large_fit_is_not_copied_to_the_worker(helper, monkeypatch, sites):
    idata = quick_fit(pg.simulate(15, theta1=3, theta2=0.3, b=-0.5, n_sites=sites, random_seed=1))
    monkeypatch.setattr(page, "_BYTES_SHARED", 1000)
    monkeypatch.setattr(helper, "start", lambda *_: pytest.fail("The fit was copied."))
    assert "data:image/png" in start_page(idata, helper, "Wrens", (), (), None, None)()
