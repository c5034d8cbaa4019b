"""How fast a population returns to its equilibrium, and whether it has one."""

import numpy as np
from numpy.typing import ArrayLike

from pymc_gompertz.data.counts import CountData, log_counts

_SHARE, _P_VALUE = 0.5, 0.001


def return_time(b: ArrayLike) -> np.ndarray:
    """Return the time steps in which a disturbance shrinks to 1/e: −1 / log |1 + b|."""
    with np.errstate(divide="ignore"):
        return 1 / np.abs(np.log(np.abs(1 + np.asarray(b, dtype=float))))


def trend_problem(data: CountData) -> str | None:
    """Describe a trend in one series, if a line explains most of what its covariates do not."""
    from scipy.special import fdtrc

    seen = data.observed
    logs = log_counts(data.counts, data.effort)[seen]
    others = np.column_stack([np.ones(len(logs)), np.nan_to_num(data.covariates[seen])])
    freedom = len(logs) - others.shape[1] - 1
    if freedom < 1:
        return None
    both = np.column_stack([logs, np.flatnonzero(seen)])
    left, time = (both - others @ np.linalg.lstsq(others, both)[0]).T
    if time @ time < 1e-6 or left @ left < 1e-20:  # a covariate is time itself, or nothing varies
        return None
    slope = left @ time / (time @ time)
    share = min(slope * (left @ time) / (left @ left), 1 - 1e-12)
    if share < _SHARE or fdtrc(1, freedom, freedom * share / (1 - share)) > _P_VALUE:
        return None
    return (
        f"The counts {'rise' if slope > 0 else 'fall'} by about {abs(np.expm1(slope)):.1%} a time "
        f"step, and that trend explains {share:.0%} of their variation on the log scale. The "
        "model assumes fluctuation around one fixed level, so its carrying capacity, return time "
        'and forecasts are doubtful. Consider time as a covariate, with covariates_on="level".'
    )
