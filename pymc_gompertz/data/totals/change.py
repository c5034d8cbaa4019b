"""How a total has changed: in percent, and in the classes of the European Bird Census Council."""

from typing import Any

import numpy as np

from pymc_gompertz.data.totals.smoothing import direction, smooth
from pymc_gompertz.errors import check_share

_STEEP = 5.0  # percent a year
CLASSES = (
    *("strong increase", "moderate increase", "stable"),
    *("moderate decline", "steep decline", "uncertain"),
)
IF_YEARLY = ", if a step is a year"


def percent(log_ratio: np.ndarray) -> np.ndarray:
    """Return a change in percent, stopping short of infinity so that quantiles stay finite."""
    return 100 * np.expm1(np.minimum(log_ratio, 600.0))


def with_interval(name: str, draws: np.ndarray, prob: float) -> dict[str, Any]:
    """Name the median and the central interval of draws along the first axis."""
    check_share("prob", prob)
    quantiles = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), quantiles, strict=True))


def relative_to(totals: np.ndarray, base: slice) -> np.ndarray:
    """Return draws of totals, (draw, ..., time), over their mean at the times of `base`."""
    with np.errstate(over="ignore"):
        return np.clip(totals / totals[..., base].mean(axis=-1, keepdims=True), 1e-300, 1e300)


def smoothed_columns(index: np.ndarray, years: float | None, prob: float) -> dict[str, Any]:
    """Describe the smooth curves through draws of an index, on the same scale."""
    curves = smooth(np.log(index), years)
    columns = with_interval("smoothed", np.exp(np.minimum(curves, 690.0)), prob)
    return columns | {"direction": direction(curves)}


def trend_columns(logs: np.ndarray, years: float | None, prob: float) -> dict[str, Any]:
    """Describe draws of log totals, (draw, [group,] time), whose step is so many `years`.

    If that is unknown, the class is for a step of a year, and the caller must say so.
    """
    time = np.arange(logs.shape[-1]) - (logs.shape[-1] - 1) / 2
    slope = logs @ time / (time @ time)
    yearly = percent(slope / (years or 1))
    return {
        **with_interval("percent_per_step", percent(slope), prob),
        **with_interval("percent_per_year", yearly * (1 if years else np.nan), prob),
        **with_interval("percent_change", percent(logs[..., -1] - logs[..., 0]), prob),
        "p_decline": np.mean(slope < 0, axis=0),
        "trend_class": trend_class(*np.quantile(yearly, [0.025, 0.975], axis=0)),
    }


def trend_class(lower: Any, upper: Any) -> np.ndarray:
    """Classify the ends of a 95% interval for percent a year."""
    strong, rising, stable, falling, steep, uncertain = CLASSES
    classes = {
        strong: lower > _STEEP,
        rising: lower > 0,
        steep: upper < -_STEEP,
        falling: upper < 0,
        stable: (lower >= -_STEEP) & (upper <= _STEEP),
    }
    return np.select(list(classes.values()), list(classes), uncertain)
