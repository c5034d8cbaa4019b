"""What is assumed of the future: effort, covariates and thresholds, checked and aligned."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.analysis.draws import AnyFit
from pymc_gompertz.data.counts import has_detection, visits_of
from pymc_gompertz.data.tables.words import TIME, is_one_of
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.errors import DataError, warn
from pymc_gompertz.inference.suitability import strong_trends
from pymc_gompertz.model.spec import ModelSpec
from pymc_gompertz.model.structure import Structure

_TRENDING_SITES = 0.25
# A 0/1 covariate that changes more often at a site is a recurring event, such as a mast year.
_MOST_SWITCHES = 2
_YEARLY_TURN = 0.02
# In sds of the covariate. Leap days move a season a little.
_SEASON_TOLERANCE = 0.1
# In place of the user's future covariates: go on as at the last time.
AS_NOW = object()


class NoFutureError(DataError):
    """A hand-written model cannot go on `AS_NOW`, as it needs future values."""


def future_turn(spec: ModelSpec, n_draws: int, rng: np.random.Generator) -> Any:
    """Draw the change in trend that the average of an index allows for, (draw, 1, 1); or else 0.

    Many indices come smoothed, so their small steps understate how far they can turn.
    """
    if not (spec.averaged and spec.data.kind == "index"):
        return 0.0
    sd = _YEARLY_TURN * (years_in_step(spec.data.time) or 1.0)
    return sd * rng.standard_normal((n_draws, 1, 1))


def future_effort(fitted: AnyFit, times: pd.Index, effort: Any) -> np.ndarray:
    """Return the effort at each site and future time."""
    data = fitted.data
    if effort is None:
        visits = visits_of(data)
        by_site = pd.Series(visits.effort).groupby(visits.cell // data.n_times).median()
        effort = np.median(np.atleast_2d(data.effort), axis=1, keepdims=True)
        if has_detection(data):  # which is the sum over a time's visits
            effort[:] = np.median(visits.effort)
        effort[by_site.index, 0] = by_site
        if np.any(visits.effort != 1) if has_detection(data) else data.has_effort:
            typical = (
                f"the median, {effort.item():g}" if data.site is None else "each site's median"
            )
            warn(
                f"Future counts need the future effort, so they assume {typical}. Pass "
                f"{spell('effort', flag='--future-effort')} to choose it. Abundance is per unit of "
                "effort, and does not depend on it."
            )
    values = on_grid("effort", effort, data.site, times)
    if (values < 0).any():
        raise DataError("effort cannot be negative.")
    return values


def future_covariates(model: Structure, times: pd.Index, covariates: Any) -> np.ndarray:
    """Return the centred covariates, (site, future time, covariate)."""
    data = model.data
    names, shape = data.covariate_names, (data.n_sites, len(times))
    if not names:
        if covariates is not None and covariates is not AS_NOW:
            raise DataError("This fit has no covariates, so it cannot use future ones. Omit them.")
        return np.empty((*shape, 0))
    if covariates is AS_NOW:
        return _as_now(model, len(times))
    if isinstance(covariates, str) and covariates in ("mean", "trend"):
        used = _in_use(model)
        mean, slopes = used.mean(axis=1, keepdims=True), _slopes(model)
        if covariates == "trend":
            ahead = (used.shape[1] + 1) / 2 + np.arange(len(times))
            return np.where(_switches(model), used[:, -1:], mean + slopes[:, None] * ahead[:, None])
        if switched := switch_covariates(model):
            warn(
                f"{', '.join(map(repr, switched))} is either 0 or 1, and its past mean is neither. "
                f"Give its future values, or hold it at its last with {_spell_future('trend')}."
            )
        if trending := trending_covariates(model):
            warn(
                f"{', '.join(map(repr, trending))} has a strong trend, so its past mean is no "
                "guide to the future. Give its future values, or continue its line with "
                f"{_spell_future('trend')}."
            )
        return np.broadcast_to(mean, (*shape, len(names)))
    given = {} if isinstance(covariates, str) else _by_name(covariates, names)
    if covariates is None or given:
        given = _fixed_at_sites(model) | given
    if absent := [name for name in names if name not in given]:
        raise DataError(
            f"The forecast needs the future values of the covariates {absent}. Pass "
            f"covariates={{{absent[0]!r}: values}}, with one number or {len(times)} for each, or "
            f"{_spell_future('mean')} to hold them all at their past means, or "
            f"{_spell_future('trend')} to continue the line of any that has one, and hold any "
            "switch between 0 and 1 at its last value."
        )
    columns = [on_grid(f"Covariate {name!r}", given[name], data.site, times) for name in names]
    return np.stack(columns, axis=-1) - model.design.centre


def _as_now(model: Structure, horizon: int) -> np.ndarray:
    """Hold each covariate at its last value; but a season, which is alike each year, goes round."""
    used = _in_use(model)
    held = np.repeat(used[:, -1:], horizon, axis=1)
    period = round(1 / (years_in_step(model.data.time) or 1.0))
    if not 1 < period < used.shape[1]:
        return held
    differences = np.abs(used[:, period:] - used[:, :-period]).max(axis=(0, 1))
    seasonal = differences <= _SEASON_TOLERANCE * model.design.spread
    return np.where(seasonal, used[:, np.arange(horizon) % period - period], held)


def _spell_future(rule: str) -> str:
    return spell("covariates", rule, flag="--future-covariates")


def _fixed_at_sites(model: Structure) -> dict[str, np.ndarray]:
    """Return the values, (site, 1), of the covariates that never change, such as a habitat."""
    design, names = model.design, model.data.covariate_names
    used = _in_use(model) + design.centre
    return {
        x: used[:, :1, k] for k, x in enumerate(names) if not np.ptp(used[..., k], axis=1).any()
    }


def _in_use(model: Structure) -> np.ndarray:
    """Return the centred covariates without the first time, if they act on growth."""
    return model.covariates[:, int(model.design.on_growth) :]


def zero_or_one(model: Structure) -> np.ndarray:
    """Tell, for each covariate, whether it has no other value."""
    values = _in_use(model) + model.design.centre
    # On the level, a value where there is no count may have been filled in.
    counted = np.atleast_2d(model.data.observed)[:, int(model.design.on_growth) :]
    values = values[counted | model.design.on_growth]
    return (np.isclose(values, 0) | np.isclose(values, 1)).all(axis=0)


def _switches(model: Structure) -> np.ndarray:
    on = _in_use(model) + model.design.centre > 0.5
    changes = np.diff(on, axis=1).sum(axis=1).max(axis=0)
    return zero_or_one(model) & (changes > 0) & (changes <= _MOST_SWITCHES)


def switch_covariates(model: Structure) -> list[str]:
    """Return the names of the 0/1 covariates that were turned on or off, as a measure is."""
    return list(compress(model.data.covariate_names, _switches(model)))


def trending_covariates(model: Structure) -> list[str]:
    """Return the names of the covariates that have a strong trend."""
    return [
        x
        for x, slopes in zip(model.data.covariate_names, _slopes(model).T, strict=True)
        if slopes.any()
    ]


def _slopes(model: Structure) -> np.ndarray:
    """Return the slope in time, (site, covariate), of each covariate that has a strong trend.

    One that has it at only a few of the sites has it there by chance.
    """
    used = _in_use(model).swapaxes(1, 2)
    scale = model.design.spread
    slopes = strong_trends((used / scale[:, None]).reshape(-1, used.shape[-1]))[0].reshape(
        used.shape[:2]
    )
    return slopes * scale * (np.mean(slopes != 0, axis=0) >= _TRENDING_SITES) * ~_switches(model)


def _by_name(covariates: Any, names: tuple[str, ...]) -> dict[str, Any]:
    if isinstance(covariates, pd.DataFrame):
        keys = [key for key in ("site", "time") if key in covariates and key not in names]
        covariates = covariates.set_index(keys) if keys else covariates
    if isinstance(covariates, pd.Series):
        by_name = len(names) > 1 or names[0] in covariates.index.tolist()
        return covariates.to_dict() if by_name else {names[0]: covariates}
    if covariates is None or hasattr(covariates, "items"):
        return {} if covariates is None else {str(key): x for key, x in covariates.items()}
    return {names[0]: covariates} if len(names) == 1 else {}


def on_grid(name: str, given: Any, sites: pd.Index | None, times: pd.Index) -> np.ndarray:
    """Broadcast finite numbers to (site, time). Labelled values are matched by their labels."""
    shape = (1 if sites is None else len(sites), len(times))
    if isinstance(given, dict):  # its keys were typed, so they are no row numbers
        given = pd.Series(given).rename_axis("key")
    if isinstance(given, pd.Series | pd.DataFrame):
        given = _match_labels(name, given, sites, times)
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), shape)
    except (TypeError, ValueError):
        by_site = "" if sites is None else f", a Series by site, or an array of shape {shape}"
        raise DataError(
            f"{name} must be one number, or one for each of the {len(times)} future times{by_site}."
        ) from None
    if not np.isfinite(values).all():
        raise DataError(f"{name} must be a finite number at every future time and site.")
    return values


def _match_labels(
    name: str, given: pd.Series | pd.DataFrame, sites: pd.Index | None, times: pd.Index
) -> np.ndarray:
    if given.index.has_duplicates:
        raise DataError(
            f"{name} has several values for {given.index[given.index.duplicated()][0]}."
        )
    if isinstance(given, pd.Series) and given.index.nlevels == 2:
        given = given.unstack()
    if isinstance(given, pd.DataFrame):
        for table in (given, given.T):
            if _names_sites(table.index, sites):
                columns = _positions(table.columns, times)
                if columns is not None:
                    return table.loc[sites].to_numpy()[:, columns]
    else:
        rows = _positions(given.index, times)
        by_site = _names_sites(given.index, sites)
        if by_site and rows is not None and given.index.name not in ("site", "time"):
            raise DataError(f'{name} could be by site or by time. Name its index "site" or "time".')
        if by_site:
            return given.loc[sites].to_numpy()[:, None]
        if rows is not None:
            return given.to_numpy()[rows]
    first, last = times[[0, -1]].astype(str)
    raise DataError(
        f"The labels of {name} do not cover the future times, {first} to {last}"
        f"{'' if sites is None else ', nor plainly name every site'}. Label it so, in an "
        'index named "time" or "site", or pass a plain array.'
    )


def _names_sites(labels: pd.Index, sites: pd.Index | None) -> bool:
    """Tell whether labels are those of sites, and not times or row numbers that include them."""
    if sites is None or not sites.isin(labels).all() or is_one_of(str(labels.name), TIME):
        return False
    return len(labels) == len(sites) or labels.name is not None or labels.dtype.kind not in "iuf"


def _positions(labels: pd.Index, times: pd.Index) -> np.ndarray | None:
    """Find `times` among `labels`. The labels 0, 1, 2, ... of a new table stand for positions."""
    if labels.equals(pd.RangeIndex(len(times))):
        return np.arange(len(times))
    return labels.get_indexer(times) if times.isin(labels).all() else None
