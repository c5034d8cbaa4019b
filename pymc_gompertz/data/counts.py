"""`CountData`: checked, immutable counts on a regular time grid."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import take

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import plural
from pymc_gompertz.data.convert import to_survey
from pymc_gompertz.data.limits import MAX_COUNT, MAX_TIMES
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.data.names import match_names
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.timing.grid import continue_labels
from pymc_gompertz.data.visits import Visits
from pymc_gompertz.errors import DataError


class CountData:
    """Checked, immutable counts on a regular time grid, for one series or several sites.

    Parameters
    ----------
    counts : array_like, Series or DataFrame
        One series, or a site × time array. NaN, None or a masked value is a time without a
        count. A Series brings its index as the times. A DataFrame is read as by `read_counts`,
        and the other arguments then name its columns.
    time : array_like, optional
        Years or other numbers, dates, or seasons such as ``"1998/99"``, in any order. Times
        that are absent become gaps. The default is 0, 1, 2, ...
    site : array_like, optional
        A label for each row of a site × time array, or for each count of a flat one.
    effort : array_like, optional
        The expected count is effort × abundance. It broadcasts against `counts`. Timedeltas are
        hours.
    covariates : mapping, DataFrame or array_like, optional
        For each name, values that broadcast against `counts`; or an array whose last axis is
        the covariate. Words are categories, coded against the first in the alphabet.
    kind : {"count", "index", "log"}
        Whether the values are raw counts; measurements, such as indices, densities and estimates;
        or the natural logs of measurements. The last two are for the lognormal family. A zero
        among them means less than half the series' smallest other value.
    se : array_like, optional
        The known standard error of each measurement. It broadcasts against `counts`.
    se_scale : {"natural", "log"}, optional
        Whether `se` is that of the value, or of its log. By default it is that of what is given.
    detection : mapping, DataFrame or array_like, optional
        What acts on the count and not on abundance, in any form that `covariates` takes. Words, a
        pandas Categorical and ``month`` are categories; ``"month"`` alone is that of each date.
        Counts of one site and time that differ in these, or in `observer`, are separate visits.
    observer : array_like, optional
        The label of whoever made each count. It broadcasts against `counts`.
    limits : pair of array_like, optional
        Lower and upper confidence limits, in place of `se`. The values are then an index.
    limits_prob : float
        The probability that lies between them.

    Attributes
    ----------
    counts : ndarray
        Floats of shape (time,) or (site, time); NaN where there is no count. Separate visits are
        added up here and in `effort`; `to_frame` lists them.
    time : pandas.Index
        The labels of the complete grid.
    site : pandas.Index or None
        None for one series.
    effort : ndarray
        The shape of `counts`. It is 1 if none was given, and the median where it is unknown.
    has_effort : bool
        Whether effort was given.
    covariates : ndarray
        Shape ``counts.shape + (covariate,)``; NaN where unknown.
    covariate_names : tuple of str
    kind : {"count", "index"}
        Logs are kept as the index that they are the logs of.
    se : ndarray or None
        The shape of `counts`, on the log scale; 0 where there is none.
    notes : tuple of str
        What was inferred in reading the data.

    Raises
    ------
    DataError
        If the data cannot be used, as when there are fewer than 3 counts or all are zero.
    """

    counts: np.ndarray
    time: pd.Index
    site: pd.Index | None
    effort: np.ndarray
    has_effort: bool
    covariates: np.ndarray
    covariate_names: tuple[str, ...]
    notes: tuple[str, ...]
    kind: str = "count"
    se: np.ndarray | None = None
    _step_given: bool = False
    _visits: Visits | None = None
    _species: np.ndarray | None = None

    def __init__(
        self,
        counts: Any,
        *,
        time: Any = None,
        site: Any = None,
        effort: Any = None,
        covariates: Any = None,
        kind: str = "count",
        se: Any = None,
        se_scale: str | None = None,
        detection: Any = None,
        observer: Any = None,
        limits: Any = None,
        limits_prob: float = 0.95,
    ) -> None:
        if isinstance(counts, CountData):
            raise DataError("These counts are a CountData already. To change it, use its arrays.")
        given: dict[str, Any] = {"kind": kind, "se": se, "se_scale": se_scale}
        given |= {"detection": detection, "observer": observer}
        given |= {"limits": limits, "limits_prob": limits_prob}
        self.__setstate__(_attributes(to_survey(counts, time, site, effort, covariates, **given)))
        _check_fittable(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: _read_only(value) for name, value in state.items()})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A CountData cannot be changed. Make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        return "\n  ".join([f"CountData: {describe(self)}", *self.notes])

    @property
    def observed(self) -> np.ndarray:
        """True where there is a count."""
        return ~np.isnan(self.counts)

    @property
    def n_times(self) -> int:
        """The length of the grid, gaps included."""
        return len(self.time)

    @property
    def n_sites(self) -> int:
        """The number of sites; 1 for one series."""
        return 1 if self.site is None else len(self.site)

    def select(self, site: Any) -> "CountData":
        """Return the series of the site with this label."""
        if self.site is None:
            raise DataError("These data are one series, so there is no site to select.")
        if site not in self.site and isinstance(site, str):
            site = match_names([site], self.site)[0]
        if site not in self.site:
            raise DataError(f"There is no site {site!r}. The sites begin {list(self.site[:5])}.")
        return from_survey(as_survey(self).series(self.site.get_loc(site)))

    def future_times(self, horizon: int) -> pd.Index:
        """Return the labels of the `horizon` times after the last."""
        if not isinstance(horizon, Integral) or not 1 <= horizon <= MAX_TIMES:
            raise ValueError(
                f"horizon must be a whole number from 1 to {MAX_TIMES:,}; got {horizon!r}."
            )
        return continue_labels(self.time, horizon)

    def to_frame(self) -> pd.DataFrame:
        """Return a long table: time and count, with any site, effort, se_log and covariates.

        It has a row for each visit and for each gap. Any detection columns and observer come last.
        """
        visits, gaps = visits_of(self), np.flatnonzero(~self.observed)
        cell = np.r_[visits.cell, gaps]
        order = np.argsort(cell, kind="stable")
        cell, visit = cell[order], np.where(order < len(visits.cell), order, -1)

        def by_row(of_visits: np.ndarray, of_cells: np.ndarray) -> np.ndarray:
            return np.r_[of_visits, of_cells.flat[gaps]][order]

        columns: dict[str, Any] = {}
        if self.site is not None:
            columns["site"] = self.site[cell // self.n_times]
        columns["time"] = np.asarray(self.time)[cell % self.n_times]
        columns["count"] = by_row(visits.counts, self.counts)
        if self.has_effort:
            columns["effort"] = by_row(visits.effort, self.effort)
        if self.se is not None and visits.se is not None:
            columns["se_log"] = by_row(visits.se, self.se)
        last = {} if visits.observer is None else {"observer": visits.observer}

        def free(name: str, role: str) -> str:
            return f"{role}_{name}" if name in columns or name in last else name

        for k, name in enumerate(self.covariate_names):
            columns[free(name, "covariate")] = self.covariates[..., k].ravel()[cell]
        for name, values in visits.detection.items():
            columns[free(name, "detection")] = take(values, visit, allow_fill=True)
        columns |= {name: values.take(visit, allow_fill=True) for name, values in last.items()}
        return pd.DataFrame(columns)


def as_count_data(data: Any, *, fittable: bool = True, kind: str = "count") -> CountData:
    """Convert whatever a `CountData` is made from; unless `fittable`, allow any few counts.

    With the `kind` ``"index"``, counts too are taken as an index.
    """
    if not isinstance(data, CountData):
        data = from_survey(to_survey(data, kind=kind))
    elif (data.kind, kind) == ("count", "index"):
        notes = (*data.notes, *Measure(kind).notes(visits_of(data).counts, has_se=False))
        data = from_survey(as_survey(data)._replace(kind=kind, notes=notes))
    if fittable:
        _check_fittable(data)
    return data


def from_survey(survey: Survey) -> CountData:
    """Wrap checked arrays, which need not hold enough to fit."""
    data = CountData.__new__(CountData)
    data.__setstate__(_attributes(survey))
    return data


def series_at(time: pd.Index, counted: Any = True) -> CountData:
    """Return a series of ones at the `counted` times, in which to find periods."""
    ones = np.where(np.broadcast_to(counted, (1, len(time))), 1.0, np.nan)
    return from_survey(Survey(ones, time, None, None, np.empty((*ones.shape, 0)), ()))


def as_survey(data: CountData) -> Survey:
    """Unwrap the arrays, with a leading site axis."""
    rows = np.newaxis if data.site is None else slice(None)
    effort = data.effort[rows] if data.has_effort else None
    x, se = data.covariates[rows], None if data.se is None else data.se[rows]
    survey = Survey(data.counts[rows], data.time, data.site, effort, x, data.covariate_names)
    survey = survey._replace(species=data._species)
    return survey._replace(kind=data.kind, se=se, step_given=data._step_given, visits=data._visits)


def has_detection(data: CountData) -> bool:
    """Tell whether the counts come with detection columns or observers."""
    return data._visits is not None


def only_zeros(data: CountData) -> np.ndarray:
    """Mark the sites that were counted, and never held an animal. An index has none."""
    counts = np.atleast_2d(data.counts)
    return (counts == 0).any(axis=1) & ~(counts > 0).any(axis=1) & (data.kind == "count")


def visits_of(data: CountData) -> Visits:
    """Return the counts as they were made."""
    if data._visits is not None:
        return data._visits
    seen = data.observed
    se = None if data.se is None else data.se[seen]
    return Visits(np.flatnonzero(seen), data.counts[seen], data.effort[seen], se)


def describe(data: CountData) -> str:
    """Say in one line what the data hold."""
    counted = int(data.observed.sum())
    first, last = data.time[[0, -1]].astype(str)
    parts = [
        "one series" if data.site is None else f"{data.n_sites:,} sites",
        f"{data.n_times:,} times from {first} to {last}",
        f"{counted:,} {'counts' if data.kind == 'count' else 'values of an index'}",
        f"{data.counts.size - counted:,} missing",
    ]
    if data.has_effort:
        parts.append("with effort")
    if data.se is not None:
        parts.append("with standard errors")
    if data.covariate_names:
        parts.append(f"covariates {', '.join(data.covariate_names)}")
    if (visits := data._visits) is not None:
        if len(visits.cell) > counted:
            parts[2] += f" from {len(visits.cell):,} visits"
        if visits.detection:
            parts.append(f"detection {', '.join(visits.detection)}")
        if visits.observer is not None:
            parts.append(plural(len(visits.observer.unique()), "observer"))
    return ", ".join(parts)


def _read_only(value: Any) -> Any:
    if isinstance(value, Visits):
        detection = {name: _read_only(x) for name, x in value.detection.items()}
        return Visits(*map(_read_only, value))._replace(detection=detection)
    if isinstance(value, pd.Categorical):  # whose `codes` are a read-only view
        return pd.Categorical.from_codes(value.codes, dtype=value.dtype)
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value


def _attributes(survey: Survey) -> dict[str, Any]:
    effort = np.ones(survey.counts.shape) if survey.effort is None else _fill(survey.effort)
    several = len(survey.counts) > 1
    rows = slice(None) if several else 0
    return {
        "counts": np.ascontiguousarray(survey.counts[rows]),
        "time": survey.time,
        "site": survey.site if several else None,
        "effort": np.ascontiguousarray(effort[rows]),
        "has_effort": survey.effort is not None,
        "covariates": np.ascontiguousarray(survey.covariates[rows]),
        "covariate_names": survey.covariate_names,
        "notes": survey.notes,
        "kind": survey.kind,
        "se": None if survey.se is None else np.ascontiguousarray(survey.se[rows]),
        "_step_given": survey.step_given,
        "_visits": survey.visits,
        "_species": survey.species if several else None,
    }


def _fill(effort: np.ndarray) -> np.ndarray:
    """Replace unknown or zero effort by the site's median, or failing that by that of all."""
    known = effort > 0
    if known.all():
        return effort
    filled = np.where(known, effort, np.median(effort[known]) if known.any() else 1.0)
    for row in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        filled[row, ~known[row]] = np.median(effort[row, known[row]])
    return filled


def _check_fittable(data: CountData) -> None:
    counts = data.counts[data.observed]
    if len(counts) < 3:
        raise DataError(
            f"Fewer than 3 counts ({len(counts)}): the model's three parameters need at least 3 "
            "observed times. Add counts, or fit this series together with other sites."
        )
    if data.n_times < 2:
        raise DataError(
            f"These are {data.n_sites:,} sites at one time, and the model needs a series. Give "
            "one series as a flat array, and several as site x time."
        )
    if not counts.any():
        raise DataError(
            "All counts are zero, so they say nothing about the population's dynamics. Such a "
            "series can only be fitted together with sites where the species was seen."
        )
    if data.kind == "index" and data.se is None and _never_varies(data):
        raise DataError(
            "The values never change, so nothing gives the size of their error. If they are "
            f"counts, fit them as counts; if not, give their standard errors with {spell('se')}."
        )
    if data.kind == "count" and counts.max() > MAX_COUNT:
        raise DataError(f"A count of {counts.max():g} is above the limit of {MAX_COUNT:g}.")


def _never_varies(data: CountData) -> bool:
    values = data.counts / data.effort
    return not np.any(np.fmin.reduce(values, axis=-1) < np.fmax.reduce(values, axis=-1))
