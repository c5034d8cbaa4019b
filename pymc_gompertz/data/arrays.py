"""Lists, arrays and Series to counts on a grid."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data import checks
from pymc_gompertz.data.categories import code_categories, holds_categories, merge_covariates
from pymc_gompertz.data.cells import Column, Place, quote, tidy
from pymc_gompertz.data.circumstances import Circumstances
from pymc_gompertz.data.detection import (
    MONTH,
    Detection,
    is_month,
    months_of_dates,
    read_labels,
    read_words,
)
from pymc_gompertz.data.faults import Faults, refuse_any
from pymc_gompertz.data.gridding.assemble import assemble
from pymc_gompertz.data.gridding.records import Records
from pymc_gompertz.data.limits import MAX_CELLS
from pymc_gompertz.data.names import Occasions, merge_spellings
from pymc_gompertz.data.numerals import NumberFormat
from pymc_gompertz.data.sites import site_index, site_names
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables.effort import in_hours
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.data.timing.grid import Grid, make_grid, read_times, unlabelled_grid
from pymc_gompertz.errors import DataError


def from_arrays(counts: Any, given: Names, *, by_series: bool = False) -> Survey:
    """Check array input and put it on its grid. What is `given` is arrays, and not their names."""
    time, site, effort, measure = given.time, given.site, given.effort, given.measure
    if hasattr(counts, "dims"):
        counts, time, site = _from_xarray(counts, time, site)
    index = counts.index if isinstance(counts, pd.Series) else None
    values = _numbers(counts, measure.role)
    shape = values.shape
    if values.ndim not in (1, 2) or not 0 < values.size <= MAX_CELLS:
        raise DataError(
            f"Counts must be one series or a site x time array, of 1 to {MAX_CELLS:,} values; got "
            f"{type(counts).__name__} of shape {shape}."
        )
    time = index if time is None else _align(time, index, None, "time")
    time = None if time is None else _labels(time, shape[-1], "time")
    site, notes = _one_spelling(_align(site, index, None, "site"), time, shape, given)
    sites, site_labels = _sites(site, shape)
    grid = _grid(time, sites, shape)

    def place(i: int) -> str:
        at = "" if time is None else f" (time {quote(time[i % shape[-1]])})"
        return _position(shape)(i) + at

    has_visits = given.has_circumstances
    by_row = index is None and time is not None and not time.is_unique

    def numbered_rows(given: Any) -> bool:
        """Tell a column of a long table from values by time, which 0, 1, 2 could also be."""
        if not (by_row and isinstance(given, pd.Series) and len(given) == shape[-1]):
            return False
        return has_visits or given.index.equals(pd.RangeIndex(len(given)))

    def aligned(given: Any, role: str) -> Any:
        if isinstance(given, pd.DataFrame) and _same_labels(given, site_labels, time):
            given = given.loc[site_labels, time]
        return _align(given, index, None if numbered_rows(given) else time, role)

    def flat(given: Any, role: str) -> np.ndarray:
        return _spread(_numbers(aligned(given, role), role), shape, role)

    faults = Faults(sites, by_series)
    y, se = measure.values(values.ravel(), place, faults.refuse), None
    checks.warn_of_codes(values.ravel(), measure.role)
    if given.se is not None:
        se = measure.log_se(flat(given.se, "standard error"), y, place, faults.refuse)
    if given.bounds:
        se = measure.se_of_limits([flat(x, "limit") for x in given.bounds], y, place, faults.refuse)
    if effort is not None:
        effort = flat(effort, "effort")
        y = checks.check_effort(effort, y, place, faults.refuse)
    named = merge_covariates(
        _coded(name, x, notes) for name, x in named_covariates(given.covariates, shape).items()
    )
    x = {name: flat(column, f"covariate {name!r}") for name, column in named.items()}
    for name, column in x.items():
        checks.check_covariate(name, column, place, faults.refuse)
    made = _circumstances(given, shape, time, aligned)
    for name, found in made.detection.items():
        if isinstance(found, np.ndarray):
            checks.check_detection(name, found, place, faults.refuse)
    records = Records(grid, sites, site_labels, y, effort, x, measure, se, circumstances=made)
    survey = assemble(records, place, faults)
    for k, column in enumerate(named.values()):
        if not numbered_rows(column):
            _fill_by_label(survey.covariates[..., k], column, time, grid.labels)
    return survey._replace(notes=(*notes, *survey.notes))


def named_covariates(
    covariates: Any, shape: tuple[int, ...], what: str = "covariates"
) -> dict[str, Any]:
    """Split covariates in any accepted form into the values of each name."""
    if covariates is None:
        return {}
    if isinstance(covariates, pd.Series):
        return {"x1" if covariates.name is None else str(covariates.name): covariates}
    if isinstance(covariates, Mapping | pd.DataFrame):
        named = {str(name): column for name, column in covariates.items()}
        if len(named) < len(covariates.keys()):
            raise DataError(f"Two {what} have the same name. Rename or remove one.")
        return named
    array = _numbers(covariates, "covariate")
    if array.ndim < 2 or array.shape == shape:
        array = array[..., None]
    return {f"x{k + 1}": array[..., k] for k in range(array.shape[-1])}


def _named_detection(detection: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    """Split detection as covariates are split, but keep its words. Unnamed ones are d1, d2, ..."""
    if isinstance(detection, pd.Series | pd.Categorical):
        name = getattr(detection, "name", None)
        return {"d1" if name is None else str(name): detection}
    if detection is None or isinstance(detection, Mapping | pd.DataFrame):
        return named_covariates(detection, shape, "detection columns")
    _refuse_name(detection, "detection")
    cells = _cells(detection)
    cells = cells[..., None] if cells.ndim < 2 or cells.shape == shape else cells
    return {f"d{k + 1}": cells[..., k] for k in range(cells.shape[-1])}


def _circumstances(
    given: Names, shape: tuple[int, ...], time: pd.Index | None, aligned: Callable[[Any, str], Any]
) -> Circumstances:
    """Read the detection values and observers, with one for each flat count."""

    def column(values: Any, role: str) -> Column:
        values = aligned(values, role)
        cells = _cells(values)
        if any(np.ndim(cell) for cell in cells.flat[:1]):
            raise DataError(f"The rows of the {role} differ in length. Pad them with None.")
        found = Column.of(
            values if isinstance(values, pd.Series | pd.Categorical) else cells.ravel()
        )
        return replace(found, codes=_spread(found.codes.reshape(cells.shape), shape, role))

    detection: dict[str, Detection] = {}
    if isinstance(given.detection, str) and is_month(given.detection):
        dates = np.zeros(1) if time is None else read_times(time, str).values
        detection[MONTH] = months_of_dates(_spread(dates, shape, "time"))
    else:
        for name, values in _named_detection(given.detection, shape).items():
            cells = column(values, f"detection column {name!r}")
            if (found := read_words(name, cells)) is None:
                found = NumberFormat().read(cells, _position(shape), "detection value")
            detection[name] = found
    if detection and (both := detection.keys() & named_covariates(given.covariates, shape)):
        raise DataError(
            f"{min(both)!r} is a covariate, so it cannot be given as detection too. Give it one "
            "role."
        )
    if given.observer is None:
        return Circumstances(detection)
    _refuse_name(given.observer, "observer")
    return Circumstances(detection, read_labels(column(given.observer, "observer")))


def _refuse_name(given: Any, option: str) -> None:
    if isinstance(given, str):
        raise DataError(
            f"{spell(option, given[:60])} names a column, and these counts are not a table. Give "
            "its value for each count."
        )


def _cells(given: Any) -> np.ndarray:
    """Return labels or numbers as an array of objects, with NaN for any that are masked."""
    cells = np.asarray(given, dtype=object)
    return np.where(given.mask, np.nan, cells) if np.ma.is_masked(given) else cells


def _spread(values: np.ndarray, shape: tuple[int, ...], role: str) -> np.ndarray:
    """Return a value for each flat count."""
    try:
        return np.broadcast_to(values, shape).ravel()
    except ValueError:
        raise DataError(
            f"The {role} has shape {values.shape}, which does not match the counts' {shape}."
        ) from None


def _coded(name: str, given: Any, notes: list[str]) -> dict[str, Any]:
    """Turn a covariate of words into indicators of the same shape and labels."""
    if getattr(getattr(given, "dtype", None), "kind", "O") in "iufbmM":
        return {name: given}
    cells = np.asarray(given, dtype=object)
    column = Column.of(given if isinstance(given, pd.Series | pd.Categorical) else cells.ravel())
    if not holds_categories(column) or any(np.ndim(cell) for cell in cells.flat[:1]):
        return {name: given}
    if all(isinstance(cell, bool | np.bool_) for cell in cells.flat):
        return {name: given}
    coded = {k: x.reshape(cells.shape) for k, x in code_categories(name, column, notes).items()}
    if isinstance(given, pd.DataFrame):
        return {k: pd.DataFrame(x, given.index, given.columns) for k, x in coded.items()}
    if isinstance(given, pd.Series):
        return {k: pd.Series(x, given.index, name=k) for k, x in coded.items()}
    return coded


def _position(shape: tuple[int, ...]) -> Place:
    if len(shape) < 2:
        return lambda i: f"index {i}"
    return lambda i: f"index {tuple(map(int, np.unravel_index(i, shape)))}"


def _numbers(given: Any, role: str) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
    try:
        array = np.asarray(given)
    except ValueError:
        raise DataError(
            f"The rows of the {role}s differ in length. Pad them with NaN, so that each column "
            "is one time."
        ) from None
    if array.dtype.kind in ("iuf" if role in ("count", "value") else "iufb"):
        return array.astype(float)
    if array.dtype.kind == "m" and role == "effort":
        return array / np.timedelta64(1, "h")
    if array.ndim == 0 or array.dtype.kind in "mM":
        raise DataError(f"The {role}s must be an array of numbers; got {given!r:.60}.")
    column = Column.of(array.astype(object).ravel())
    if role == "effort":
        column = in_hours(column, _position(array.shape), lambda _: False)
    return NumberFormat().read(column, _position(array.shape), role).reshape(array.shape)


def _labels(given: Any, length: int, role: str) -> Any:
    if isinstance(given, pd.MultiIndex) or np.shape(given) != (length,):
        raise DataError(
            f"{role} must hold {length} labels, to match the counts; got shape {np.shape(given)}. "
            "A 2-D array of counts is site x time."
        )
    return given if isinstance(given, pd.Index) else pd.Index(given)


def _one_spelling(
    site: Any, time: pd.Index | None, shape: tuple[int, ...], given: Names
) -> tuple[Any, list[str]]:
    """Merge the spellings among the sites of flat counts, as in a table."""
    if time is None or np.shape(site) != shape or pd.api.types.infer_dtype(site) != "string":
        return site, []
    names = np.array([*map(tidy, site)], object)
    return merge_spellings(names, "site", Occasions(pd.factorize(time)[0], given.has_circumstances))


def _sites(site: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, pd.Index | None]:
    """Return the site code of each flat count, and the labels."""
    if len(shape) == 1 and np.size(site) == 1:
        return np.zeros(shape[0], dtype=int), None
    given = _labels(np.arange(shape[0]) if site is None else site, shape[0], "site")
    codes, names = pd.factorize(site_names(Column.of(given), _position(shape[:1])))
    labels = pd.Index(names, dtype=object) if given.inferred_type == "string" else site_index(names)
    if len(shape) == 1:
        return codes, labels
    if len(names) < shape[0]:
        raise DataError(
            f"Site {quote(given[np.argmax(codes != np.arange(len(codes)))])} is given twice."
        )
    return np.repeat(codes, shape[1]), labels


def _grid(time: pd.Index | None, sites: np.ndarray, shape: tuple[int, ...]) -> Grid:
    place = _position(shape[-1:])
    flat = len(shape) == 1
    if time is None and flat and sites.any():
        raise DataError(
            f"Flat counts from several sites need {spell('time')} as well as {spell('site')}."
        )
    if time is None:
        grid = unlabelled_grid(shape[-1])
    else:
        grid = make_grid(read_times(time, place), place, sites=sites if flat else None)
    return grid if flat else grid._replace(positions=np.tile(grid.positions, shape[0]))


def _align(given: Any, index: pd.Index | None, time: pd.Index | None, role: str) -> Any:
    """Order a Series as the counts are, by their index or their times."""
    if not isinstance(given, pd.Series) or (index is not None and given.index.equals(index)):
        return given
    for labels in (time, index) if index is None or time is index else (index, time):
        if labels is not None and _covers(given, labels):
            return given.reindex(labels)
    unlabelled = given.index.equals(pd.RangeIndex(len(given)))
    if unlabelled or (index is None and (time is None or not time.isin(given.index).any())):
        return given
    raise DataError(
        f"The index of the {role} does not cover that of the counts. Give them the same index, "
        "or pass plain arrays to match them by position."
    )


def _covers(series: pd.Series, labels: pd.Index) -> bool:
    return series.index.is_unique and bool(labels.isin(series.index).all())


def _fill_by_label(values: np.ndarray, given: Any, time: pd.Index | None, grid: pd.Index) -> None:
    """Use, in place, what a covariate indexed by time says of the times without a row."""
    if isinstance(given, pd.Series) and time is not None and _covers(given, time):
        known = _numbers(given.reindex(grid), "covariate")
        checks.check_covariate(
            str(given.name), known, lambda i: f"time {quote(grid[i])}", refuse_any
        )
        np.copyto(values, known, where=~grid.isin(time) & np.isnan(values))


def _same_labels(frame: pd.DataFrame, site: pd.Index | None, time: pd.Index | None) -> bool:
    if site is None or time is None:
        return False
    return set(frame.index) == set(site) and set(frame.columns) == set(time)


def _from_xarray(array: Any, time: Any, site: Any) -> tuple[Any, Any, Any]:
    if not hasattr(array, "dtype") or not array.ndim:
        raise DataError("Give one variable of counts, not a whole dataset or a single number.")
    if named := [dim for dim in array.dims if str(dim).casefold() in ("time", "year", "date")]:
        array = array.transpose(..., named[0])
    time = array.indexes.get(array.dims[-1]) if time is None else time
    if site is None and array.ndim == 2:
        site = array.indexes.get(array.dims[0])
    return array.to_numpy(), time, site
