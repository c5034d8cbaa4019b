"""What was observed, as the engines take it."""

from typing import Any, NamedTuple

import numpy as np


class Observations(NamedTuple):
    """Arrays of one shape. y follows the family at the mean exp(log rate − `log_unit`).

    A count is in units of 1. A measurement is in units of itself, or of the limit that a zero lay
    below, so that its size plays no part. A known `variance` adds to the family's k. y is NaN in
    gaps.
    """

    y: np.ndarray
    log_unit: np.ndarray
    variance: np.ndarray

    @classmethod
    def of_counts(cls, counts: np.ndarray) -> "Observations":
        """Take counts as they are."""
        return cls(counts, np.zeros(counts.shape), np.zeros(counts.shape))

    @classmethod
    def of_index(cls, values: np.ndarray, limit: Any = 1.0, variance: Any = 0.0) -> "Observations":
        """Take measurements, of which a 0 is somewhere below `limit`."""
        log_unit = np.log(np.where(values > 0, values, np.where(values == 0, limit, 1.0)))
        return cls(np.sign(values), log_unit, variance + np.zeros(values.shape))

    def at(self, index: Any) -> "Observations":
        """Return a part."""
        return Observations(*(array[index] for array in self))

    def only(self, kept: np.ndarray) -> "Observations":
        """Make gaps of all but those `kept`."""
        return self._replace(y=np.where(kept, self.y, np.nan))
