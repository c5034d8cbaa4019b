"""Laying paths and their counts out in the strips of a `TapedDensity`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz.graphs.transcription.predictors import Predictor
from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.families import COUNTED
from pymc_gompertz.kernels.hamiltonian import layout, paths
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.simd.lanes import WIDTH, lane_array

# A pass over eight lanes costs about as much as two or three over one.
_FEWEST_SIDE_BY_SIDE = 3


class Observed(NamedTuple):
    """The counts of one variable. `cell` numbers all paths' values; `offset` and `k` are slots."""

    given: Observations
    cell: np.ndarray
    offset: np.ndarray
    k: np.ndarray
    approximated: np.ndarray  # whether each has a pseudo-observation
    family: int
    k_varies: bool


def place_series(lengths: Sequence[int]) -> tuple[np.ndarray, int, int]:
    """Return each cell's flat place in the strips, their length, and their number."""
    ends = np.zeros(WIDTH if len(lengths) >= _FEWEST_SIDE_BY_SIDE else 1, int)
    places = []
    for length in lengths:
        strip = ends.argmin()
        places.append((ends[strip] + np.arange(length)) * len(ends) + strip)
        ends[strip] += length
    return np.concatenate(places), int(ends.max()), len(ends)


def lay_out(
    lengths: Sequence[int],
    fields: np.ndarray,
    blank: np.ndarray,
    observed: Sequence[Observed],
    predictors: Sequence[Predictor],
) -> dict[str, Any]:
    """Return the parts of a `TapedDensity` that describe its paths, counts and predictors.

    `fields` has the slots of a `STEP` for each cell, and `blank` those of one that only pads.
    """
    places, n_steps, width = place_series(lengths)
    steps = np.tile(blank, (n_steps * width, 1))
    steps[places] = fields
    rows = [_rows(one, places[one.cell], width) for one in observed if len(one.cell)]
    step, values, log_unit, offset, k, approximated, kinds = (
        np.concatenate([np.empty((0, n), int), *(row[i] for row in rows)])
        for i, n in enumerate((1, width, width, width, width, width, 2))
    )
    tuples = np.vstack([steps.reshape(n_steps, width, -1).mT.reshape(-1, width), offset, k])
    slots, sources = np.unique(tuples, axis=0, return_inverse=True)
    of_steps, of_counts = np.split(sources.ravel(), [4 * n_steps])
    placed = _place_predictors(predictors, places, fields[:, -1])
    shares = np.bincount(np.r_[step.ravel(), placed["place"] // width])[step] > 1
    counts, seen = (
        layout.new_rows(layout.N_COUNT_ROWS, len(values), width),
        ~np.isnan(values.ravel()),
    )
    named = dict(zip(layout.FIELDS, counts.flat, strict=False))
    family, varies = np.repeat(kinds, width, axis=0).T
    given = Observations.of_counts(values.ravel())._replace(log_unit=log_unit.ravel())
    pseudo_observations.start(named, given, COUNTED[family])
    named["precision"] *= approximated.ravel()
    table = layout.new_rows(paths.N_ROWS, n_steps + 1, width)
    table.flat[paths.VARIANCE] = 1.0
    tallied = seen & (varies > 0)
    return {
        "source_slots": slots.ravel().astype("u4"),
        "sources": layout.new_rows(2, len(slots), width),
        "step_sources": records(layout.STEP, of_steps.reshape(-1, 4)),
        "steps": table,
        "predictors": placed,
        "links": records(layout.LINK, step, *np.split(of_counts, 2), kinds[:, 1], shares),
        "kinds": records(layout.KIND, kinds[:: WIDTH // width]),
        "counts": counts,
        "approximated": approximated.ravel() > 0,
        **_tallies(values.ravel()[tallied], k.ravel()[tallied], family[tallied]),
    }


def records(dtype: np.dtype, *columns: np.ndarray) -> np.ndarray:
    """Return columns of whole numbers as records."""
    return np.ascontiguousarray(np.column_stack(columns), "u4").view(dtype).ravel()


def _place_predictors(
    predictors: Sequence[Predictor], places: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    rows = [(*x.slots, levels[x.cell], places[x.cell], x.approximated, 0, 0, 0) for x in predictors]
    return np.array(rows, layout.PREDICTOR)


def _rows(one: Observed, places: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    """Give each step a row of counts for each visit. Gaps are NaN, with a neighbour's slots."""
    order = places.argsort(kind="stable")
    visit = np.empty(len(places), int)
    visit[order] = np.arange(len(places)) - np.searchsorted(places[order], places[order])
    keys = np.column_stack([places // width, visit])
    _, first, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    first = first[_padded(len(first), WIDTH // width)]
    values, log_unit = np.full((len(first), width), np.nan), np.zeros((len(first), width))
    offset, k = (np.repeat(slots[first, None], width, axis=1) for slots in (one.offset, one.k))
    tables = values, log_unit, offset, k, np.zeros(values.shape, bool)
    columns = one.given.y, one.given.log_unit, one.offset, one.k, one.approximated
    for table, given in zip(tables, columns, strict=True):
        table[row.ravel(), places % width] = given
    return keys[first, :1], *tables, np.tile([one.family, one.k_varies], (len(first), 1))


def _tallies(values: np.ndarray, k: np.ndarray, family: np.ndarray) -> dict[str, np.ndarray]:
    parts = [np.empty((0, 4))]
    for code in np.unique(family):
        kinds, number = np.unique((values + 1j * k)[family == code], return_counts=True)
        at = _padded(len(kinds), WIDTH)
        number = number[at] * (at == np.arange(len(at)))
        parts.append(np.column_stack([kinds.real[at], number, kinds.imag[at], 0 * at + code]))
    found = np.vstack(parts)
    rows = lane_array(layout.N_COUNT_ROWS, len(found) // WIDTH)
    rows[layout.Y], rows[layout.BASE] = found[:, :2].T.reshape(2, -1, WIDTH)
    return {"tallies": records(layout.TALLY, found[:, 2:]), "tally_rows": rows}


def _padded(n: int, multiple: int) -> np.ndarray:
    """Return n positions, with the last repeated up to a multiple."""
    return np.minimum(np.arange(-(n // -multiple) * multiple), n - 1)
