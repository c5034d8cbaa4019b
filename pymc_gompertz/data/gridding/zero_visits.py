"""The visits behind zeros that were not written down, for ``absent="zero"`` with circumstances."""

import numpy as np
import pandas as pd
from pandas.api.extensions import take

from pymc_gompertz._spelling import in_reader, spell
from pymc_gompertz.data.circumstances import Circumstances, as_floats
from pymc_gompertz.data.detection import Detection
from pymc_gompertz.data.faults import Faults
from pymc_gompertz.data.gridding.absences import count_rows, within_rows
from pymc_gompertz.data.gridding.records import Records
from pymc_gompertz.data.visits import Visits


def blanks_as_zeros(records: Records, slots: np.ndarray) -> tuple[Records, list[str]]:
    """Make a zero of each blank cell whose row says how the visit was made."""
    if records.left_out is None or not records.circumstances.columns:
        return records, []
    zeros = np.bincount(slots, ~records.left_out)[slots] == 0
    zeros &= records.circumstances.known()
    zeros &= within_rows(count_rows(records, "zero")).flat[records.cells]
    counts = np.where(zeros, 0.0, records.counts)
    left_out = records.left_out & ~zeros
    if records.effort is not None:
        counts[zeros & (records.effort == 0)] = np.nan
        unknown = zeros & np.isnan(records.effort)
        counts[unknown], left_out[unknown] = np.nan, True
    n = np.count_nonzero(zeros & (counts == 0))
    notes = [f"Blank cells of visits that were made ({n:,}) are zeros."] if n else []
    return records._replace(counts=counts, left_out=left_out), notes


def with_zeros(visits: Visits, zeros: np.ndarray, records: Records, faults: Faults) -> Visits:
    """Add a visit at each of the cells `zeros`, made as the others show beyond doubt."""
    if not (len(zeros) and len(visits.cell)):
        return visits
    n_times, made = records.shape[1], Circumstances(visits.detection, visits.observer)

    def extended(values: Detection) -> Detection:
        models = _models(as_floats(values), visits.cell, zeros, records.shape)
        return take(values, np.r_[np.arange(len(values)), models], allow_fill=True)

    made = made.map(extended)
    for what, values in made.columns.items():

        def describe(k: int, what: str = what) -> str:
            return (
                f"{spell('absent', 'zero')} makes a zero at {records.describe_cell(zeros[k])}, "
                f"which has no row to give its {what}, and the other rows leave that in doubt. "
                f"List the visits with {spell('surveys')}{in_reader()}, or add rows for the zeros."
            )

        faults.refuse(pd.isna(values)[len(visits.cell) :], describe, zeros // n_times)
    usual = pd.Series(visits.effort).groupby(visits.cell // n_times).median()
    effort = usual.reindex(zeros // n_times, fill_value=np.median(visits.effort))
    cell, none = np.r_[visits.cell, zeros], np.zeros(len(zeros))
    se = None if visits.se is None else np.r_[visits.se, none]
    both = Visits(cell, np.r_[visits.counts, none], np.r_[visits.effort, effort], se, *made)
    order = np.argsort(cell, kind="stable")
    return both.take(order[made.known()[order]])


def _models(
    values: np.ndarray, cells: np.ndarray, zeros: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Return, for each zero, a visit that has the value which it must have had; or −1."""
    (sites, times), (site, time) = np.divmod(cells, shape[1]), np.divmod(zeros, shape[1])
    at_site, site_varies = _agreed(values, sites, shape[0])
    at_time, time_varies = _agreed(values, times, shape[1])
    own, common = at_site[site], at_time[time]
    if not site_varies:
        return own
    # Sites that differ at any time need not agree at this one, unless this site has the same
    # value on both sides of it.
    if time_varies or np.bincount(times).max() < 2:
        after = np.searchsorted(cells, zeros)
        sides = np.clip([after - 1, after], 0, len(cells) - 1)
        steady = ((values[sides] == values[common]) & (sites[sides] == site)).all(axis=0)
        fallback = np.where(steady, common, -1)
    else:
        fallback = common
    clash = (common >= 0) & (values[common] != values[own])
    return np.where(own < 0, fallback, np.where(clash, -1, own))


def _agreed(values: np.ndarray, groups: np.ndarray, size: int) -> tuple[np.ndarray, bool]:
    """Return a visit of each group that has one value, or −1; and whether any has several."""
    model = np.full(size, -1)
    model[groups] = np.arange(len(groups))
    mixed = groups[values != values[model[groups]]]
    model[mixed] = -1
    return model, len(mixed) > 0
