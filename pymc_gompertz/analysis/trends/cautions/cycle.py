"""The check for a population that cycles, which none of the dynamics can follow.

The test is ours: a line against a line and a sinusoid, both with AR(1) errors, by their likelihood
ratio. It is taken to an F distribution, and multiplied by the number of counts for the search
over periods. `benchmarks/cautions.py` measures how often it errs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_gompertz.analysis.trends.cautions.subject import Subject

_FEWEST, _FEWEST_CYCLES, _P_VALUE = 12, 2.5, 0.01
# A fall from peak to trough, on the log scale, that is under the Red List's least decline.
_LEAST = -np.log(0.7)
# Real cycles drift out of phase, so the test takes only the latest years, in so many values.
_YEARS, _MOST_VALUES = 60, 120
_PERSISTENCES = (0.0, 0.3, 0.5, 0.7, 0.85, 0.97)


class Cycle(NamedTuple):
    """A period in time steps, the fall from peak to trough in logs, and the test's result."""

    period: float
    swing: float
    p_value: float


def cycles(subject: Subject) -> Iterator[str]:
    """Say so if the counts, up to the last that the answer uses, rise and fall regularly."""
    step = subject.step or 1.0
    logs = subject.rough.logs[: subject.times.stop][-max(_YEARS, round(_YEARS / step)) :]
    found = find_cycle(logs)
    if found and found.p_value < _P_VALUE and found.swing > _LEAST:
        unit = "years" if subject.step else "time steps"
        period = float(f"{found.period * step:.2g}")
        yield (
            f"The population cycles: about every {period:g} {unit} it peaks at "
            f"{np.exp(found.swing):,.1f} times its lows. So where the window's ends fall in the "
            "cycle can decide the answer, and the model, which has no cycles, does not allow for "
            "that. Compare peak with peak, or the means of whole cycles."
        )


def find_cycle(logs: np.ndarray) -> Cycle | None:
    """Return the best sinusoid in a series with gaps, unless there are too few values."""
    from scipy.special import fdtrc

    times = np.flatnonzero(~np.isnan(logs))
    if len(times) < _FEWEST:
        return None
    # Neighbours are averaged in a long series, and the spacing of the counts is the unit of time.
    width = max(int(np.median(np.diff(times))), -(-len(times) // _MOST_VALUES))
    times, bins = np.unique((times - times[0]) // width, return_inverse=True)
    values, n = np.bincount(bins, logs[~np.isnan(logs)]) / np.bincount(bins), len(times)
    if n < _FEWEST or not np.ptp(values):
        return None
    frequencies = np.linspace(_FEWEST_CYCLES / (times[-1] + 1), 0.5, 3 * n)
    waves = np.exp(2j * np.pi * frequencies[:, None] * times)
    fits = [_regress(times, values, waves, r) for r in _PERSISTENCES]
    without, with_wave, swings = map(np.array, zip(*fits, strict=True))
    best = np.unravel_index(with_wave.argmin(), with_wave.shape)
    freedom = n - 6
    ratio = max(without.min() / with_wave[best] - 1, 0.0) * freedom / 2
    return Cycle(width / frequencies[best[1]], swings[best], n * fdtrc(2, freedom, ratio))


def _regress(
    times: np.ndarray, values: np.ndarray, waves: np.ndarray, r: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the sums of squares about a line, and a line and each wave; and each wave's range.

    The errors have persistence r, and the sums carry its Jacobian, so they compare across r.
    """
    kept = np.r_[0.0, r ** np.diff(times)]
    sd = np.sqrt(1 - kept**2)

    def whiten(x: np.ndarray) -> np.ndarray:
        return (x - kept * np.roll(x, 1, axis=-1)) / sd

    line = np.linalg.qr(whiten(np.array([np.ones(len(times)), times])).T)[0]
    y, cos, sin = (x - x @ line @ line.T for x in map(whiten, (values, waves.real, waves.imag)))
    x = np.stack([cos, sin], axis=1)
    # The ridge is for a period of two steps, where the sine is 0 at every time.
    weights = np.linalg.solve(x @ x.swapaxes(1, 2) + 1e-6 * np.eye(2), (x @ y)[..., None])
    fitted = np.sum(weights * x, axis=1)
    scale = np.exp(2 * np.log(sd).mean())
    # Near that period the weights can be huge, so the range is that at the counted times.
    course = weights[:, 0] * waves.real + weights[:, 1] * waves.imag
    left = np.sum((y - fitted) ** 2, axis=1)
    return scale * (y @ y), scale * left + 1e-12, np.ptp(course, axis=1)
