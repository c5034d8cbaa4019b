"""Times without a row: gaps, or zeros that were not written down."""

import numpy as np

from pymc_gompertz._spelling import in_reader, spell
from pymc_gompertz.data.cells import listing, quote
from pymc_gompertz.data.gridding.records import Records
from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.errors import warn

ABSENCES = ("gap", "zero")


def settle_absences(
    records: Records, counts: np.ndarray, effort: np.ndarray | None, absent: str | None
) -> list[str]:
    """Fill in any zeros of the site × time `counts`, in place, and return notes.

    If the user has not said what is `absent`, warn of records that look like sightings.
    """
    rows = count_rows(records, absent)
    between = (rows == 0) & within_rows(rows)
    if absent != "gap" and lacks_zeros(records.counts, records.measure, added_up=rows.max() > 1):
        _warn_of_sightings(rows, 0 if absent else int(between.sum()))
    n_gaps = np.count_nonzero(rows == 0)
    if absent != "zero":
        return [f"Times absent from the data ({n_gaps:,}) are gaps, not zeros."] if n_gaps else []
    counts[between] = 0.0
    if effort is not None and (unknown := np.count_nonzero(between & ~(effort > 0))):
        warn(
            f"The effort of {unknown:,} zeros is unknown, and was taken to be their site's median. "
            f"List the visits with {spell('surveys')} to use the true effort."
        )
    if len(rows) > 2 and (nowhere := between.any(axis=0) & ~rows.any(axis=0)).any():
        warn(
            f"No site has a row at {listing(map(quote, records.grid.labels[nowhere]), 5)}, and all "
            f"were given zeros. If there was no survey, list the visits with {spell('surveys')}."
        )
    return [
        f"Times without a row ({between.sum():,}) are zeros between a site's first and last row. "
        f"Any zeros before or after those need {spell('surveys')}."
    ]


def count_rows(records: Records, absent: str | None) -> np.ndarray:
    """Return the number of rows at each site and time."""
    listed, shape = records.cells, records.shape
    if absent == "zero" and records.left_out is not None:
        listed = listed[~records.left_out]
    return np.bincount(listed, minlength=shape[0] * shape[1]).reshape(shape)


def within_rows(rows: np.ndarray) -> np.ndarray:
    """Mark the times from each site's first row to its last."""
    begun = np.logical_or.accumulate(rows > 0, axis=1)
    return begun & np.logical_or.accumulate(rows[:, ::-1] > 0, axis=1)[:, ::-1]


def lacks_zeros(counts: np.ndarray, measure: Measure, *, added_up: bool) -> bool:
    """Tell whether counts are so small that some should be zero, and none is."""
    small = np.count_nonzero(counts <= 2) >= 3 and np.count_nonzero(counts > 0) >= 5
    if not (measure.kind == "count" and small):
        return False
    least, most = np.nanmin(counts), np.nanmax(counts)
    # A camera trap has a row for each animal. Added up as visits, they give a constant.
    return bool(0 < least < most or (added_up and least == most == 1))


def _warn_of_sightings(rows: np.ndarray, n_absent: int) -> None:
    present = rows[rows > 0]
    if present.min() < present.max():
        warn(
            "These look like a list of sightings: the counts are small, none is zero, and a time "
            f"has from {present.min()} to {present.max()} rows. Visits that found nothing are then "
            f"missing, which hides a decline. List all visits with {spell('surveys')}{in_reader()} "
            f"or, if every visit has a row, say {spell('absent', 'gap')}."
        )
    elif n_absent >= max(3, 0.1 * len(present)):
        warn(
            "These look like a list of sightings: the counts are small, none is zero, and "
            f"{n_absent:,} times have no row. Those were read as gaps, which hides a decline and "
            "understates risk. If none were seen then, use "
            f"{spell('absent', 'zero')}{in_reader()}, or list the visits with {spell('surveys')}; "
            f"if there was no survey, say {spell('absent', 'gap')}."
        )
