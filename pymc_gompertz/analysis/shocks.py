"""The shocks that a fit finds likely."""

from typing import NamedTuple

import numpy as np

from pymc_gompertz.analysis.draws import AnyFit
from pymc_gompertz.analysis.fitted import Fitted

_LIKELY = 0.5
_DRAWS = 400


class LikelyShock(NamedTuple):
    """A shock between the times at two positions, with none counted between them.

    `change` is the median change in log abundance from one to the other: of the series, or of the
    path that the sites share.
    """

    before: int
    after: int
    probability: float
    change: float


def likely_shocks(fitted: AnyFit) -> list[LikelyShock]:
    """Return those that are more likely than not, in order of time."""
    if not isinstance(fitted, Fitted) or "shock" not in fitted.posterior:
        return []
    counted = np.flatnonzero(~np.isnan(fitted.counts).all(axis=0))
    calm = np.multiply.reduceat(1 - fitted.values("shock")[:, 1 : counted[-1] + 1], counted[:-1], 1)
    chances = 1 - calm.mean(axis=0)
    if not (likely := np.flatnonzero(chances > _LIKELY)).size:
        return []
    changes = np.median(np.diff(_shared_path(fitted.about(_DRAWS))[:, counted]), axis=0)
    return [LikelyShock(counted[i], counted[i + 1], chances[i], changes[i]) for i in likely]


def _shared_path(fitted: Fitted) -> np.ndarray:
    if not fitted.has_year_effect:
        return fitted.site_z(0)
    return fitted.year + fitted.trends.mean(axis=1, keepdims=True) * fitted.spec.time
