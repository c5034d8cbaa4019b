"""Checks for a total that says more about the model than about the counts."""

from collections.abc import Iterator

import numpy as np

from pymc_gompertz._spelling import advised_call, spell
from pymc_gompertz.analysis.trends.cautions.subject import Subject
from pymc_gompertz.analysis.trends.periods import span
from pymc_gompertz.data.cells import listing, quote

# Shares of a total that lie at site-times without a count: enough to need a year effect, and most.
_SOME, _MOST = 0.2, 2 / 3
# It takes so many sites for a group to have a trend of its own, beyond that of each site.
FEWEST_IN_GROUP = 3


def never_counted(subject: Subject) -> Iterator[str]:
    """Name the sites that are in the total and have no count."""
    if len(never := subject.sites[~subject.seen.any(axis=1)]):
        sites = subject.fitted.data.site
        assert sites is not None
        yield (
            f"Site {listing(map(quote, sites[never]), 5)} has no count, so its part in "
            "the total is a guess. Leave it out, or give it a weight of 0."
        )


def badly_filled(subject: Subject) -> Iterator[str]:
    """Say so if there are many gaps, and the way in which the fit fills them bends the answer."""
    fitted, codes = subject.fitted, subject.groups.codes
    if fitted.has_year_effect is None or len(codes) == 1 or (share := _imputed(subject)) <= _SOME:
        return
    gaps = f"{share:.0%} of the total is at sites and times without a count, and this fit fills"
    if not fitted.has_year_effect:
        yield (
            f"{gaps} them in without regard to what other sites did at the time. That can bend "
            f"the index and the trend. Use {advised_call()}, or fit with "
            f"{spell('year_effect', True)}."
        )
    if FEWEST_IN_GROUP <= np.bincount(codes[codes >= 0]).max() < len(codes):
        yield (
            f"{gaps} them in from the sites of every group. Groups that differ in trend will "
            "seem more alike than they are. To compare them, fit each group alone, as the "
            "trend command does with a file of counts."
        )


def uncounted(subject: Subject) -> Iterator[str]:
    """Say so if most of a total, or one of its ends, was not counted."""
    data, seen, times, base = subject.fitted.data, subject.seen, subject.times, subject.base
    counted = np.flatnonzero(seen.any(axis=0))
    for name, used in (("base", base), ("period", times)):
        if used and (used.start < counted[0] or used.stop > counted[-1] + 1):
            yield (
                f"The counts run {span(data.time[counted])}, and the {name} reaches beyond them. "
                "Abundance there is the model's extrapolation."
            )
            return
    if (share := _imputed(subject)) > _MOST:
        yield f"{share:.0%} of the total was not counted, so the answer rests mostly on the model."
    # From each site's first count to its last.
    watched = (seen.cumsum(axis=1) > 0) & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    ends = [times.start, times.stop - 1, *([base.start] if base else [])]
    guessed = (_shares(subject) * ~watched)[:, ends]
    if data.site is not None and guessed.max() > 0.5:
        site, end = np.unravel_index(guessed.argmax(), guessed.shape)
        yield (
            f"Site {quote(data.site[subject.sites[site]])} makes up {guessed.max():.0%} of the "
            f"total at {quote(data.time[ends[end]])}, before its first count or after its last. "
            "Choose times when it was counted, or give it a weight of 0."
        )


def _shares(subject: Subject) -> np.ndarray:
    """Return each site's share of the total, (site, time)."""
    assert subject.typical is not None
    parts = subject.typical[subject.sites] + np.log(subject.weights)[:, None]
    return np.exp(parts - np.logaddexp.reduce(parts, axis=0))


def _imputed(subject: Subject) -> float:
    return float(np.mean(np.sum(_shares(subject) * ~subject.seen, axis=0)[subject.times]))
