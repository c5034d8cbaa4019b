"""What would mislead in an answer, found by small checks and said before it.

A check takes a `Subject` and yields sentences. List it in `OF_FIT` or `OF_TOTAL`, with the answers
that it bears on, and it reaches every output of those. The command and the report give several
answers, and say once a sentence that is the same for each.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.analysis.draws import AnyFit
from pymc_gompertz.analysis.trends.cautions import (
    cycle,
    detection,
    gaps,
    last_count,
    model,
    shocks,
    species,
    zeros,
)
from pymc_gompertz.analysis.trends.cautions.subject import (
    INDEX,
    RED_LIST,
    RISK,
    SITE_RISK,
    TREND,
    Subject,
)
from pymc_gompertz.analysis.trends.periods import find_period
from pymc_gompertz.data.cells import quote
from pymc_gompertz.data.timing.years import years_in_step
from pymc_gompertz.data.totals.groups import Groups, make_groups
from pymc_gompertz.errors import warn

Checks = list[tuple[Callable[[Subject], Iterable[str]], Collection[str]]]

# Run once, on all the sites that have a weight.
OF_FIT: Checks = [
    (model.assumed_abundance, {INDEX, TREND, RED_LIST}),
    (model.fixed_level, {INDEX, TREND, RED_LIST}),
    (model.unexplained_trend, {RISK, SITE_RISK}),
    (model.exact_counts, {TREND, RED_LIST, RISK, SITE_RISK}),
    (detection.inseparable, {INDEX, TREND, RED_LIST, RISK, SITE_RISK}),
    (detection.observers_drift, {INDEX, TREND, RED_LIST, RISK, SITE_RISK}),
    (detection.covariate_moves_trend, {INDEX, TREND, RED_LIST}),
    (shocks.likely, {TREND, RED_LIST, RISK, SITE_RISK}),
    (gaps.never_counted, {INDEX, TREND, RED_LIST, RISK}),
    (gaps.badly_filled, {INDEX, TREND, RED_LIST}),
]
# Run on each group's total.
OF_TOTAL: Checks = [
    (species.added_up, {INDEX, TREND, RED_LIST, RISK}),
    (gaps.uncounted, {INDEX, TREND, RED_LIST}),
    (gaps.led_by_small_sites, {INDEX, TREND, RED_LIST}),
    (gaps.held_by_ceiling, {INDEX, TREND, RED_LIST}),
    (cycle.cycles, {TREND, RED_LIST}),
    (last_count.outlying, {TREND, RED_LIST, RISK}),
    (zeros.deciding, {INDEX, TREND, RED_LIST, RISK, SITE_RISK}),
]
_GROUPS_NAMED = 3


@dataclass
class Cautions:
    """The sentences that hold for every group, and those of each group by its label."""

    general: list[str] = field(default_factory=list)
    by_group: dict[Any, list[str]] = field(default_factory=dict)

    def of(self, label: Any) -> tuple[str, ...]:
        """Return all that bear on one group."""
        return (*self.general, *self.by_group.get(label, ()))

    def all(self) -> list[str]:
        """Return the general ones, and those of every group."""
        return [*self.general, *(x for found in self.by_group.values() for x in found)]

    def brief(self) -> list[str]:
        """Return the general ones and those of a few groups, and say how many groups have more."""
        own = [found for found in self.by_group.values() if found]
        said = [*self.general, *(x for found in own[:_GROUPS_NAMED] for x in found)]
        if more := len(own[_GROUPS_NAMED:]):
            said.append(f"There are cautions for {more:,} more of the groups or sites.")
        return said

    def warn(self) -> None:
        """Issue each of the `brief` ones as a warning."""
        for sentence in self.brief():
            warn(sentence)

    def given_with(self, table: pd.DataFrame) -> pd.DataFrame:
        """Warn, and return the table with all of them in its ``attrs``."""
        self.warn()
        table.attrs["cautions"] = self.all()
        return table


def find_cautions(whole: Subject, times: Sequence[slice] | None = None) -> Cautions:
    """Run the checks. Each group may have its own `times`."""
    noun = "Site" if whole.answer == SITE_RISK else "Group"
    groups, found = whole.groups, Cautions(_run(OF_FIT, whole))
    weighed = groups.weights.to_numpy() > 0
    for code, (label, sites) in enumerate(zip(groups.labels, groups.members, strict=True)):
        part = replace(whole, only=sites[weighed[sites]])
        if times is not None:
            part = replace(part, times=times[code])
        if np.any(part.seen):
            where = "" if groups.by is None else f"{noun} {quote(label)}: "
            found.by_group[label] = [where + x for x in _run(OF_TOTAL, part)]
    return found


def risk_cautions(fitted: AnyFit, groups: Groups | None = None) -> Cautions:
    """Run the checks for the future of some groups' totals or, by default, of each site."""
    data, answer = fitted.data, RISK
    if groups is None:
        groups = make_groups(data)
        if data.site is not None:
            groups, answer = replace(groups, by=pd.Series(data.site, dtype=object)), SITE_RISK
    counted = find_period(data, None, "period")
    return find_cautions(Subject(answer, fitted, groups, counted, years_in_step(data.time)))


def _run(checks: Checks, subject: Subject) -> list[str]:
    return [x for check, answers in checks if subject.answer in answers for x in check(subject)]
