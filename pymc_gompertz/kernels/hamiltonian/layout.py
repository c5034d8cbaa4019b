"""How a model is laid out for the compiled NUTS.

A *strip* is some series laid end to end. With three series or more there are eight strips, one in
each SIMD lane; arrays then have a last axis of lanes, and otherwise none. The kernels are the same
code for both. A *source* is the tape indices that are gathered into one SIMD vector. Steps and
counts mostly use the same few, so each is gathered once.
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
# What links a count to its path: its log mean is z at a `step`, plus an offset. That and k are
# sources.
LINK = _whole("step", "offset", "k", "k_varies", "shares_step")
# What each eight counts have in common. Gaps pad them.
KIND = _whole("family", "k_varies")
# Rows of counts: the pseudo-observations' fields, then that of w as it is now, then the likelihood.
FIELDS = [name for name, _ in pseudo_observations.FIELDS]
Y, BASE, ANCHOR, PSEUDO, PRECISION, COUNTING_NOISE, NOISE = range(len(FIELDS))
WEIGHT, CENTRE, CHANGE, K, SCORE, BY_K = range(len(FIELDS), N_COUNT_ROWS := len(FIELDS) + 6)
# A tally stands for all counts that share a value, a family and the slot of an unknown k.
TALLY = _whole("k", "family")
VALUE, ADJOINT = range(2)
# A linear predictor x, which late instructions read from the leaf `slot`: offset + loading × z, at
# a flat `place` of the steps. The log of its pseudo-observation, in u = x − shift, is
# sharpness × (slope u − curvature u² / 2). Warm-up uses the `nudge` to measure those two.
PREDICTOR_SLOTS = ("slot", "offset", "loading", "sharpness", "shift", "level")
PREDICTOR = np.dtype(
    [(name, "u4") for name in (*PREDICTOR_SLOTS, "place", "approximated")]
    + [(name, "f8") for name in ("slope", "curvature", "nudge")]
)


class RowViews(NamedTuple):
    """Three views of one array, whose rows each hold one quantity."""

    strips: np.ndarray  # (row, n) or (row, n, 8)
    flat: np.ndarray  # (row, all)
    eights: np.ndarray  # (row, all / 8, 8); empty if that is no whole number


def new_rows(n_rows: int, n: int, strips: int) -> RowViews:
    """Allocate zeros, with n places in each strip."""
    if n * strips % WIDTH == 0:
        eights = lane_array(n_rows, n * strips // WIDTH)
        flat = eights.reshape(n_rows, -1)
    else:
        eights, flat = np.empty((0, 0, WIDTH)), np.zeros((n_rows, n))
    return RowViews(eights if strips > 1 else flat, flat, eights)


class TapedDensity(NamedTuple):
    """A model's log density: its paths and their counts in arrays, and all else on a tape.

    A parameter's centre and scale may use other parameters, so it takes `rounds` passes over the
    tape to find coordinates from values.
    """

    tape: Tape
    logp: int  # the slot of every term that uses no path
    late_logp: int  # and of those that do, but for the Gaussian steps and the counts
    predictors: np.ndarray
    parameters: np.ndarray
    rounds: int
    source_slots: np.ndarray  # flat
    sources: RowViews  # their VALUE and ADJOINT
    step_sources: np.ndarray
    steps: RowViews
    links: np.ndarray
    kinds: np.ndarray
    counts: RowViews
    approximated: np.ndarray  # for each count, flat: whether it has a pseudo-observation
    tallies: np.ndarray
    tally_rows: np.ndarray  # Y, their number as BASE, and K


def restored(density: TapedDensity) -> TapedDensity:
    """Return a density whose tables are views of one array again, as they are not once copied."""
    strips = WIDTH if density.steps.strips.ndim == 3 else 1
    tables: dict[str, Any] = {}
    for name, table in density._asdict().items():
        if isinstance(table, RowViews):
            tables[name] = new_rows(len(table.flat), table.flat.shape[1] // strips, strips)
            tables[name].flat[:] = table.flat
    return density._replace(**tables)
