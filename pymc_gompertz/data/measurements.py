"""Values that are not counts: indices, densities and estimates, and their standard errors."""

from collections.abc import Sequence
from numbers import Real
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Place
from pymc_gompertz.data.checks import check_counts, describer, refuse_negative
from pymc_gompertz.data.faults import Refuse
from pymc_gompertz.errors import DataError, warn

KINDS, SE_SCALES = ("count", "index", "log"), ("natural", "log")
_LARGEST_LOG = 100.0


class Measure(NamedTuple):
    """What the user says that the values are, and what their standard errors or limits are."""

    kind: str = "count"
    se_scale: str | None = None
    limits_prob: float | None = None

    @property
    def role(self) -> str:
        """What one of them is called in a message."""
        return "count" if self.kind == "count" else "value"

    @property
    def kept_as(self) -> str:
        """Their kind once read: logs are turned back into values."""
        return "count" if self.kind == "count" else "index"

    def check(self, has_se: bool) -> None:
        """Refuse options that are unknown, or that do not go together."""
        if self.kind not in KINDS:
            raise DataError(f'kind must be "count", "index" or "log"; got {self.kind!r}.')
        if self.se_scale not in (None, *SE_SCALES):
            raise DataError(f'se_scale must be "natural" or "log"; got {self.se_scale!r}.')
        share = self.limits_prob
        if share is not None and not (isinstance(share, Real) and 0 < float(share) < 1):
            raise DataError(f"{spell('limits_prob')} must be such as 0.95; got {share!r}.")
        if has_se and self.kind == "count":
            raise DataError(
                "Values with standard errors are estimates. Read them with "
                f"{spell('kind', 'index')}."
            )

    def values(self, given: np.ndarray, place: Place, refuse: Refuse) -> np.ndarray:
        """Return flat values on the natural scale, having refused those that cannot be such."""
        if self.kind == "count":
            return check_counts(given, place, refuse)
        because = describer("value", given, place)
        if self.kind == "log":
            refuse(
                (np.abs(given) > _LARGEST_LOG) & (given > -np.inf),
                because(
                    "too far from 0 to be a log. If it is a code, name it with "
                    f"{spell('missing')}; if the values are not logs, use {spell('kind', 'index')}."
                ),
            )
            return np.exp(np.minimum(given, _LARGEST_LOG))
        refuse_negative(
            "value", given, place, refuse, f" If they are logs, use {spell('kind', 'log')}."
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            extreme = (np.abs(np.log(given)) > _LARGEST_LOG) & (given > 0)
        refuse(extreme, because("too large or too small to use. Correct it, or change the units."))
        return given + 0.0

    def log_se(
        self, se: np.ndarray, values: np.ndarray, place: Place, refuse: Refuse
    ) -> np.ndarray:
        """Return flat standard errors on the log scale: 0 where there is none."""
        refuse_negative("standard error", se, place, refuse)
        refuse(np.isinf(se), describer("standard error", se, place)("not finite. Correct it."))
        _warn_of_lacking(se, values, "standard error")
        with np.errstate(all="ignore"):
            if (self.se_scale or ("log" if self.kind == "log" else "natural")) == "natural":
                se = _of_log(se, values)
            elif not self.se_scale and np.nanmedian(np.append(se[values > 0], 0.0)) > 3:
                raise DataError(
                    "These standard errors are too large to be those of logs. If they are in the "
                    f"units of the values, use {spell('se_scale', 'natural')}."
                )
        return np.where(np.isnan(values), 0.0, np.nan_to_num(se))

    def se_of_limits(
        self, limits: Sequence[np.ndarray], values: np.ndarray, place: Place, refuse: Refuse
    ) -> np.ndarray:
        """Return the same from confidence limits, on the scale on which they are most symmetric.

        A lower limit of 0 or less may have been cut short, so the upper one then stands alone.
        """
        prob = self.limits_prob
        assert prob is not None
        with np.errstate(all="ignore"):
            lower, upper = np.exp(limits) if self.kind == "log" else limits
            outside = (
                (lower > values * (1 + 1e-9)) | (upper < values * (1 - 1e-9)) | np.isinf(upper)
            )
            refuse(
                outside & ~np.isnan(values),
                lambda i: (
                    f"The limits at {place(i)} are {limits[0][i]:g} and {limits[1][i]:g}, which do "
                    "not hold the value between them. Correct them, and give the lower one first."
                ),
            )
            lower, z = np.where(lower > 0, lower, np.nan), NormalDist().inv_cdf(0.5 + prob / 2)
            natural, lopsided = _half_width(lower, values, upper)
            of_logs, lopsided_logs = _half_width(np.log(lower), np.log(values), np.log(upper))
            by_logs = (lopsided_logs < lopsided) | (self.kind == "log")
            se = np.where(by_logs, of_logs / z, _of_log(natural / z, values))
        _warn_of_lacking(se, values, "limits")
        return np.where(values > 0, np.nan_to_num(se), 0.0)

    def notes(self, values: np.ndarray, has_se: bool) -> list[str]:
        """Say how they were taken."""
        notes = []
        if self.kind == "log":
            notes.append("The values were read as natural logs. Results are in their antilogs.")
        if self.kind != "count" and (zeros := np.count_nonzero(values == 0)):
            notes.append(
                f"Zeros ({zeros:,}) mean less than half their series' smallest other value."
            )
        if self.limits_prob is not None:
            notes.append(
                f"The values were read as estimates with {100 * self.limits_prob:g}% limits; see "
                f"{spell('limits_prob')}."
            )
        elif has_se and self.se_scale is None:
            of = "the logs" if self.kind == "log" else "the values themselves"
            notes.append(
                f"The standard errors were read as those of {of}; see {spell('se_scale')}."
            )
        return notes


def _half_width(
    lower: np.ndarray, middle: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of an interval's sides, or the upper alone, and their relative difference."""
    below, above = np.abs(middle - lower), np.abs(upper - middle)
    half = np.where(np.isnan(below), above, (below + above) / 2)
    return half, np.abs(above - below) / half


def _of_log(se: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sd of the log of a lognormal with this mean and sd."""
    return np.where(values > 0, np.sqrt(np.log1p((se / values) ** 2)), 0.0)


def _warn_of_lacking(se: np.ndarray, values: np.ndarray, what: str) -> None:
    if lacking := np.count_nonzero(np.isnan(se) & (values > 0)):
        warn(
            f"{lacking:,} of the values have no {what}, so they count as the most exact. If they "
            "are not, fill in what is typical."
        )


def detection_limits(values: np.ndarray) -> np.ndarray:
    """Return half of each series' smallest positive value or, if it has none, of all of theirs."""
    own = np.where(values > 0, values, np.inf).min(axis=-1, keepdims=True)
    return 0.5 * np.where(own < np.inf, own, own.min() if own.min() < np.inf else 1.0)
