"""Values that are not counts: indices, densities and estimates, and their standard errors."""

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
    """What the user says that the values are, and the scale of their standard errors."""

    kind: str = "count"
    se_scale: str | None = None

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
        if lacking := np.count_nonzero(np.isnan(se) & (values > 0)):
            warn(
                f"{lacking:,} of the values have no standard error, so they count as the most "
                "exact. If they are not, fill in a typical one."
            )
        with np.errstate(all="ignore"):
            if (self.se_scale or ("log" if self.kind == "log" else "natural")) == "natural":
                se = np.where(values > 0, np.sqrt(np.log1p((se / values) ** 2)), 0.0)
            elif not self.se_scale and np.nanmedian(np.append(se[values > 0], 0.0)) > 3:
                raise DataError(
                    "These standard errors are too large to be those of logs. If they are in the "
                    f"units of the values, use {spell('se_scale', 'natural')}."
                )
        return np.where(np.isnan(values), 0.0, np.nan_to_num(se))

    def notes(self, values: np.ndarray, has_se: bool) -> list[str]:
        """Say how they were taken."""
        notes = []
        if self.kind == "log":
            notes.append("The values were read as natural logs. Results are in their antilogs.")
        if self.kind != "count" and (zeros := np.count_nonzero(values == 0)):
            notes.append(
                f"Zeros ({zeros:,}) mean less than half their series' smallest other value."
            )
        if has_se and self.se_scale is None:
            of = "the logs" if self.kind == "log" else "the values themselves"
            notes.append(
                f"The standard errors were read as those of {of}; see {spell('se_scale')}."
            )
        return notes


def detection_limits(values: np.ndarray) -> np.ndarray:
    """Return half of each series' smallest positive value or, if it has none, of all of theirs."""
    own = np.where(values > 0, values, np.inf).min(axis=-1, keepdims=True)
    return 0.5 * np.where(own < np.inf, own, own.min() if own.min() < np.inf else 1.0)
