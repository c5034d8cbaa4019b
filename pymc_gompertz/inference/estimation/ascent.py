"""Quasi-Newton ascent of a smooth function of a few well-scaled coordinates.

It is BFGS with a backtracking line search (Nocedal and Wright 2006, chapters 3 and 6).
SciPy's optimisers cost more for each step than the likelihood does, cannot back away from a
point where it is undefined, and cannot stop on nearing a summit that is already known.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# A point's height and gradient; the height is −∞ where it cannot be computed.
Function = Callable[[np.ndarray], tuple[float, np.ndarray]]

_LONGEST_STEP = 1.5
_MOST_STEPS = 300


class Summit(NamedTuple):
    """Where an ascent ended, and its estimate there of the inverse of minus the Hessian."""

    x: np.ndarray
    height: float
    gradient: np.ndarray
    inverse: np.ndarray


def ascend(
    function: Function,
    x: np.ndarray,
    inverse: np.ndarray,
    here: tuple[float, np.ndarray] | None = None,
    *,
    tolerance: float = 1e-7,
    known: Sequence[Summit] = (),
) -> Summit:
    """Climb by BFGS until less than `tolerance` is left to gain.

    A coordinate whose row and column of `inverse` are zero stays where it is. The climb is
    given up once it is plainly heading for one of the `known` summits. `here` is the function
    at x, if the caller has it.
    """
    height, gradient = here or function(x)
    first_guess, calm, stalled = inverse, 0, 0
    for _ in range(_MOST_STEPS):
        step = inverse.dot(gradient)
        gain = float(step.dot(gradient))
        calm = calm + 1 if gain < tolerance else 0
        if calm == 2 or stalled == 4 or not gain > 1e-3 * tolerance:
            break
        if known and any(_heads_for(summit, x, height, step, gain) for summit in known):
            break
        pairs = zip(step.tolist(), x.tolist(), strict=True)
        share = min(1.0, _LONGEST_STEP / max(abs(s) / max(1.0, 0.1 * abs(at)) for s, at in pairs))
        for _ in range(25):
            move = step if share == 1 else share * step
            reached, slope = function(ahead := x + move)
            shortfall = height + share * gain - reached
            if reached >= height + 1e-4 * share * gain - 0.1 * tolerance:
                break
            share *= max(0.5 * share * gain / shortfall, 0.1)
        else:
            if inverse is first_guess:
                break
            inverse = first_guess
            continue
        stalled = stalled + 1 if reached < height + 0.1 * tolerance else 0
        change = gradient - slope
        x, height, gradient = ahead, reached, slope
        bend = float(move.dot(change))
        if bend > 1e-3 * share * gain:
            mapped = inverse.dot(change)
            stretch = 0.5 + 0.5 * float(change.dot(mapped)) / bend
            half = np.multiply.outer(move, (stretch * move - mapped) / bend)
            inverse = inverse + half + half.T
        else:  # not concave along this line: lengthen the next step
            inverse = inverse + np.outer(step, step) * ((4 * share - 1) / gain)
    return Summit(x, height, gradient, inverse)


def _heads_for(summit: Summit, x: np.ndarray, height: float, step: np.ndarray, gain: float) -> bool:
    below = summit.height - height
    return 0 < below < min(0.5, gain) and np.abs(x + step - summit.x).max() < 0.15


def information(function: Function, x: np.ndarray) -> np.ndarray:
    """Return minus the Hessian, by central differences of the gradient."""
    rows = []
    for i, unit in enumerate(np.eye(len(x))):
        step = 1e-3
        for _ in range(4):
            row = (function(x - step * unit)[1] - function(x + step * unit)[1]) / (2 * step)
            if not abs(row[i]) * step**2 > 1e-2:
                break
            step = 0.03 / np.sqrt(abs(row[i]))
        rows.append(row)
    return (np.array(rows) + np.array(rows).T) / 2
