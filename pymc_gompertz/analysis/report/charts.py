"""An index as the parts of a small SVG chart. Hundreds take no time, and they print sharply."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz.data.totals.smoothing import FALLING, NEITHER, RISING

_LEFT, _RIGHT, _TOP, _BOTTOM = 36, 16, 7, 20
# Every chart spans at least this factor, so that a stable species looks it.
_LEAST_RANGE = np.log(1.6)
# An interval is cut off this many times beyond the estimates, or it could flatten them.
_FURTHEST = np.log(30.0)
_POINTS_MARKED = 60


class Chart(NamedTuple):
    """Its size and left margin, each tick's place and text, and each line's path by its class."""

    width: int
    height: int
    left: int
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    paths: dict[str, str]


def chart(index: pd.DataFrame, width: int, height: int, time: pd.Index | None = None) -> Chart:
    """Lay out a table of `abundance_index` for one total, on a log scale over some `time`."""
    time = index.index if time is None else time
    places = np.linspace(_LEFT + 6, width - _RIGHT, len(time))
    x, logs = places[time.get_indexer(index.index)], np.log(index["index"].to_numpy())
    band = np.log(index[["index_lower", "index_upper"]].to_numpy().T)
    band = np.clip(band, logs.min() - _FURTHEST, logs.max() + _FURTHEST)
    low, high = band.min(), band.max()
    margin = max(_LEAST_RANGE - (high - low), 0.0) / 2
    scale = (low - margin, high + margin), (height - _BOTTOM, _TOP)

    def line(across: Any, values: Any) -> str:
        pairs = zip(across, np.interp(values, *scale), strict=True)
        return "M" + " ".join(f"{a:.1f} {b:.1f}" for a, b in pairs)

    paths = {
        "band": line(np.r_[x, x[::-1]], np.r_[band[0], band[1, ::-1]]) + "Z",
        "yearly": line(x, logs),
    }
    if len(x) <= _POINTS_MARKED:
        paths["points"] = "".join(line([a], [b]) + "h0" for a, b in zip(x, logs, strict=True))
    if "smoothed" in index:
        curve, steps = np.log(index["smoothed"].to_numpy()), np.arange(len(x))
        paths[NEITHER] = line(x, curve)
        for name in (RISING, FALLING):
            clear = np.diff(1 * (index["direction"].to_numpy() == name), prepend=0, append=0)
            runs = np.flatnonzero(clear).reshape(-1, 2)
            # A run reaches half a step beyond its first time and its last.
            spans = [np.r_[start - 0.5, start:stop, stop - 0.5] for start, stop in runs]
            paths[name] = "".join(
                line(np.interp(s, steps, x), np.interp(s, steps, curve)) for s in spans
            )
    levels = _levels(*scale[0], most=height // 28)
    y_ticks = [
        (round(float(np.interp(np.log(v), *scale)), 1), f"{v:g}".replace("e+0", "e"))
        for v in levels
    ]
    return Chart(width, height, _LEFT, _time_ticks(time, places), y_ticks, paths)


def _levels(low: float, high: float, most: int) -> np.ndarray:
    """Return the closest round values between two logs that do not crowd."""
    decades = np.arange(np.floor(low / np.log(10)), np.ceil(high / np.log(10)) + 1)
    for steps in (
        (1, 1.1, 1.2, 1.4, 1.6, 2, 2.5, 3, 4, 5, 6, 7, 8, 9),
        (1, 1.2, 1.5, 2, 3, 4, 6, 8),
        (1, 1.5, 2, 3, 5, 7),
        (1, 2, 5),
        (1, 3),
        (1,),
    ):
        values = np.outer(10.0**decades, steps).ravel()
        values = values[(np.log(values) >= low) & (np.log(values) <= high)]
        if len(values) <= most:
            return values
    return values[np.log10(values).round() % -(-len(values) // most) == 0]


def _time_ticks(time: pd.Index, places: np.ndarray) -> list[tuple[float, str]]:
    labels = time.astype(str)
    most = max(2, int(np.ptp(places) / (7 * max(map(len, labels)) + 22)))
    every = next(n * 10**p for p in range(7) for n in (1, 2, 5) if len(time) <= n * 10**p * most)
    counted = (
        time.to_numpy()
        if time.dtype.kind == "i" and time[1] - time[0] == 1
        else np.arange(len(time)) - every // 2
    )
    return [(round(float(places[k]), 1), labels[k]) for k in np.flatnonzero(counted % every == 0)]
