"""When a total says more about the model than about the counts."""

from collections.abc import Iterator

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.analysis.trends.periods import span
from pymc_gompertz.analysis.trends.totals import TotalDraws
from pymc_gompertz.data.cells import listing, quote
from pymc_gompertz.errors import warn

# Shares of a total that lie at site-times without a count: enough to need a year effect, and most.
_SOME, _MOST = 0.2, 2 / 3
_GROUPS_NAMED = 3
# It takes so many sites for a group to have a trend of its own, beyond that of each site.
FEWEST_IN_GROUP = 3


def warn_of(totals: TotalDraws, times: slice, base: slice | None = None) -> None:
    """Warn of what would mislead in the totals over some `times`, and in any `base`."""
    fitted, groups = totals.fitted, totals.groups
    seen, weighed = ~np.isnan(fitted.counts), groups.weights.to_numpy() > 0
    if fitted.level_is_fixed:
        warn(
            "These dynamics hold the population around one fixed level, which shrinks any real "
            "trend towards 0 and makes its interval too narrow. " + fitted.how_to_allow_a_trend()
        )
    if (never := weighed & ~seen.any(axis=1)).any():
        assert fitted.data.site is not None
        warn(
            f"Site {listing(map(quote, fitted.data.site[never]), 5)} has no count, so its part in "
            "the total is a guess. Leave it out, or give it a weight of 0."
        )
    # The log of each site's part in its total.
    with np.errstate(divide="ignore"):
        parts = totals.typical + np.log(groups.weights.to_numpy())[:, None]
    found, codes, share = [], groups.codes, _imputed(parts[:, times], seen[:, times])
    if fitted.has_year_effect is not None and len(seen) > 1 and share > _SOME:
        gaps = f"{share:.0%} of the total is at sites and times without a count, and this fit fills"
        if not fitted.has_year_effect:
            warn(
                f"{gaps} them in without regard to what other sites did at the time. That can bend "
                f"the index and the trend. Fit with {spell('year_effect', True)}."
            )
        if FEWEST_IN_GROUP <= np.bincount(codes[codes >= 0]).max() < len(seen):
            warn(
                f"{gaps} them in from the sites of every group. Groups that differ in trend will "
                "seem more alike than they are. To compare them, fit each group alone, as the "
                "trend command does with a file of counts."
            )
    for code, label in enumerate(groups.labels):
        sites = np.flatnonzero((codes == code) & weighed)
        where = "" if groups.by is None else f"Group {quote(label)}: "
        found += [where + x for x in _of_group(totals, sites, parts[sites], times, base)]
    for problem in found[:_GROUPS_NAMED]:
        warn(problem)
    if more := len(found[_GROUPS_NAMED:]):
        warn(f"There are {more:,} more such warnings about sites and times without counts.")


def _shares(parts: np.ndarray) -> np.ndarray:
    return np.exp(parts - np.logaddexp.reduce(parts, axis=0))


def _imputed(parts: np.ndarray, seen: np.ndarray) -> float:
    return float(np.mean(np.sum(_shares(parts) * ~seen, axis=0)))


def _of_group(
    totals: TotalDraws, sites: np.ndarray, parts: np.ndarray, times: slice, base: slice | None
) -> Iterator[str]:
    data, seen = totals.fitted.data, ~np.isnan(totals.fitted.counts[sites])
    if not seen.any():
        return
    # From each site's first count to its last.
    watched = (seen.cumsum(axis=1) > 0) & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    counted = np.flatnonzero(seen.any(axis=0))
    for name, used in (("base", base), ("period", times)):
        if used and (used.start < counted[0] or used.stop > counted[-1] + 1):
            yield (
                f"The counts run {span(data.time[counted])}, and the {name} reaches beyond them. "
                "Abundance there is the model's extrapolation."
            )
            return
    if (share := _imputed(parts[:, times], seen[:, times])) > _MOST:
        yield f"{share:.0%} of the total was not counted, so the answer rests mostly on the model."
    ends = [times.start, times.stop - 1, *([base.start] if base else [])]
    guessed = (_shares(parts) * ~watched)[:, ends]
    if data.site is not None and guessed.max() > 0.5:
        site, end = np.unravel_index(guessed.argmax(), guessed.shape)
        yield (
            f"Site {quote(data.site[sites[site]])} makes up {guessed.max():.0%} of the total at "
            f"{quote(data.time[ends[end]])}, before its first count or after its last. Choose "
            "times when it was counted, or give it a weight of 0."
        )
