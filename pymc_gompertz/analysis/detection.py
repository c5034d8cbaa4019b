"""A fit's detection effects in percent, and whether its counts can tell them from real change."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_gompertz.data.cells import quote
from pymc_gompertz.data.totals.change import percent
from pymc_gompertz.model.detection import DETECTION, OBSERVER_EFFECT
from pymc_gompertz.model.spec import ModelSpec

# A term is entangled with time if sites and times leave under this share of its changes at a site.
_LEFT = 0.01
# It matters if its mean stays changed: it has this autocorrelation, or changes at so few times.
_LASTING, _FEW_CHANGES = 0.4, 2
_ROUNDS = 200


class Effect(NamedTuple):
    """Draws of a percent change in the count, (chain, draw), and what they compare."""

    label: str
    contrast: str
    draws: np.ndarray
    entangled: bool = False


def term_effects(spec: ModelSpec, posterior: xr.Dataset) -> Iterator[Effect]:
    """Yield the effect of each detection term."""
    if spec.detection is None or DETECTION.name not in posterior:
        return
    entangled, draws = entangled_columns(spec), _in_percent(posterior, DETECTION.name)
    for term, x in zip(spec.detection.terms, draws, strict=True):
        yield Effect(term.label, term.contrast, x, term.column in entangled)


def observer_effects(spec: ModelSpec, posterior: xr.Dataset) -> Iterator[Effect]:
    """Yield the effect of each observer."""
    if spec.detection is None or OBSERVER_EFFECT.name not in posterior:
        return
    entangled, draws = observers_take_turns(spec), _in_percent(posterior, OBSERVER_EFFECT.name)
    for name, x in zip(spec.detection.observers, draws, strict=True):
        yield Effect(name, f"observer {quote(name)}, against an average one", x, entangled)


def _in_percent(posterior: xr.Dataset, name: str) -> np.ndarray:
    return percent(posterior[name].transpose(..., "chain", "draw").values)


def entangled_columns(spec: ModelSpec) -> list[str]:
    """Return the detection columns that change for good, and at every site at once."""
    if spec.detection is None:
        return []
    site, time = np.divmod(spec.visits.cell, spec.data.n_times)
    found = []
    for name in dict.fromkeys(term.column for term in spec.detection.terms):
        own = spec.detection.values[:, [term.column == name for term in spec.detection.terms]]
        # A new method may have two forms, which can be told apart though neither can from the old.
        if any(_is_entangled(x, site, time) for x in (*own.T, own.sum(axis=1))):
            found.append(name)
    return found


def observers_take_turns(spec: ModelSpec) -> bool:
    """Tell whether one observer made all the counts of each time, for a spell of times."""
    if spec.detection is None or not spec.detection.observers:
        return False
    pairs = np.unique([spec.visits.cell % spec.data.n_times, spec.detection.observer], axis=1)
    alone = np.diff(pairs[0]).all()
    return bool(alone and 2 * np.count_nonzero(np.diff(pairs[1])) < pairs.shape[1])


def _is_entangled(x: np.ndarray, site: np.ndarray, time: np.ndarray) -> bool:
    at_sites = left = x - _means(x, site)[site]
    if not at_sites @ at_sites > 1e-12 * (x @ x):
        return False
    for _ in range(_ROUNDS):  # alternating projections, which fit site plus time
        before, left = left @ left, left - _means(left, time)[time]
        left = left - _means(left, site)[site]
        if left @ left < _LEFT * (at_sites @ at_sites):
            return _lasts(_means(x, time)[np.unique(time)])
        if left @ left > 0.999 * before:
            break
    return False


def _means(x: np.ndarray, group: np.ndarray) -> np.ndarray:
    return np.bincount(group, x) / np.maximum(np.bincount(group), 1)


def _lasts(course: np.ndarray) -> bool:
    """Tell a lasting change from the weather's, whose effect many ups and downs can show."""
    few = np.count_nonzero(np.abs(np.diff(course)) > 0.01 * np.ptp(course)) <= _FEW_CHANGES
    course = course - course.mean()
    return bool(few or course[1:] @ course[:-1] > _LASTING * (course @ course))
