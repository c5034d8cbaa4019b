"""Checks for a total that says more about the model than about the counts."""

from collections.abc import Iterator

import numpy as np

from pymc_gompertz._spelling import advised_call, spell
from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.analysis.trends.cautions.subject import Subject
from pymc_gompertz.analysis.trends.periods import span
from pymc_gompertz.data.cells import listing, quote
from pymc_gompertz.model.ceiling import has_ceiling

# Shares of a total that lie at site-times without a count: enough to need a year effect, and most.
_SOME, _MOST = 0.2, 2 / 3
# Sites with under this share of a total are no guide to it; and a departure that matters, in logs.
_LITTLE, _FAR = 0.1, -np.log(0.7)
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


def led_by_small_sites(subject: Subject) -> Iterator[str]:
    """Say so if a total rises or falls far at times when only its small sites were counted."""
    if not subject.fitted.has_year_effect:
        return
    counted = np.sum(_shares(subject) * subject.seen, axis=0)
    times, well = np.arange(len(counted)), counted >= _LITTLE
    if not well.any():  # `uncounted` has said so
        return
    logs = np.logaddexp.reduce(_log_parts(subject), axis=0)
    departure = (logs - np.interp(times, times[well], logs[well])) * (counted > 0)
    far = times[subject.times][np.abs(departure[subject.times]) > _FAR]
    if len(far):
        worst = departure[far[np.abs(departure[far]).argmax()]]
        yield (
            f"In {listing(map(subject.label, far), 6)}, the sites that were counted hold under "
            f"{_LITTLE:.0%} of the total. The model lets the others follow them, which puts the "
            f"total up to {abs(np.expm1(worst)):,.0%} {'above' if worst > 0 else 'below'} the "
            "course of the better-counted times. If those few went their own way, the answer is "
            "wrong. Compare it with that for a period without those times."
        )


def held_by_ceiling(subject: Subject) -> Iterator[str]:
    """Name the sites that only the ceiling keeps from swamping the total in their gaps."""
    fitted, times = subject.fitted, subject.times
    if not (isinstance(fitted, Fitted) and has_ceiling(fitted.spec)):
        return
    assert subject.typical is not None and subject.spread is not None
    ceiling = fitted.typical_ceiling
    reach = subject.typical[subject.sites] + 2 * subject.spread[subject.sites] > ceiling
    total = np.logaddexp.reduce(_log_parts(subject), axis=0)
    large = np.log(subject.weights / _LITTLE)[:, None] + ceiling > total
    held = (reach & large & ~subject.seen)[:, times].any(axis=1)
    if held.any():
        assert fitted.data.site is not None
        largest_first = np.argsort(-_log_parts(subject).max(axis=1)[held])
        names = listing(map(quote, fitted.data.site[subject.sites[held][largest_first]]), 5)
        yield (
            f"The counts set almost no limit to abundance in the gaps of site {names}. The "
            "intervals assume at most twice what the largest site has held. For a surer answer "
            "about the other sites, give these a weight of 0."
        )


def _log_parts(subject: Subject) -> np.ndarray:
    assert subject.typical is not None
    return subject.typical[subject.sites] + np.log(subject.weights)[:, None]


def _shares(subject: Subject) -> np.ndarray:
    """Return each site's share of the total, (site, time)."""
    parts = _log_parts(subject)
    return np.exp(parts - np.logaddexp.reduce(parts, axis=0))


def _imputed(subject: Subject) -> float:
    return float(np.mean(np.sum(_shares(subject) * ~subject.seen, axis=0)[subject.times]))
