"""The report's pictures, drawn without pyplot so that the user's figures are left alone."""

import base64
import io
import warnings
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from pymc_gompertz._workers import Helper
from pymc_gompertz.analysis.plots.checks import draw_residuals
from pymc_gompertz.analysis.plots.index import plot_index
from pymc_gompertz.analysis.plots.parameters import plot_prior_posterior, plot_sites
from pymc_gompertz.analysis.plots.population import plot_abundance, plot_growth, plot_risk
from pymc_gompertz.analysis.report.answers import Answers, spaced
from pymc_gompertz.analysis.residuals import site_residuals

_WIDTH, _DPI = 9.0, 150
_SITES_DRAWN = 6
# Beyond this the mean over sites takes too long, if z must be drawn again or if it was kept.
_CELLS_REDRAWN, _CELLS_KEPT = 1000, 200_000


class Picture(NamedTuple):
    """A PNG as a data URI, and its caption."""

    uri: str
    caption: str


class _Sketch(NamedTuple):
    """A picture to be drawn. Each of its plots takes an ``ax``."""

    caption: str
    height: float
    plots: list[Any]
    columns: int | None = None


def draw_all(
    answers: Answers, rng: np.random.Generator, helper: Helper
) -> dict[str, list[Picture]]:
    """Return the pictures of each part of the page."""
    parts = {
        "index": _index(answers),
        "population": _population(answers),
        "residuals": [_residuals(answers, rng)],
        "priors": _priors(answers),
    }
    drawn = iter(helper.map(_draw, chain(*parts.values())))
    return {part: [next(drawn) for _ in sketches] for part, sketches in parts.items()}


def _index(answers: Answers) -> list[_Sketch]:
    """Sketch the index, if it was worked out."""
    if answers.trend.table is None:
        return []
    what = "Abundance" if answers.fitted.data.site is None else "The total over the sites"
    caption = (
        f"{what}, relative to that at the first count. A steady trend would be a straight line."
    )
    return [_Sketch(caption, 3.2, [partial(plot_index, answers.trend.table)])]


def _population(answers: Answers) -> list[_Sketch]:
    """Sketch abundance, then growth and risk for one series, or else the sites."""
    fitted, data = answers.fitted, answers.fitted.data
    abundance = partial(plot_abundance, answers.outlook, forecast=answers.future)
    fan = "The forecast's darker band holds half of the possible futures, and its lighter one 95%."
    if answers.outlook.spec.averaged:
        fan += " Both are averaged over five dynamics."
    if answers.risk is not None:
        return [
            _Sketch(f"The counts, and the abundance behind them. {fan}", 4.0, [abundance]),
            _Sketch(
                "Left: growth against abundance; counting error alone makes the raw counts slope "
                f"down. Right: the risk of abundance falling below {answers.threshold:g}.",
                3.8,
                [partial(plot_growth, fitted), partial(plot_risk, answers.risk)],
            ),
        ]
    assert data.site is not None
    pictures = []
    if data.counts.size <= (_CELLS_KEPT if answers.outlook.keeps_paths else _CELLS_REDRAWN):
        pictures.append(_Sketch(f"Mean abundance over the sites. {fan}", 3.8, [abundance]))
    order = np.argsort(-np.median(fitted.about(500).typical_z, axis=0), kind="stable")
    shown = data.site[spaced(order, _SITES_DRAWN)]
    which = "Each site" if len(shown) == data.n_sites else f"{len(shown)} of the sites"
    height = 1.2 + 0.19 * data.n_sites if data.n_sites <= 60 else 4.5
    own = [prior.parameter.name for prior in fitted.spec.site_priors.values()]
    first = (
        "carrying_capacity"
        if own[0] == "theta1" and "carrying_capacity" in fitted.posterior
        else own[0]
    )
    return [
        *pictures,
        _Sketch(
            f"{which}, from the most abundant to the least.",
            0.4 + 2.4 * -(-len(shown) // 2),
            [partial(abundance, site=site, log=False) for site in shown],
            columns=2,
        ),
        _Sketch(
            "Each site's median, and its 50% and 95% intervals. Each panel has its own order.",
            max(height, 2.0),
            [partial(plot_sites, fitted, name) for name in dict.fromkeys([first, own[-1]])],
        ),
    ]


def _residuals(answers: Answers, rng: np.random.Generator) -> _Sketch:
    """Sketch the residuals in three ways."""
    checked = answers.checked
    values = site_residuals(checked, range(checked.data.n_sites), rng)
    draw = partial(draw_residuals, times=checked.data.time, values=values)
    return _Sketch(
        "How surprising each count was, given those before it. If the model is right there is no "
        "pattern, and about 95% of the points lie in the grey bands.",
        2.8,
        [partial(draw, kind=kind) for kind in ("time", "acf", "qq")],
    )


def _priors(answers: Answers) -> list[_Sketch]:
    """Sketch the main parameters against their priors."""
    fitted = answers.fitted
    own = [prior.parameter for prior in fitted.spec.site_priors.values()]
    names = [p.name if fitted.data.site is None else p.hyperparameters[0].name for p in own]
    names = [name for name in names if name in fitted.posterior and fitted.values(name).any()]
    plots = [partial(plot_prior_posterior, fitted, name) for name in names]
    caption = "Where a posterior has the shape of its prior, the counts have taught little."
    return [_Sketch(caption, 2.7, plots)] if plots else []


def index_png(index: pd.DataFrame) -> bytes:
    """Draw a table of `abundance_index`."""
    return _png(_Sketch("", 4.5, [partial(plot_index, index)]))


def _draw(sketch: _Sketch) -> Picture:
    return Picture(
        f"data:image/png;base64,{base64.b64encode(_png(sketch)).decode()}", sketch.caption
    )


def _png(sketch: _Sketch) -> bytes:
    _, height, plots, columns = sketch
    columns = columns or len(plots)
    file = io.BytesIO()
    with style.context("default"), warnings.catch_warnings():
        # The tables show in full any name that the font cannot.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((_WIDTH, height), _DPI)
        grid = figure.add_gridspec(-(-len(plots) // columns), columns, wspace=0.05, hspace=0.06)
        for place, plot in enumerate(plots):
            plot(ax=figure.add_subplot(grid[place]))
        if len(plots) > columns:
            _share_legend(figure)
        # With an engine of its own, a figure would be drawn twice.
        canvas = FigureCanvasAgg(figure)
        ConstrainedLayoutEngine().execute(figure)
        canvas.print_png(file, metadata={"Software": None})
    return file.getvalue()


def _share_legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        ax.legend_ = None
    figure.legend(
        entries.values(), list(entries), loc="outside lower center", ncols=6, frameon=False
    )
