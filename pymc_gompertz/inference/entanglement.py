"""Whether the design of a survey can tell a change in its counting from one in the population."""

from collections.abc import Iterator

import numpy as np

from pymc_gompertz.data.cells import quote
from pymc_gompertz.model.spec import ModelSpec

# A term is entangled with time if sites and times leave under this share of its changes at a site.
_LEFT = 0.01
# It matters if its mean stays changed: it has this autocorrelation, or changes at so few times.
_LASTING, _FEW_CHANGES = 0.4, 2
_ROUNDS = 200


def entanglement_problems(spec: ModelSpec) -> Iterator[str]:
    """Name each change in the counting that no two counts of one time can show."""
    changes = [*map(quote, entangled_columns(spec))]
    for what in [*changes, "the observer"] if observers_take_turns(spec) else changes:
        yield (
            f"The counts cannot separate the effect of {what} from a real change in the "
            "population, because it changed everywhere at once. The answer assumes that the "
            "population then went on as at other times, so a real jump would be hidden. Counts "
            "made both ways at one time would settle it."
        )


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
