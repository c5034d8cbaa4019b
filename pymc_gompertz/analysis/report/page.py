"""`render_report`: fill the page's template."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pymc_gompertz._compat import Draws
from pymc_gompertz._workers import Helper
from pymc_gompertz.analysis.draws import abundance_of
from pymc_gompertz.analysis.fitted import Fitted, read_fit
from pymc_gompertz.analysis.forecast import total_problem
from pymc_gompertz.analysis.report import words
from pymc_gompertz.analysis.report.answers import Answers, regulation_test, work_out
from pymc_gompertz.analysis.report.templates import render
from pymc_gompertz.analysis.scenario import trending_covariates
from pymc_gompertz.analysis.summary import summary
from pymc_gompertz.analysis.trends import red_list
from pymc_gompertz.analysis.trends.windows import Window, window_if_asked
from pymc_gompertz.data.counts import describe
from pymc_gompertz.errors import ConvergenceWarning
from pymc_gompertz.inference.posterior import diagnostics
from pymc_gompertz.inference.suitability import shortness_problem
from pymc_gompertz.model.parameters import MEAN, TREND

_SITES_LISTED = 500
_COUNTS_LISTED = 300
# A larger fit is not worth copying to another process.
_BYTES_SHARED = 20_000_000


def render_report(
    idata: Draws,
    *,
    title: str = "Gompertz population model",
    notes: Iterable[str] = (),
    warnings: Iterable[str | Warning] = (),
    generation_time: float | None = None,
    criterion: str | None = None,
    steps_per_year: float | None = None,
    random_seed: Any = 0,
) -> str:
    """Return a fit as one HTML page that needs no other file and runs no script.

    The page has the trend and its index, the other findings in plain words, a forecast, plots,
    checks, the parameters, what was read, and the warnings. If the fit has the stationary model
    only by default, the trend and the forecast come from `fit_trend`. Write it with
    ``Path("report.html").write_text(page, "utf-8")``.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, or from ``pm.sample`` on `build_model`.
    title : str
    notes : iterable of str
        What was chosen in reading the data, such as a `CountData`'s ``notes``.
    warnings : iterable of str or Warning
        Warnings to show, beside those that the page finds for itself.
    generation_time, criterion, steps_per_year : optional
        As in `red_list`, whose probabilities the page shows if it has a generation time.
    random_seed : int or numpy.random.Generator, optional
        For the forecast and the checks. By default a fit always gives the same page.
    """
    window = window_if_asked(read_fit(idata).data, generation_time, steps_per_year, criterion)
    options = title, notes, warnings, window, steps_per_year, random_seed
    return start_page(idata, Helper(alone=True), *options)()


def start_page(
    idata: Draws,
    helper: Helper,
    title: str,
    notes: Iterable[str],
    warnings: Iterable[str | Warning],
    window: Window | None,
    steps_per_year: float | None,
    random_seed: Any = 0,
) -> Callable[[], str]:
    """Return a function that gives the page of `render_report`, once a helper has drawn for it."""
    rng = np.random.default_rng(random_seed)
    seed = int(rng.integers(2**63))
    answers = work_out(idata, rng, window, steps_per_year)
    fitted, data = answers.fitted, answers.fitted.data
    if fitted.posterior.nbytes > _BYTES_SHARED:
        helper = Helper(alone=True)
    if data.site is None:  # the test and the files keep this process busy
        pictures = helper.start(_draw, answers, rng)
        answers = replace(answers, test=regulation_test(fitted.spec, seed))
    else:
        pictures = partial(_draw, answers, rng, helper)
    has_parameters = data.site is None or set(fitted.spec.pooling.values()) != {"separate"}
    table = summary(idata, sites=False) if has_parameters else None
    if table is not None and trending_covariates(fitted.spec) and "theta1_at_mean" in table.index:
        # These are for covariates of 0, such as the year 0.
        table = table.drop(["theta1", "a", "carrying_capacity"], errors="ignore")
    arrays = {str(name): variable.values for name, variable in fitted.posterior.items()}
    problems = [diagnostics.prior_problem(fitted.spec, arrays), shortness_problem(data)]
    problems.append(fitted.trend_problem())
    later = answers.future["abundance"].values[..., -1].reshape(-1, data.n_sites)
    problems.append(total_problem(answers.outlook, later))
    given = [warnings] if isinstance(warnings, str) else list(warnings)
    if not any(isinstance(warning, ConvergenceWarning) for warning in given):
        alone = data.site is None
        problems.append(diagnostics.convergence_problem(fitted.spec, fitted.posterior, sites=alone))
    checked = answers.checked.data

    fill = partial(
        render,
        "page.html",
        title=str(title),
        description=describe(data),
        warnings=list(dict.fromkeys([*map(str, given), *filter(None, problems)])),
        is_index=data.kind == "index",
        trend=answers.trend,
        categories=red_list.CATEGORIES,
        findings=words.findings(answers),
        checked=describe(checked) if checked.observed.sum() < data.observed.sum() else None,
        residual_checks=answers.residual_checks,
        predictive_checks=answers.predictive_checks,
        parameters=table,
        sites=_site_rows(fitted),
        n_sites=data.n_sites,
        notes=[notes] if isinstance(notes, str) else [*map(str, notes)],
        facts=words.model_facts(fitted),
        counts=_count_rows(fitted),
    )
    return lambda: fill(pictures=pictures())


def _draw(answers: Answers, rng: np.random.Generator, helper: Helper | None = None) -> Any:
    """Draw the pictures. Only a process that does so spends half a second importing Matplotlib."""
    from pymc_gompertz.analysis.report.figures import draw_all

    return draw_all(answers, rng, helper or Helper(alone=True))


def _site_rows(fitted: Fitted) -> list[list[str]]:
    if fitted.data.site is None:
        return []
    some = fitted.about(2000)
    columns: dict[str, np.ndarray] = {}
    level = "Abundance mid-way" if TREND in fitted.spec.dynamics.roles else "Long-run abundance"
    for p in fitted.spec.dynamics.parameters:
        x = some.parameters[p.name]
        columns |= {level: abundance_of(x)} if p.role == MEAN else {p.name: x}
    rows = [["Site", "Counts", *columns]]
    for row, site in enumerate(fitted.data.site[:_SITES_LISTED]):
        estimates = (words.estimate(x[:, row]) for x in columns.values())
        rows.append([str(site), f"{np.sum(~np.isnan(fitted.counts[row])):,}", *estimates])
    return rows


def _count_rows(fitted: Fitted) -> list[list[str]]:
    """Return a short data set as it was read, under a row of names, so that it can be checked."""
    if max(fitted.counts.size, len(fitted.spec.visits.cell)) > _COUNTS_LISTED:
        return []
    frame = fitted.data.to_frame()
    columns = [
        ["–" if np.isnan(x) else f"{x:.15g}" for x in column]
        if column.dtype.kind == "f"
        else column.astype(str)
        for _, column in frame.items()
    ]
    return [list(frame.columns), *map(list, zip(*columns, strict=True))]
