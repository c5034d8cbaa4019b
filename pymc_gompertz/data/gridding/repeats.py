"""Several records for one site and time: mistakes, visits, or parts of one count."""

from collections.abc import Callable

import numpy as np

from pymc_gompertz._spelling import in_reader, spell
from pymc_gompertz.data.cells import Place, combinations, first_rows, listing, varies_within
from pymc_gompertz.data.faults import Faults
from pymc_gompertz.data.gridding.records import Records
from pymc_gompertz.errors import DataError, warn

REPEATS = ("refuse", "sum", "parts", "max")
PEAKS = "Each time has the count of its peak visit. More visits make a higher peak likelier."
# Takes two records that collide, and returns more to say about them.
Advise = Callable[[int, int], str]


def settle_repeats(
    records: Records, slots: np.ndarray, repeats: str, place: Place, faults: Faults, advise: Advise
) -> tuple[Records, list[str]]:
    """Return records whose counts and effort can be added up in each slot, and notes.

    A slot is a site and time, with any circumstances.
    """
    in_slot = np.bincount(slots)
    if in_slot.max() < 2:
        return records, []
    if repeats == "refuse":
        _refuse_duplicates(records, slots, place, faults, advise)
        if records.visit_numbers is None:
            return records, []
    if repeats == "max":
        _warn_of_shared_dates(records, slots, place, repeats)
        return _as_peaks(records, slots), [PEAKS]
    if records.se is not None:
        raise DataError("Repeats with standard errors cannot be added up. Combine them first.")
    times = f"{np.count_nonzero(np.bincount(records.cells, in_slot[slots] > 1)):,} times"
    if repeats == "parts":
        note = f"Added up the parts of one count at {times}, without adding effort."
        return _as_parts(records, slots, place, faults), [note]
    _warn_of_shared_dates(records, slots, place, repeats)
    effort = 1.0 if records.effort is None else records.effort
    note = f"Added up repeat visits at {times}" + (
        "; effort is the number of visits." if records.effort is None else ", and their effort."
    )
    note += f" For parts of one count, use {spell('repeats', 'parts')}."
    return records._replace(effort=np.where(np.isnan(records.counts), np.nan, effort)), [note]


def _refuse_duplicates(
    records: Records, slots: np.ndarray, place: Place, faults: Faults, advise: Advise
) -> None:
    if records.visit_numbers is not None:
        slots = combinations([slots, records.visit_numbers], len(slots))

    def describe(row: int) -> str:
        rows = np.flatnonzero(slots == slots[row]).tolist()
        return (
            f"There are duplicate counts for {records.describe(row)}, at "
            f"{listing(map(place, rows), 4)}.{advise(row, rows[1])} If they are repeat visits, add "
            f"them up with {spell('repeats', 'sum')}{in_reader()}, or take their peak with "
            f"{spell('repeats', 'max')}; if they are parts of one count, add them with "
            f"{spell('repeats', 'parts')}; if they are mistakes, remove them."
        )

    faults.refuse(np.bincount(slots)[slots] > 1, describe)


def _warn_of_shared_dates(records: Records, slots: np.ndarray, place: Place, repeats: str) -> None:
    if records.days is None:
        return
    occasions = combinations([slots, records.days], len(records.days))
    shared = np.bincount(occasions) > 1
    if shared.any():
        rows = np.flatnonzero(occasions == np.argmax(shared)).tolist()
        warn(
            f"Rows share a date ({shared.sum():,} dates, first {listing(map(place, rows), 4)}), "
            f"and {spell('repeats', repeats)} takes each row for a visit, so abundance is their "
            f"{'mean' if repeats == 'sum' else 'largest'}. If they are parts of one count, use "
            f"{spell('repeats', 'parts')} or, with several visits in a step, "
            f"{spell('surveys', 'self')} too. If they are visits, number them in a column named "
            "visit."
        )


def peak_records(slots: np.ndarray, counts: np.ndarray, effort: np.ndarray | None) -> np.ndarray:
    """Mark in each slot the record with the most for its effort, and then with the most effort."""
    effort = np.ones(len(counts)) if effort is None else effort
    with np.errstate(all="ignore"):
        order = np.lexsort((-effort, -counts / effort, slots))  # NaN comes last
    marked = np.zeros(len(slots), bool)
    marked[order[first_rows(slots[order])]] = True
    return marked


def _as_peaks(records: Records, slots: np.ndarray) -> Records:
    peak = peak_records(slots, records.counts, records.effort)
    counts, effort, se = (
        None if x is None else np.where(peak, x, np.nan)
        for x in (records.counts, records.effort, records.se)
    )
    assert counts is not None
    return records._replace(counts=counts, effort=effort, se=se)


def _as_parts(records: Records, slots: np.ndarray, place: Place, faults: Faults) -> Records:
    counts, effort = records.counts, records.effort
    if records.days is not None and (apart := varies_within(slots, records.days)).any():
        warn(
            "Rows of different dates or visits were added up as parts of one count, first for "
            f"{records.describe(int(np.argmax(apart)))}. If they are visits, use "
            f"{spell('repeats', 'sum')} or, if visits have parts too, add "
            f"{spell('surveys', 'self')}. If they are sightings, as by a camera, the sums are "
            "right where the effort was equal or is named."
        )
    lacking = np.isnan(counts)
    if (partial := (np.bincount(slots, lacking)[slots] > 0) & ~lacking).any():
        warn(
            f"Counts with a missing part ({len(np.unique(slots[partial])):,}) were left as gaps, "
            f"first for {records.describe(int(np.argmax(partial)))}. Write 0 if none were seen."
        )
        counts = np.where(partial, np.nan, counts)
    if effort is not None:
        effort = np.where(np.isnan(counts), np.nan, effort)
        faults.refuse(
            varies_within(slots, effort) & ~np.isnan(effort),
            lambda row: (
                f"The effort at {place(row)} differs from that of another part of the count for "
                f"{records.describe(row)}. Give each part the effort of the whole or, if each has "
                f"its own, use {spell('repeats', 'sum')}."
            ),
        )
        first = ~varies_within(slots, np.arange(len(slots)))
        effort = np.where(first, effort, np.nan)
    return records._replace(counts=counts, effort=effort)
