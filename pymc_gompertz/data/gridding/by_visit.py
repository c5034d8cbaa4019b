"""Records that have circumstances to `Visits`, and those to their sums on the grid."""

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.cells import Place, first_rows
from pymc_gompertz.data.faults import Faults
from pymc_gompertz.data.gridding.records import Records, add_up
from pymc_gompertz.data.visits import Visits


def refuse_unknown(records: Records, place: Place, faults: Faults) -> None:
    """Refuse a count that lacks a detection value or its observer."""
    for what, values in records.circumstances.columns.items():
        is_label = isinstance(values, pd.Categorical)
        advice = " (with a label such as 'unrecorded', if need be)" if is_label else ""
        option = spell("observer" if values is records.circumstances.observer else "detection")
        remedy = f"Fill it in{advice}, remove the count, or leave the column out of {option}."

        def describe(row: int, what: str = what, remedy: str = remedy) -> str:
            return f"The count at {place(row)} has no {what}. {remedy}"

        faults.refuse(pd.isna(values) & ~np.isnan(records.counts), describe, records.sites)


def gather_visits(records: Records, slots: np.ndarray) -> Visits:
    """Add up the records of each slot, and keep those that have a count."""
    first = first_rows(slots)
    counts = add_up(slots, records.counts, len(first))
    effort, se = (
        None if x is None else add_up(slots, x, len(first)) for x in (records.effort, records.se)
    )
    effort = np.ones(len(first)) if effort is None else effort
    made = records.circumstances.take(first)
    # A count can lack its effort or circumstances only in a series that has been ruled out.
    kept = np.flatnonzero(~np.isnan(counts) & (effort > 0) & made.known())
    made = made.take(kept).map(
        lambda x: x.remove_unused_categories() if isinstance(x, pd.Categorical) else x
    )
    visits = Visits(records.cells[first], counts, effort, se).take(kept)
    return visits._replace(detection=made.detection, observer=made.observer)


def sum_visits(
    visits: Visits, shape: tuple[int, int], *, has_effort: bool = False
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Return the `counts`, `effort` and `se` of a `Survey` of this shape, (site, time).

    Effort is None if it is 1 in every cell with a count, unless the data `has_effort`. The `se`
    is that of the log of the sum, to first order.
    """

    def total(values: np.ndarray) -> np.ndarray:
        return add_up(visits.cell, values, shape[0] * shape[1]).reshape(shape)

    counts, effort, se = total(visits.counts), total(visits.effort), None
    if visits.se is not None:
        weights = np.where(counts.flat[visits.cell] > 0, visits.counts, 1.0)
        shares = weights / total(weights).flat[visits.cell]
        se = np.nan_to_num(np.sqrt(total((shares * visits.se) ** 2)))
    plain = not has_effort and (visits.effort == 1).all() and not (effort > 1).any()
    return counts, None if plain else effort, se
