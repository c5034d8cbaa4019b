"""What a check is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_gompertz.analysis.draws import AnyFit
from pymc_gompertz.analysis.trends.cautions.rough import RoughTotal, rough_total
from pymc_gompertz.data.counts import as_survey
from pymc_gompertz.data.totals.groups import Groups

INDEX, TREND, RED_LIST = "index", "trend", "red_list"
# The future of one series or of a total; and that of each site on its own.
RISK, SITE_RISK = "risk", "site_risk"


@dataclass(frozen=True)
class Subject:
    """An answer about a total, and what it rests on.

    Attributes
    ----------
    answer
        `INDEX`, `TREND`, `RED_LIST`, `RISK` or `SITE_RISK`.
    times, base
        The positions of the past times that the answer uses, and of an index's base.
    step
        The years in a time step, if that is known.
    typical, spread
        Each site's posterior mean and sd of log abundance, (site, time); None for a risk.
    only
        The positions of one group's sites, if the subject is not all of them.
    """

    answer: str
    fitted: AnyFit
    groups: Groups
    times: slice
    step: float | None = None
    typical: np.ndarray | None = None
    spread: np.ndarray | None = None
    base: slice | None = None
    only: np.ndarray | None = None

    @cached_property
    def sites(self) -> np.ndarray:
        """The positions of the sites in the total."""
        return np.flatnonzero(self.groups.weights) if self.only is None else self.only

    @property
    def weights(self) -> np.ndarray:
        """The weight of each of the `sites`."""
        return self.groups.weights.to_numpy()[self.sites]

    @property
    def species(self) -> np.ndarray | None:
        """A code for the species of each of the `sites`, if the table had several."""
        codes = as_survey(self.fitted.data).species
        return None if codes is None else codes[self.sites]

    @cached_property
    def seen(self) -> np.ndarray:
        """Where the `sites` have a count, (site, time)."""
        return ~np.isnan(self.fitted.counts[self.sites])

    @cached_property
    def rough(self) -> RoughTotal:
        """The total as the counts alone give it, at all times."""
        return rough_total(self.fitted.corrected, self.sites, self.weights, self.step)

    @property
    def is_risk(self) -> bool:
        """Whether the answer is about the future alone."""
        return self.answer in (RISK, SITE_RISK)

    def label(self, position: int) -> str:
        """Write the time at a position."""
        return str(self.fitted.data.time[[position]].astype(str)[0])
