"""The counts as they were made: one for each visit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd


class Visits(NamedTuple):
    """Arrays with an entry for each count, in order of `cell`. A missed visit has none.

    Without `detection` and `observer`, each site and time has at most one.

    Attributes
    ----------
    cell
        The flat position of its site and time.
    effort
        Above 0; it is 1 if none was given.
    se
        Known standard errors of the logs, if there are any.
    detection
        What acts on the count alone, by name: floats, or categories of text. None is missing.
        Categories are `ordered` only if the user's own were, and the first is then the baseline.
    observer
        Who counted, as categories of text.
    """

    cell: np.ndarray
    counts: np.ndarray
    effort: np.ndarray
    se: np.ndarray | None = None
    detection: Mapping[str, np.ndarray | pd.Categorical] = {}  # a proxy could not be pickled
    observer: pd.Categorical | None = None

    def take(self, rows: np.ndarray) -> "Visits":
        """Return those at some positions. The categories stay as they are."""
        se, observer = (None if x is None else x[rows] for x in (self.se, self.observer))
        detection = {name: x[rows] for name, x in self.detection.items()}
        own = self.cell[rows], self.counts[rows], self.effort[rows]
        return Visits(*own, se, detection, observer)

    def moved(self, cells: np.ndarray) -> tuple["Visits", np.ndarray]:
        """Return those on a new grid, and their old positions.

        `cells` has the old flat position of each cell of the new grid, or −1 for none.
        """
        cells = cells.ravel()
        first, end = (np.searchsorted(self.cell, cells, side) for side in ("left", "right"))
        sizes = end - first
        rows = np.arange(sizes.sum()) + np.repeat(end - sizes.cumsum(), sizes)
        return self.take(rows)._replace(cell=np.repeat(np.arange(len(cells)), sizes)), rows
