"""The check that names a fit's likely shocks."""

from collections.abc import Iterator

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.analysis.shocks import likely_shocks
from pymc_gompertz.analysis.trends.cautions.subject import Subject
from pymc_gompertz.analysis.trends.words import chance

_MOST_NAMED = 4


def likely(subject: Subject) -> Iterator[str]:
    """Give the time and the size of each likely shock among the times that the answer uses."""
    times = subject.times
    found = [x for x in likely_shocks(subject.fitted) if times.start < x.after < times.stop]
    whose = "Abundance" if subject.fitted.data.site is None else "Across the sites, abundance"
    for shock in sorted(sorted(found, key=lambda x: -abs(x.change))[:_MOST_NAMED]):
        when, ratio = f"in {subject.label(shock.after)}", np.exp(shock.change)
        if shock.after > shock.before + 1:
            when = f"between {subject.label(shock.before)} and {subject.label(shock.after)}"
        size = f"rose by {ratio - 1:,.0%}" if ratio > 1 else f"fell by {min(1 - ratio, 0.99):.0%}"
        yield (
            f"{whose} {size} {when}, which was probably a sudden shock and no part of a steady "
            f"trend: the chance is {chance(shock.probability)}. A change in how the counts were "
            "made would look the same, so check that there was none, or name it with "
            f"{spell('detection')}."
        )
