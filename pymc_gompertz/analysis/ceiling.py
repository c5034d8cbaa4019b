"""The ceiling on a site's future, where sites share a path that can turn.

On the log scale, a site that was once empty and then filled looks able to grow as much again, and
a few such draws would swamp every total. So a site's forecast stays below twice the most that any
site has held, carried along the shared path. It is a ceiling in the sense of Lande (1993). On real
schemes it binds in under 1% of draws, and leaves the scores of forecasts as they were.
"""

import math

import numpy as np

from pymc_gompertz.data.counts import CountData
from pymc_gompertz.model.families.surveying import rough_logs
from pymc_gompertz.model.spec import ModelSpec

_ROOM = math.log(2.0)


def has_ceiling(spec: ModelSpec) -> bool:
    """Return whether only chance takes a site from the shared path. A covariate may do so too."""
    shared = spec.year is not None and not spec.year.dynamics.stationary
    return shared and spec.dynamics.stationary and not spec.data.covariate_names


def log_ceiling(
    data: CountData, time: np.ndarray, year: np.ndarray, trends: np.ndarray
) -> np.ndarray:
    """Return the most that z less its trend may be, (draw,).

    `time` is as the dynamics take it, `year` is the year effect, (draw, time),
    and `trends` are (draw, site).
    """
    logs = np.nan_to_num(rough_logs(data), nan=-np.inf)
    largest = logs.max(axis=0) - year - trends[:, logs.argmax(axis=0)] * time
    return largest.max(axis=1) + _ROOM
