"""The profile likelihood of one parameter, and the interval that it gives.

The interval inverts the likelihood-ratio test (Wilks 1938). Brent's (1973) method finds its ends.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_gompertz.errors import check_share
from pymc_gompertz.inference.estimation.ascent import Summit, ascend
from pymc_gompertz.inference.estimation.search import Maximum
from pymc_gompertz.inference.estimation.surface import Surface
from pymc_gompertz.inference.likelihood.series import SeriesModel
from pymc_gompertz.model.parameters import COEF, DISPERSION, PERSISTENCE, VARIANCE

_RESTARTS = (-0.95, 0.0, 0.95)
# A coordinate of an edge has no gradient at 0, so no climb may start there.
_OFF_THE_EDGE = 0.05
_ACCURACY = 1e-4


def normal_quantile(level: float) -> float:
    """Return the z of a central interval, after checking its level."""
    check_share("level", level)
    return NormalDist().inv_cdf((1 + level) / 2)


def _is_near(other: Summit, summit: Summit) -> bool:
    return other.height < summit.height + 1e-4 and np.abs(other.x - summit.x).max() < 0.3


class Profile:
    """The likelihood, maximised over every parameter but ``series.names[index]``."""

    def __init__(self, series: SeriesModel, maximum: Maximum, index: int) -> None:
        self.surface, self.maximum, self.index = Surface(series, index), maximum, index
        self.top = self.surface.coordinates(maximum.values)
        self._guess = self.surface.first_guess.copy()
        self._se = None  # of the coordinate
        if maximum.status == "ok":  # the others' covariance, given this parameter
            inverse = np.linalg.inv(self.surface.jacobian(self.top))
            full = inverse @ maximum.covariance @ inverse.T
            self._guess = full - np.outer(full[index], full[index]) / full[index, index]
            self._se = math.sqrt(full[index, index])
        self._guess[index] = self._guess[:, index] = 0.0
        # The range of the coordinate, and the parameter's limits at its two ends.
        parameter = series.parameters[index] if index < series.first_coef else COEF
        self._role, self._limits = (
            parameter.role,
            parameter.limits[:: 1 if parameter.weight > 0 else -1],
        )
        self._starts = [*self.surface.starts((0.0,) if self._role == PERSISTENCE else _RESTARTS)]
        if index in self.surface.folded:
            ends = {VARIANCE: 1e7, PERSISTENCE: -1e-12, DISPERSION: 100 ** (1 / parameter.weight)}
            farthest = self.coordinate(ends[self._role])
            self._range = (0.0, max(farthest, self.top[index]))
        else:
            reach = 1e4 * max(1.0, abs(self.top[index]))
            self._range = (-reach, reach)

    def coordinate(self, value: float) -> float:
        """Return the coordinate of a value of the parameter."""
        values = self.maximum.values.copy()
        values[self.index] = value
        return self.surface.coordinates(values)[self.index]

    def value(self, at: float) -> float:
        """Invert `coordinate`."""
        return self.surface.values(self._moved(self.top, at))[self.index]

    def _moved(self, x: np.ndarray, at: float) -> np.ndarray:
        x = self.surface.fold(x, _OFF_THE_EDGE)
        x[self.index] = at
        return x

    def follow(self, x: np.ndarray, at: float) -> Summit:
        """Maximise with the coordinate held `at`, starting from a nearby solution."""
        return ascend(self.surface, self._moved(x, at), self._guess, tolerance=1e-5)

    def confirm(self, summit: Summit) -> Summit:
        """Return the best of this solution and those from fresh starts."""
        at = summit.x[self.index]
        for x in self._starts:
            start = self._moved(x, at)
            rough = ascend(self.surface, start, self._guess, tolerance=3e-3, known=[summit])
            if rough.height > summit.height - 0.01 and not _is_near(rough, summit):
                summit = max(summit, self.follow(rough.x, at), key=lambda s: s.height)
        return summit

    def check(self, values: ArrayLike) -> np.ndarray:
        """Return values of the parameter as an array, or raise if any is out of its range."""
        points, (low, high) = np.atleast_1d(np.asarray(values, dtype=float)), sorted(self._limits)
        inside = np.isfinite(points) & (low <= points) & (points <= high)
        if points.ndim > 1 or not inside.all() or (self._limits[1] == 0 and not points.all()):
            raise ValueError(f"values must be a list of numbers between {low:g} and {high:g}.")
        return points

    def span(self, z: float, size: int) -> np.ndarray:
        """Return the estimate and `size` values across its interval, as far as that is finite."""
        top = self.top[self.index]
        ends = [
            top + 5 * (2 * side - 1) if end == self._limits[side] else self.coordinate(end)
            for side, end in enumerate(self._end(side, z) for side in (0, 1))
        ]
        if self.index in self.surface.folded:
            ends[0] = 0.0 if ends[0] == top - 5 else ends[0]
        values = np.unique([self.value(at) for at in (top, *np.linspace(ends[0], ends[1], size))])
        return values[np.isfinite(values)]

    def curve(self, values: np.ndarray) -> np.ndarray:
        """Return the profile log-likelihood at each value."""
        places = np.array([self.coordinate(value) for value in values])
        heights = np.empty(len(places))
        distance = places - self.top[self.index]
        for side in (distance < 0, distance >= 0):
            x = self.top
            for i in sorted(np.flatnonzero(side), key=lambda i: abs(distance[i])):
                x, heights[i], *_ = self.confirm(self.follow(x, places[i]))
        return heights

    def interval(self, z: float) -> tuple[float, float]:
        """Return the least and the greatest value whose profile is within z² / 2 of the top."""
        lower, upper = sorted(self._end(side, z) for side in (0, 1))
        return lower, upper

    def _end(self, side: int, z: float) -> float:
        i, sign, last = self.index, 2 * side - 1, self._range[side]
        cutoff = self.maximum.loglik - z * z / 2
        # The values that pass may lie in pieces, so start from the outermost that is known.
        passing = [(self.surface.coordinates(v), h) for v, h in self.maximum.others if h > cutoff]
        x, height = max([(self.top, self.maximum.loglik), *passing], key=lambda p: sign * p[0][i])
        is_edge = i in self.surface.folded and (side == 0 or self._role == PERSISTENCE)
        if is_edge and self._edge_height(x, last, side) > cutoff:
            return self._limits[side]
        step = sign * (0.3 if self._se is None else min(z * self._se, 2.0))
        for _ in range(10):
            crossing = self._cross(x, height, step, last, z)
            if crossing is None:
                break
            # Another branch of the likelihood may be higher there, and reach further.
            x, height, *_ = self.confirm(crossing)
            if self._root_deviance(height) > z - 10 * _ACCURACY:
                return self.value(x[i]) if math.isfinite(height) else self._limits[side]
        return self._limits[side]

    def _cross(self, x: np.ndarray, height: float, step: float, last: float, z: float) -> Any:
        """Follow x's branch to the summit whose root deviance is z; None if `last` comes first."""
        from scipy.optimize import brentq

        near = x[self.index]
        found = {near: Summit(x, height, x, self._guess)}

        def miss(at: float) -> float:
            if at not in found:  # start between the solutions on either side
                places = sorted(p for p in found if math.isfinite(found[p].height))
                paths = np.transpose([found[p].x for p in places])
                found[at] = self.follow(np.array([np.interp(at, places, p) for p in paths]), at)
            excess = min(self._root_deviance(found[at].height) - z, 10 * z)
            return 0.0 if abs(excess) < _ACCURACY else excess

        while (excess := miss(far := (min if step > 0 else max)(near + step, last))) < 0:
            if far == last:
                return None
            # The root deviance is nearly straight, so aim a little beyond where that would cross.
            near, step = far, step * min(2.0, 1.5 * -excess / max(excess - miss(near), 1e-9))
        if miss(at := brentq(miss, near, far, xtol=1e-10, rtol=1e-7, disp=False)) == 0:
            return found[at]
        # The profile jumps here, so try the far side once more, from the near one.
        sides = sorted(found, key=lambda place: abs(place - at))
        inside, outside = (next(p for p in sides if (miss(p) > 0) == out) for out in (False, True))
        return self.follow(found[inside].x, outside)

    def _edge_height(self, x: np.ndarray, at: float, side: int) -> float:
        """Return the profile at an edge, which a climb from inside may not find."""
        if side == 1 and self.surface.series.dynamics.stationary:
            # As b → 0 the scale must vanish too, or θ2 would grow without bound.
            x = x.copy()
            scale = self.surface.series.index[VARIANCE]
            x[scale] = 0.0
            inverse = self._guess.copy()
            inverse[scale, scale] = 0.0
            x[self.index] = at
            return ascend(self.surface, x, inverse, tolerance=1e-6).height
        summit = self.follow(x, at)
        return (summit if self._role == VARIANCE else self.confirm(summit)).height

    def _root_deviance(self, height: float) -> float:
        return math.sqrt(2 * max(self.maximum.loglik - height, 0.0))
