"""The ceiling on a site's abundance, where sites share a path that can turn.

On the log scale, a site that was once empty and then filled looks able to grow as much again. So
does a large site long after its only count, and a few such draws would swamp every total. In its
gaps and its future, a site therefore stays below twice the most that any site has held, carried
along the shared path. It is a ceiling in the sense of Lande (1993). The draws of z are left as
they are.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gompertz.model.families.surveying import rough_logs
from pymc_gompertz.model.spec import ModelSpec

_ROOM = math.log(2.0)


def has_ceiling(spec: ModelSpec) -> bool:
    """Return whether only chance takes a site from the shared path. A covariate may do so too."""
    shared = spec.year is not None and not spec.year.dynamics.stationary
    return shared and spec.dynamics.stationary and not spec.data.covariate_names


def log_ceiling(spec: ModelSpec, year: np.ndarray, trends: np.ndarray) -> np.ndarray:
    """Return the most that z less its trend may be in each draw; infinity if there is no limit.

    `year` is the year effect, (..., time), and `trends` are (..., site).
    """
    if not has_ceiling(spec):
        return np.full(year.shape[:-1], np.inf)
    logs = np.nan_to_num(rough_logs(spec.rough), nan=-np.inf)
    largest = logs.max(axis=0) - year - trends[..., logs.argmax(axis=0)] * spec.time
    return largest.max(axis=-1) + _ROOM


def under_ceiling(z: np.ndarray, ceiling: np.ndarray, trends: np.ndarray, time: Any) -> np.ndarray:
    """Limit z, (..., site, time), by a `log_ceiling`. `time` is as the dynamics takes it."""
    if np.isinf(ceiling).all():
        return z
    return np.minimum(z, ceiling[..., None, None] + trends[..., None] * time)


def limit_paths(spec: ModelSpec, draws: Mapping[str, np.ndarray], z: np.ndarray) -> np.ndarray:
    """Limit all the fitted z, given the other `draws` by name."""
    if not has_ceiling(spec):
        return z
    trends = draws.get("trend", np.zeros(z.shape[:-1]))
    return under_ceiling(z, log_ceiling(spec, draws["year_effect"], trends), trends, spec.time)
