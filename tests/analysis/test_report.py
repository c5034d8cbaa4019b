import base64
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz
from pymc_gompertz.analysis.fitted import read_fit
from pymc_gompertz.analysis.report import answers, figures
from pymc_gompertz.analysis.report.words import number
from tests.support.calibration import survey
from tests.support.files import CASES
from tests.support.fits import quick_fit
from tests.support.monte_carlo import LIMIT

MARKUP = "<b>x</b> {{ 7 * 7 }} $x$"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(source)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f" {data}"


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(figures, "_draw", lambda sketch: figures.Picture("", sketch.caption))


def test_the_redstart_page_is_self_contained_and_gives_the_fits_numbers():
    idata = quick_fit(pg.datasets.redstart(), draws=1500)
    page = Page(pg.render_report(idata, title="Redstart", notes=["Read year as the time."]))
    assert all(link.startswith("data:") for link in page.links) and "script" not in page.tags
    pictures = [imread(io.BytesIO(base64.b64decode(x[22:]))) for x in page.links if "png" in x[:15]]
    assert len(pictures) == 5 and all(picture.std() > 0.05 for picture in pictures)
    b = pg.summary(idata).loc["b"]
    assert f"b, is {number(b['median'])} ({number(b.lower)} to {number(b.upper)})" in page.text
    for words in ("1966 to 1995", "Read year as the time.", "no test of density dependence"):
        assert words in page.text
    assert "a random walk could have given them" in page.text and "Warnings" not in page.text
    threshold, percent = re.search(r"falls below ([\d.]+),.*? is (\d+)%", page.text).groups()
    average = quick_fit(pg.datasets.redstart(), dynamics="average", draws=4000)
    risk = pg.extinction_risk(average, float(threshold), 10, random_seed=1)["probability"]
    assert abs(risk[2005] - int(percent) / 100) < 0.035


def test_a_saved_fit_of_sites_keeps_the_users_text_as_text(tmp_path):
    data = pg.simulate(
        8, theta1=2, theta2=0.2, b=-0.5, site=[MARKUP, "北"], effort=3.0, coef=[0.3],
        covariates={MARKUP: np.arange(8) % 3}, random_seed=1,
    )  # fmt: skip
    options = {"family": "negative_binomial", "year_effect": True, "covariates_on": "level"}
    quick_fit(data, keep_z="summary", **options).to_netcdf(tmp_path / "fit.nc")
    idata = arviz().from_netcdf(tmp_path / "fit.nc")
    page = Page(
        pg.render_report(idata, title=MARKUP, notes=f"n {MARKUP}", warnings=[f"w {MARKUP}"])
    )
    assert "b" not in page.tags
    for words in (f"n {MARKUP}", f"w {MARKUP}", f"Does {MARKUP} matter?", "北", "move together"):
        assert words in page.text
    assert "per unit of effort" in page.text


@pytest.mark.usefixtures("no_pictures")
def test_the_page_finds_its_own_warnings_and_gives_each_once():
    counts = np.rint(1e4 * np.exp(0.01 * np.arange(12) + 0.01 * np.sin(np.arange(12))))
    with pytest.warns(pg.GompertzWarning) as caught:
        idata = pg.fit(counts, priors="paper", draws=30, random_seed=1)
    for given in ([], [str(warning.message) for warning in caught]):
        text = Page(pg.render_report(idata, warnings=given)).text
        for words in ("prior swamps the data", "may not have converged", "that trend explains"):
            assert text.count(words) == 1


@pytest.mark.usefixtures("no_pictures")
def test_a_large_fit_is_checked_in_part_and_says_so(monkeypatch):
    monkeypatch.setattr(answers, "_SITES_CHECKED", 6)
    data = survey(np.random.default_rng(1), 12, sites=15, year_sd=0.6)
    text = Page(pg.render_report(quick_fit(data, pooling="separate"))).text
    assert "part of the data: 6 sites" in text
    assert "Not well" in text and "Strong sign of synchrony" in text


