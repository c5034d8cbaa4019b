"""What the visits of one cell say of its x, under eight settings of their offsets.

Call `fill_offsets` for a site first.
"""

from typing import NamedTuple

import numpy as np

from pymc_gompertz.kernels.families import loglik_change
from pymc_gompertz.kernels.simd.elementary import minimum
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, add_to, any_lane, load, splat, store, where
from pymc_gompertz.kernels.state.workspace import COEF, Workspace, error_of, k_of, visits_of_site


class Proposed(NamedTuple):
    """The visits and their proposed offsets, read from the workspace once for a whole loop."""

    visits: np.ndarray
    offsets: np.ndarray
    has_offsets: bool


@inline
def proposed_visits(ws: Workspace) -> Proposed:
    """Return them."""
    return Proposed(ws.visits, ws.proposed_offset, ws.model[0].offsets)


@inner
def fill_offsets(ws: Workspace, s: int) -> None:
    """Write site s's offsets under the proposed detection effects and observers."""
    if not ws.model[0].offsets:
        return
    first, end = visits_of_site(ws, s)
    for v in range(first, end):
        visit = ws.visits[v]
        store(ws.proposed_offset, v, visit.offset + load(ws.observer_change, visit.observer))
    for term in range(ws.terms.shape[1]):
        place = COEF + ws.covariates.shape[2] + term
        change = load(ws.proposed, place) - ws.shared[place]
        if any_lane(abs(change) > 0.0):
            for v in range(first, end):
                add_to(ws.proposed_offset, v, change * ws.terms[v, term])


@inline
def adopt_offsets(ws: Workspace, s: int, lane: int) -> None:
    """Make one lane of site s's offsets the current one."""
    if ws.model[0].offsets:
        first, end = visits_of_site(ws, s)
        for v in range(first, end):
            ws.visits[v].offset = ws.proposed_offset[v, lane]


@inline
def _log_mean(made: Proposed, v: int, x: Lanes) -> Lanes:
    return x + load(made.offsets, v) if made.has_offsets else x


@inline
def under_noise(gap: Lanes, excess: Lanes, inverse: Lanes, noise: Lanes) -> tuple:
    """Return a pseudo-observation less its anchor, and its precision, under some `noise`.

    In warm-up the first was `gap`, and the second (1 + `excess`) times `inverse`, of the noise.
    As the noise shrinks from there, the likelihood closes in on its own peak. Their derivatives in
    the noise come last.
    """
    share = minimum(noise * inverse, 1.0)
    kept = share * (1.0 + share * (1.0 - share))  # with no corner, which trajectories would feel
    slope, sharpness = (1.0 + share * (2.0 - 3.0 * share)) * inverse, 1.0 / noise
    precision = (1.0 + kept * excess) * sharpness
    return kept * gap, precision, slope * gap, (slope * excess - precision) * sharpness


@inline
def _pseudo_observation(visit: np.record, cv2: Lanes, ignore_zeros: bool) -> tuple[Lanes, Lanes]:
    """Return the value and precision of a count's pseudo-observation."""
    precision = where(ignore_zeros and visit.count == 0.0, 0.0, visit.precision)
    if visit.dispersion == 0.0 or precision == 0.0:
        return splat(visit.pseudo), splat(precision)
    noise, excess = visit.counting_noise + error_of(visit, cv2), precision * visit.noise - 1.0
    gap, weight, _, _ = under_noise(visit.pseudo - visit.anchor, excess, 1.0 / visit.noise, noise)
    return visit.anchor + gap, weight


@inline
def approximate_cell(
    made: Proposed, cell: np.record, x: Lanes, cv2: Lanes, ignore_zeros: bool
) -> tuple[Lanes, Lanes]:
    """Return the slope at x, and the precision, of a cell's pseudo-observations together."""
    slope = precision = splat(0.0)
    for v in range(cell.first_visit, cell.end_visit):
        pseudo, weight = _pseudo_observation(made.visits[v], cv2, ignore_zeros)
        slope += weight * (pseudo - _log_mean(made, v, x))
        precision += weight
    return slope, precision


@inline
def weigh_cell(made: Proposed, cell: np.record, x: Lanes, cv2: Lanes, family: int) -> Lanes:
    """Return the log-likelihood of a cell's counts, less the family's `loglik_at_anchor`."""
    weight = splat(0.0)
    for v in range(cell.first_visit, cell.end_visit):
        visit = made.visits[v]
        change = _log_mean(made, v, x) - visit.anchor
        weight += loglik_change(family, change, visit.count, visit.base, k_of(visit, cv2))
    return weight
