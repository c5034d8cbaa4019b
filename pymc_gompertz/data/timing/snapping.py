"""Times that are not quite regular: the grid that they are near, or a step to round them to."""

from typing import NamedTuple

import numpy as np

# Of a step. Chance alone puts a time this near one in two times.
_NEAR = 0.25
_FEWEST = 5


class Line(NamedTuple):
    """A grid, the position on it of each time, and the furthest that one is from its place."""

    origin: float
    step: float
    positions: np.ndarray
    shift: float


def spacing_of(values: np.ndarray, sites: np.ndarray | None) -> np.ndarray:
    """Return the intervals between one time of a site and its next."""
    sites = np.zeros(len(values), dtype=int) if sites is None else sites
    order = np.lexsort((values, sites))
    spacing = np.diff(values[order])
    return spacing[(spacing > 0) & (np.diff(sites[order]) == 0)]


def collide(values: np.ndarray, positions: np.ndarray, sites: np.ndarray | None) -> bool:
    """Tell whether different times of one site share a position."""
    return len(spacing_of(positions, sites)) < len(spacing_of(values, sites))


def rounded(values: np.ndarray, origin: float, step: float) -> Line:
    """Round to the nearest of a grid's times; a tie goes to the earlier."""
    steps = np.ceil((values - origin) / step - 0.5 - 1e-9)
    shift = float(np.abs(values - origin - step * steps).max())
    positions = (steps - steps.min()).astype(np.int64)
    return Line(float(origin + step * steps.min()), float(step), positions, shift)


def rounded_to(values: np.ndarray, step: float) -> Line:
    """Round to multiples of a step, unless the times plainly gather between those."""
    phase = np.angle(np.exp(2j * np.pi * (values / step % 1)).sum()) / (2 * np.pi)
    plain, offset = (rounded(values, step * x, step) for x in (0.0, round(phase, 1)))
    return offset if offset.shift < 0.7 * plain.shift else plain


def snapped(values: np.ndarray, sites: np.ndarray | None) -> Line | None:
    """Return the grid that the times are all near, if they fill most of one without repeats."""
    spacing, distinct = spacing_of(values, sites), np.unique(values)
    if len(spacing) < _FEWEST - 1:
        return None
    usual = spacing[spacing < 1.5 * np.quantile(spacing, 0.25, method="lower")].mean()
    steps = np.r_[0, np.cumsum(np.rint(np.diff(distinct) / usual))]
    if not _FEWEST <= steps[-1] + 1 <= 2 * len(np.unique(steps)):
        return None
    step, start = np.polyfit(steps, distinct - distinct[0], 1)
    line = rounded(values, distinct[0] + start, step)
    mostly_single = 2 * np.count_nonzero(np.rint(spacing / step) == 1) >= len(spacing)
    fits = line.shift <= _NEAR * step and mostly_single
    return line if fits and not collide(values, line.positions, sites) else None


def suggest_step(
    values: np.ndarray, sites: np.ndarray | None, least: float = 0.0
) -> tuple[float, bool]:
    """Return a round step near the usual interval, and whether times would then share a step."""
    spacing = spacing_of(values, sites)
    usual = np.median(spacing if len(spacing) else np.diff(np.unique(values)))
    steps = 10.0 ** np.floor(np.log10(usual)) * np.array([10, 5, 2, 1, 0.5, 0.2])
    steps = np.maximum(steps[(steps <= 1.1 * usual) & (steps >= usual / 4)], least)
    for step in steps:
        if not collide(values, rounded_to(values, step).positions, sites):
            return float(step), False
    return float(steps[0]), True
