"""Covariates as every method uses them: checked, and centred on their means."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import DataError, ModelError, check_choice
from pymc_gompertz.kernels.process import from_middle


@dataclass(frozen=True)
class Design:
    """Centred covariates, in the user's units.

    Attributes
    ----------
    values
        Shape ``counts.shape + (covariate,)``; 0 where the model does not use a value.
    centre, spread
        Each covariate's mean and standard deviation over the values in use.
    acts_on
        Whether the covariates of time t add to the "growth" from t − 1 to t, or to the "level".
    """

    values: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    acts_on: str

    @property
    def on_growth(self) -> bool:
        """Whether the covariates act on the growth."""
        return self.acts_on == "growth"

    @cached_property
    def level_centre(self) -> np.ndarray:
        """What each coefficient adds to the level at the covariates' means."""
        return self.centre * (not self.on_growth)

    def columns(self, r: float, trend: bool = False) -> np.ndarray:
        """Return the paths that a level, any `trend` and each coefficient add to one series.

        An effect on growth lasts, and shrinks by the factor `r` in each step.
        """
        effects, n_times = self.values.copy(), len(self.values)
        for t in range(1, n_times if self.on_growth and len(self.centre) else 0):
            effects[t] += r * effects[t - 1]
        line = [from_middle(n_times)] if trend else []
        return np.column_stack([np.ones(n_times), *line, effects])

    def regress(
        self, logs: np.ndarray, r: float, trend: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the least-squares weights of the `columns`, and the residuals by time."""
        columns, seen = self.columns(r, trend), ~np.isnan(logs)
        solution = np.linalg.lstsq(columns[seen], logs[seen])[0]
        return solution, logs - columns @ solution


def check_acts_on(covariates_on: str) -> str:
    """Return the option, having checked it."""
    return check_choice("covariates_on", covariates_on, ("growth", "level"))


def make_design(data: CountData, covariates_on: str, *, to_fit: bool = True) -> Design:
    """Centre the covariates of `data`, if any; `to_fit`, their effects must be told apart."""
    on_growth = check_acts_on(covariates_on) == "growth"
    raw, used = data.covariates, np.ones(data.counts.shape, dtype=bool)
    used[..., 0] = not on_growth  # nothing grows into the first time
    if not (data.covariate_names and used.any()):
        return Design(
            np.zeros(raw.shape), np.zeros(raw.shape[-1]), np.ones(raw.shape[-1]), covariates_on
        )
    _refuse_missing(data, used if on_growth else data.observed, on_growth=on_growth)
    raw = raw if on_growth else bridge_gaps(raw)
    rows = raw[used]
    if to_fit:
        _refuse_collinear(rows if on_growth else raw[data.observed], rows, data.covariate_names)
    centre, spread = rows.mean(axis=0), rows.std(axis=0)
    return Design(np.where(used[..., None], raw - centre, 0.0), centre, spread, covariates_on)


def bridge_gaps(covariates: np.ndarray) -> np.ndarray:
    """Fill in unknown values on a line between a site's known ones, or else with the mean of all.

    On the level, a value where there is no count touches only the abundance given for that time.
    """
    if not np.isnan(covariates).any():
        return covariates
    filled = covariates.copy()
    by_site, times = filled.reshape(-1, *filled.shape[-2:]), np.arange(filled.shape[-2])
    means = np.nanmean(by_site, axis=(0, 1))
    for site, k in np.argwhere(np.isnan(by_site).any(axis=1)):
        x = by_site[site, :, k]
        known = ~np.isnan(x)
        x[:] = np.interp(times, times[known], x[known]) if known.any() else means[k]
    return filled


def read_coef(
    coef: Any, names: tuple[str, ...], option: str = "coef", each: str = "covariate"
) -> np.ndarray:
    """Return a coefficient for each covariate, from values in order or by name."""
    if coef is None and not names:
        return np.empty(0)
    if hasattr(coef, "keys"):
        coef = [coef[name] for name in names] if set(coef.keys()) == set(names) else [np.nan]
    coef = np.atleast_1d(np.asarray([] if coef is None else coef, dtype=float))
    if coef.shape != (len(names),) or not np.isfinite(coef).all():
        raise ModelError(f"{option} must hold one finite number for each {each} in {list(names)}.")
    return coef


def _refuse_missing(data: CountData, used: np.ndarray, *, on_growth: bool) -> None:
    for k, name in enumerate(data.covariate_names):
        cells = np.argwhere(used & np.isnan(data.covariates[..., k]))
        if len(cells):
            places = [
                f"{data.time[cell[-1]]}" + ("" if data.site is None else f" ({data.site[cell[0]]})")
                for cell in cells[:5]
            ]
            more = f" and {len(cells) - 5} more" if len(cells) > 5 else ""
            advice = "Fill in those values, or remove their counts."
            if on_growth:
                advice = (
                    "It acts on the population whether or not there was a count, so fill in those "
                    "values, shorten the series, or leave the covariate out. If it acts on what is "
                    f"seen, as wind does, use {spell('covariates_on', 'level')}."
                )
            raise DataError(f"Covariate {name!r} is missing at {', '.join(places)}{more}. {advice}")


def _refuse_collinear(rows: np.ndarray, with_gaps: np.ndarray, names: tuple[str, ...]) -> None:
    centred = rows - rows.mean(axis=0)
    for name, column, raw in zip(names, centred.T, with_gaps.T, strict=True):
        if np.abs(column).max() <= (tiny := 1e-12 * np.abs(raw).max()):
            fault = (
                "varies only where there is no count" if np.ptp(raw) > 2 * tiny else "is constant"
            )
            raise DataError(
                f"Covariate {name!r} {fault}, so its effect cannot be told from the mean level. "
                "Leave it out."
            )
    scaled = centred / np.linalg.norm(centred, axis=0)
    eigenvalues, directions = np.linalg.eigh(scaled.T @ scaled)
    if eigenvalues[0] < 1e-10:
        involved = [repr(n) for n, w in zip(names, directions[:, 0], strict=True) if abs(w) > 1e-3]
        raise DataError(
            f"Covariates {', '.join(involved)} are collinear: one is a linear combination of the "
            "others, so their effects cannot be told apart. Leave one out."
        )
