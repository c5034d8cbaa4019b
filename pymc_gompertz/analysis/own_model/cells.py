"""How the elements of an expression lie over the sites and the times."""

from typing import NamedTuple

import numpy as np


class Layout(NamedTuple):
    """An array whose axes are each fixed at a site, but for any one that follows the time.

    Attributes
    ----------
    places
        For each axis, each site's position as a column; None for the axis of time.
    lead
        The position along that axis, less the time. It is negative for a lag.
    """

    shape: tuple[int, ...]
    places: list[np.ndarray | None]
    lead: int

    @property
    def length(self) -> int | None:
        """That of the axis of time, if there is one."""
        return next((n for n, at in zip(self.shape, self.places, strict=True) if at is None), None)

    def positions(self, site: np.ndarray, time: np.ndarray) -> np.ndarray | None:
        """Return the flat positions of some cells, if the array reaches them all."""
        along = time + self.lead
        if self.length is not None and np.any((along < 0) | (along >= self.length)):
            return None
        index = [along if at is None else at[site, 0] for at in self.places]
        return np.broadcast_to(
            np.ravel_multi_index(index, self.shape), np.broadcast(site, time).shape
        )


class Cells(NamedTuple):
    """The site and the time of each element of some vector."""

    site: np.ndarray
    time: np.ndarray
    n_sites: int
    n_times: int

    @classmethod
    def at(cls, positions: np.ndarray, shape: tuple[int, ...]) -> "Cells":
        """Take flat positions in an array whose last axis is time."""
        site, time = np.divmod(positions, shape[-1])
        return cls(site, time, int(np.prod(shape[:-1])), shape[-1])

    @property
    def flat(self) -> np.ndarray:
        """The positions in a (site, time) array."""
        return self.site * self.n_times + self.time

    def steady(self, values: np.ndarray) -> np.ndarray | None:
        """Return each site's value as a column, if it has the same one at all times."""
        if not np.ptp(values):
            return np.full((self.n_sites, 1), values[0])
        own = np.full(self.n_sites, np.nan)
        own[self.site] = values
        known = np.array_equal(own[self.site], values) and not np.isnan(own).any()
        return own.astype(values.dtype)[:, None] if known else None

    def by_time(self, values: np.ndarray) -> bool:
        """Return whether all sites have the same value at each time."""
        return len(np.unique(self.time + 1j * values)) == len(np.unique(self.time))

    def layout(self, at: np.ndarray, shape: tuple[int, ...]) -> Layout | None:
        """Find how an array is laid out, given the flat position that each element takes in it."""
        shapes, grid = [shape or (1,)], (self.n_sites, self.n_times)
        if shape == (self.n_sites * self.n_times,):  # as in a long table
            shapes += [grid, grid[::-1]]
        return next(filter(None, (self._layout(at, x) for x in shapes)), None)

    def _layout(self, at: np.ndarray, shape: tuple[int, ...]) -> Layout | None:
        places, leads = [], []
        for along, n in zip(np.unravel_index(at, shape), shape, strict=True):
            place = self.steady(along)
            if place is None and n == self.n_sites and np.array_equal(along, self.site):
                place = np.arange(n)[:, None]  # some site has no element
            if place is None:
                leads += np.unique(along - self.time).tolist()
            places.append(place)
        return Layout(shape, places, sum(leads)) if len(leads) < 2 else None
