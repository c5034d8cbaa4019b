"""The trend in a series' row."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gompertz._compat import Draws, groups_of
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.data.totals.change import IF_YEARLY, trend_columns
from pymc_gompertz.inference.posterior.fit import fit
from pymc_gompertz.model.dynamics.average import find_any_dynamics

_NUMBERS_KEPT, _FEWEST, _MOST = 2_000_000, 400, 4000
_SHORT_RUN = {"draws": 2000, "tune": 500}


def fit_series(series: CountData, options: Mapping[str, Any], rng: np.random.Generator) -> Draws:
    """Fit on one core, keeping no more of z than a trend needs."""
    wanted = min(max(_NUMBERS_KEPT // series.n_times, _FEWEST), _MOST)
    idata = fit(
        series,
        **options,
        cores=1,
        thin_z=max(1, options["chains"] * options["draws"] // wanted),
        compute_convergence_checks=False,
        random_seed=rng,
        progressbar=False,
    )
    if groups_of(idata)["posterior"].sizes["draw"] < options["draws"]:
        raise KeyboardInterrupt  # fit answered Ctrl-C with part of the draws
    return idata


def trend_row(
    series: CountData,
    idata: Draws,
    options: Mapping[str, Any],
    years: float | None,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Return the trend from the first count to the last, under dynamics that allow one."""
    if find_any_dynamics(options["dynamics"]).level_is_fixed:
        run = {name: min(n, options["chains"] * options[name]) for name, n in _SHORT_RUN.items()}
        idata = fit_series(
            series, {**options, **run, "chains": 1, "dynamics": "gompertz_trend"}, rng
        )
    groups, counted = groups_of(idata), np.flatnonzero(series.observed)
    z = groups.get("latent", groups["posterior"])["z"].values.reshape(-1, series.n_times)
    columns = trend_columns(z[:, counted[0] : counted[-1] + 1], years, 0.95)
    row = {name: x.item() for name, x in columns.items()}
    return row | {"trend_class": row["trend_class"] + IF_YEARLY * (years is None)}
