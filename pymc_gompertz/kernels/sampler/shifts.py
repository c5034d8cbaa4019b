"""Directions in which a detection effect can trade places with something else.

A method that all sites took up in one year looks like a step in the year effect, and a skill that
some observers have looks like their own effects. The counts then fix only the sum of the two, so
neither can move far alone. Each direction changes both, and affects only speed.
"""

import numpy as np

from pymc_gompertz.kernels.state import workspace as w

# The share of a term's variance that its rival must explain.
_ALIKE = 0.5


def find_shifts(ws: w.Workspace) -> np.ndarray:
    """Return rows of changes to the shared unknowns, the observers and the year effect."""
    (n_observers,), n_times, free = ws.observers.shape, len(ws.year), ws.model[0]["free"]
    time, observer = ws.visits["cell"] % n_times, ws.visits["observer"]
    first_term, first_observer = len(ws.shared) - ws.terms.shape[1], len(ws.shared)
    first_time, found = first_observer + n_observers, []

    def add(own: int | slice, rival: slice, follows: np.ndarray, level: float) -> None:
        direction = np.zeros(first_time + n_times)
        direction[rival] = -follows
        direction[own], direction[w.MU + w.THETA1] = 1.0, -level * free[w.MU + w.THETA1]
        found.append(direction)

    observers = slice(first_observer, first_time)
    columns = dict(enumerate(ws.terms.T, start=first_term))
    if n_observers:
        add(observers, slice(0), np.empty(0), 1.0)
        for place, column in columns.items():
            if (means := _means_if_alike(column, observer, n_observers)) is not None:
                add(place, observers, means, 0.0)
    if free[w.YEAR_SD]:
        # An observer can rival the year effect only by making most of some time's visits.
        pairs, visits = np.unique(observer * n_times + time, return_counts=True)
        busy = pairs[visits > _ALIKE * np.bincount(time)[pairs % n_times]] // n_times
        columns |= {first_observer + j: 1.0 * (observer == j) for j in busy if n_observers}
        for place, column in columns.items():
            if (means := _means_if_alike(column, time, n_times)) is not None:
                # The first time stays, as a walk's start is all but fixed.
                add(place, slice(first_time, None), means - means[0], means[0])
    return np.reshape(found, (len(found), first_time + n_times))


def _means_if_alike(column: np.ndarray, group: np.ndarray, n: int) -> np.ndarray | None:
    """Return a column's mean in each group, if those explain much of it."""
    sizes = np.bincount(group, minlength=n)
    known = np.flatnonzero(sizes)
    means = np.interp(np.arange(n), known, np.bincount(group, column)[known] / sizes[known])
    return means if np.var(means[group]) > _ALIKE * np.var(column) else None
