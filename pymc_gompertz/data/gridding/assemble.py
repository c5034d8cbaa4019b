"""Flat records of counts to arrays on a site × time grid."""

import numpy as np

from pymc_gompertz.data.cells import Place
from pymc_gompertz.data.circumstances import Circumstances, review
from pymc_gompertz.data.faults import Faults
from pymc_gompertz.data.gridding.absences import settle_absences
from pymc_gompertz.data.gridding.by_visit import gather_visits, refuse_unknown, sum_visits
from pymc_gompertz.data.gridding.records import Records, add_up, check_grid_size
from pymc_gompertz.data.gridding.repeats import Advise, settle_repeats
from pymc_gompertz.data.gridding.zero_visits import blanks_as_zeros, with_zeros
from pymc_gompertz.data.survey import Survey


def assemble(
    records: Records,
    place: Place,
    faults: Faults,
    *,
    repeats: str = "refuse",
    absent: str | None = None,
    advise: Advise = lambda first, second: "",
) -> Survey:
    """Put records on their grid. `repeats` and `absent` are as in `read_counts`."""
    grid, shape = records.grid, records.shape
    check_grid_size(*shape, len(records.covariates))
    refuse_unknown(records, place, faults)
    cells = records.cells
    slots = records.circumstances.split(cells)
    records, of_blanks = blanks_as_zeros(records, slots)
    records, notes = settle_repeats(records, slots, repeats, place, faults, advise)

    def combine(values: np.ndarray, *, mean: bool = False) -> np.ndarray:
        return add_up(cells, values, shape[0] * shape[1], mean=mean).reshape(shape)

    counts = combine(records.counts)
    effort, se = (None if x is None else combine(x) for x in (records.effort, records.se))
    uncounted = np.isnan(counts)
    notes += of_blanks + settle_absences(records, counts, effort, absent)
    visits = None
    if records.circumstances.columns:
        zeros = np.flatnonzero(uncounted & (counts == 0))
        visits = with_zeros(gather_visits(records, slots), zeros, records, faults)
        counts, effort, se = sum_visits(visits, shape, has_effort=effort is not None)
        notes += review(Circumstances(visits.detection, visits.observer))
        if several := np.count_nonzero(np.bincount(visits.cell) > 1):
            notes.append(f"Times with several visits ({several:,}) keep them separate.")
    spacing = np.diff(np.flatnonzero(~np.isnan(counts).all(axis=0)))
    if len(spacing) > 3 and (every := np.gcd.reduce(spacing)) > 1:
        notes.append(
            f"There are counts only every {every} steps, so they say little about b for one step. "
            "Remove the empty times to model that longer step."
        )
    covariates = np.empty((*shape, len(records.covariates)))
    for k, (name, values) in enumerate(records.covariates.items()):
        covariates[..., k] = combine(values, mean=True)
        notes += _share_covariate(covariates[..., k], uncounted, name)
    return Survey(
        counts,
        grid.labels,
        records.site_labels,
        effort,
        covariates,
        tuple(records.covariates),
        (
            *grid.notes,
            *records.measure.notes(counts if visits is None else visits.counts, se is not None),
            *notes,
        ),
        faults.reasons,
        records.measure.kept_as,
        None if se is None else np.nan_to_num(se),
        grid.step_given,
        visits=visits,
    )


def _share_covariate(values: np.ndarray, gaps: np.ndarray, name: str) -> list[str]:
    """Fill, in place, the gaps of a covariate that varies only in time or only among sites."""
    wanted = np.isnan(values) & gaps
    if len(values) == 1 or not wanted.any():
        return []
    for axis, reason in ((0, "all sites share it"), (1, "it is constant at each site")):
        low, high = (f.reduce(values, axis=axis, keepdims=True) for f in (np.fmin, np.fmax))
        compared = np.count_nonzero(~np.isnan(values), axis=axis) > 1
        if 2 * compared.sum() > len(compared) and not (low < high).any():
            np.copyto(values, low, where=wanted)
            return [f"Filled in covariate {name!r} where there is no count, as {reason}."]
    return []
