"""How a model is laid out for the compiled NUTS.

With three series or more, the paths run in eight strips side by side. Arrays then have a last axis
of lanes, and otherwise none; the kernels are the same source for both. A *source* is the slots of
the tape, one for each strip, that feed some field. Few are distinct, so few are gathered.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz.kernels import pseudo_observations
from pymc_gompertz.kernels.hamiltonian.tape import Tape
from pymc_gompertz.kernels.simd.lanes import WIDTH, lane_array


def _whole(*names: str) -> np.dtype:
    return np.dtype([(name, "u4") for name in names])


# Slots. A parameter's value is centre + scale × its coordinate.
PARAMETER = _whole("coordinate", "centre", "scale", "value")
# The sources of a step, where z = level + w.
STEP = _whole("intercept", "slope", "variance", "level")
# A log expected count is z at a `step`, plus an offset. That and k are sources.
LINK = _whole("step", "offset", "k", "k_varies", "shares_step")
# What each eight counts have in common. Gaps pad them.
KIND = _whole("family", "k_varies")
# Rows of counts: the pseudo-observations' fields, then that of w as it is now, then the likelihood.
FIELDS = [name for name, _ in pseudo_observations.FIELDS]
Y, BASE, ANCHOR, PSEUDO, PRECISION, COUNTING_NOISE, NOISE = range(len(FIELDS))
WEIGHT, CENTRE, CHANGE, K, SCORE, BY_K = range(len(FIELDS), N_COUNT_ROWS := len(FIELDS) + 6)
# How many counts share a value, a family and the slot of an unknown k.
TALLY = _whole("k", "family")
VALUE, ADJOINT = range(2)


class Table(NamedTuple):
    """One array of rows, seen three ways."""

    strips: np.ndarray  # (row, n) or (row, n, 8)
    flat: np.ndarray  # (row, all)
    eights: np.ndarray  # (row, all / 8, 8), with any padding


def new_table(n_rows: int, n: int, strips: int) -> Table:
    """Allocate zeros."""
    flat = lane_array(n_rows, -(n * strips // -WIDTH)).reshape(n_rows, -1)
    return view_table(flat if n * strips % WIDTH == 0 else np.zeros((n_rows, n)), strips)


def view_table(flat: np.ndarray, strips: int) -> Table:
    """Make the other views of a flat array."""
    n_rows, n = flat.shape
    eights = flat.reshape(n_rows, n // WIDTH, WIDTH) if n % WIDTH == 0 else np.empty((0, 0, WIDTH))
    return Table(eights if strips > 1 else flat, flat, eights)


class Density(NamedTuple):
    """A model in arrays. Parameters may depend on each other, in so many `rounds`."""

    tape: Tape
    logp: int  # the slot of every term but the paths and their counts
    parameters: np.ndarray
    rounds: int
    source_slots: np.ndarray  # flat
    sources: Table  # their VALUE and ADJOINT
    step_sources: np.ndarray
    steps: Table
    links: np.ndarray
    kinds: np.ndarray
    counts: Table
    tallies: np.ndarray
    tally_rows: np.ndarray  # Y, their number as BASE, and K


def restored(density: Density) -> Density:
    """Return a density whose tables are views of one array again, as they are not once copied."""
    strips = WIDTH if density.steps.strips.ndim == 3 else 1
    tables: dict[str, Any] = {}
    for name, table in density._asdict().items():
        if isinstance(table, Table):
            tables[name] = new_table(len(table.flat), table.flat.shape[1] // strips, strips)
            tables[name].flat[:] = table.flat
    return density._replace(**tables)
