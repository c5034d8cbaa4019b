"""How long a time step is in years, where the labels tell."""

import math
from numbers import Real

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.timing.grid import read_times
from pymc_gompertz.errors import DataError

# Numbers in this range are taken for years.
_YEARS = (1500, 2200)
_YEAR = np.timedelta64(31_557_600, "s")
UNKNOWN_STEP = "The times are not years, seasons or dates, so the length of a step is unknown."


def ask_for_step() -> str:
    """Return the remedy for an `UNKNOWN_STEP`."""
    return (
        f"Give {spell('steps_per_year', 1)} if a step is a year, or 12 for months, or 0.5 for two "
        "years."
    )


def years_in_step(time: pd.Index, steps_per_year: float | None = None) -> float | None:
    """Return the length of a step of this grid, or None if neither it nor the user says."""
    known = _from_labels(read_times(time, str).values)
    if steps_per_year is None:
        return known
    check_positive("steps_per_year", steps_per_year)
    if known is not None and not math.isclose(known * steps_per_year, 1, rel_tol=0.02):
        raise DataError(
            f"The times have {1 / known:.3g} steps a year, and not "
            f"{spell('steps_per_year', text=format(steps_per_year, 'g'))}. Leave that out or, if "
            "they are not calendar times, number them from 1."
        )
    return known or 1 / steps_per_year


def check_positive(name: str, value: object) -> None:
    """Raise unless the option `name` is a finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise DataError(f"{name} must be a number above 0; got {value!r}.")


def _from_labels(values: np.ndarray) -> float | None:
    if len(values) < 2:
        return None
    step = (values[-1] - values[0]) / (len(values) - 1)
    if values.dtype.kind != "M":
        return float(step) if _YEARS[0] <= values[0] and values[-1] <= _YEARS[1] else None
    # Months differ in length, and are twelfths of a year all the same.
    months = np.unique(np.diff(values.astype("datetime64[M]").astype(int)))
    if len(months) == 1 and abs(12 * (step / _YEAR) - months[0]) < 0.05:
        return float(months[0] / 12)
    return float(step / _YEAR)