@pytest.mark.usefixtures("no_pictures")
def test_the_page_leads_with_the_trend_and_gives_the_red_list_if_asked():
    data = pg.CountData(np.rint(1e6 * 0.9 ** np.arange(16)), time=np.arange(2001, 2017))
    idata = quick_fit(data, dynamics="exponential")
    text = Page(pg.render_report(idata, generation_time=4)).text
    assert text.index("is -10.0% a year") < text.index("steep decline") < text.index("Findings")
    # A large count fixes log abundance to 1 / √count. The Red List's ends are three-year medians.
    for words, first, last in (("last, abundance changed by", 0, 15), ("in abundance is", 3, 15)):
        stated = re.search(rf"{words} (\S+)% \(95% interval", text)[1]
        ratio = data.counts[last] / data.counts[first]
        sd = 100 * ratio * np.sqrt(1 / data.counts[first] + 1 / data.counts[last])
        # The median of 500 draws, worth at least 100 independent ones, and rounded to 0.1.
        error = LIMIT * np.sqrt(np.pi / 2 / 100) * sd + 0.05
        assert float(stated) == pytest.approx(100 * (ratio - 1), abs=error)
    assert "Over 12 years" in text and "is not one" in text
    assert "EN a decline of 50% to 80% over 99% over 99% VU" in text
    assert "criterion A2" in text and "2003 to 2017. The last is projected." in text
    text = Page(pg.render_report(idata, generation_time=4, criterion="A3")).text
    assert "criterion A3" in text and "2015 to 2029. The last 13 are projected." in text
    assert "Red List" not in Page(pg.render_report(idata)).text
    text = Page(pg.render_report(quick_fit(data.counts, dynamics="gompertz"))).text
    assert "if a step is a year" in text and "shrinks any real trend" in text


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("where", ["growth", "level"])
def test_an_intervention_stays_in_force_and_its_effect_is_in_percent(where):
    data = pg.read_counts(CASES / "intervention.csv", count="count", covariates="control")
    idata = quick_fit(data, dynamics="gompertz", covariates_on=where)
    text = Page(pg.render_report(idata)).text
    coef, b = (idata.posterior[name].values.ravel() for name in ("coef", "b"))
    lasting = np.median(100 * np.expm1(coef / -b if where == "growth" else coef))
    assert f"by {number(lasting)}% (" in text and "control staying at its last value" in text
    low, high = re.search(r"in 2034 will be \S+ \((\S+) to (\S+)\)", text).groups()
    assert float(low) < data.counts[-10:].mean() < float(high)


def test_a_part_of_a_fit_has_the_same_laws():
    rain = np.random.default_rng(1).normal(size=(3, 9))
    data = pg.simulate(
        9, theta1=[1, 2, 3], theta2=0.2, b=-0.5, effort=np.exp(rain), covariates={"rain": rain},
        coef=[0.3], random_seed=1,
    )  # fmt: skip
    whole = read_fit(quick_fit(data, year_effect=True, draws=10))
    part = whole.part(np.array([0, 2]), 5)
    np.testing.assert_array_equal(part.counts[1], data.counts[2, :5])
    found, expected = next(part.models(1)), next(whole.models(2))
    np.testing.assert_allclose(found.steps, expected.steps[:, :5])
    assert found[1:] == expected[1:]


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(
    "counts", [[1, 0, 4], [0, 0, 0, 1, 0, 0, 0], [7] * 8, [1e12, 1e9, 3e12, 1e10]]
)
def test_awkward_counts_give_a_page_without_stray_numbers(counts):
    text = Page(pg.render_report(quick_fit(counts))).text
    assert "Where is it going?" in text and not re.search(r"\b(nan|inf)\b", text)


@pytest.mark.parametrize(
    ("value", "text"),
    [(-0.20412, "−0.204"), (12345.6, "12,300"), (999.7, "1,000"), (1.3e12, "1.3e12")],
)
def test_numbers_have_three_figures(value, text):
    assert number(value) == text
