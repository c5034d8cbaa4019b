"""Whether the mix of months, or of methods, shifted over the years by more than chance."""

from typing import NamedTuple

import numpy as np

# A shift matters if it moves this share of the visits to other categories.
_LEAST_SHIFT = 0.1
# Either test will do: no more than 1 in 100 shuffles of the times gives so sharp a shift, or it
# is this many standard errors, which catches one that is too recent for shuffles to show.
_SHUFFLES, _LEVEL, _ERRORS = 999, 0.01, 4.5
_MOST_PERIODS = 60


class Shift(NamedTuple):
    """The position of the first time after a shift, and the category that shows it best."""

    time: int
    category: int


def find_shift(
    codes: np.ndarray, sites: np.ndarray, times: np.ndarray, *, lasting: bool = False
) -> Shift | None:
    """Return the sharpest shift in the visits' categories, if it is real and could matter.

    Each site is compared with itself, so sites that join or leave make no shift. With `lasting`,
    it is enough that most of the sites which ever changed did so once and for good.
    """
    n_times = int(times.max()) + 1
    cells, cell = np.unique(sites * n_times + times, return_inverse=True)
    site = np.unique(cells // n_times, return_inverse=True)[1]
    distinct, rank = np.unique(cells % n_times, return_inverse=True)
    period = rank * min(len(distinct), _MOST_PERIODS) // len(distinct)
    visits, at_site = np.bincount(cell), np.bincount(site)
    same_site = site[1:] == site[:-1]
    sums, noise = [], []
    changed, for_good = np.zeros((2, len(at_site)), dtype=bool)
    for category in range(codes.max() + 1):
        share = np.bincount(cell, codes == category) / visits
        excess = share - (np.bincount(site, share) / at_site)[site]
        sums.append(np.bincount(period, excess))
        noise.append(excess @ excess / max(len(cells) - len(at_site), 1))
        switches = np.bincount(site[1:], np.diff(share > 0) & same_site, len(at_site))
        changed |= switches > 0
        for_good |= switches == 1
    if max(noise) < 1e-12:
        return None
    totals, sizes = np.column_stack(sums), np.bincount(period)
    explained = _explained(totals, sizes)
    split = int(np.argmax(explained.sum(axis=1).round(9)))
    before = sizes[: split + 1].sum()
    gaps = np.abs(totals[: split + 1].sum(axis=0)) * len(cells) / (before * (len(cells) - before))
    if not (lasting and 2 * for_good.sum() > changed.sum()) and (
        gaps.sum() / 2 < _LEAST_SHIFT or not _beyond_chance(totals, sizes, np.array(noise))
    ):
        return None
    return Shift(int(distinct[rank[period > split].min()]), int(np.argmax(gaps.round(9))))


def _explained(totals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the sum of squares between the two sides of each split, (..., split, category)."""
    before, n = sizes.cumsum(axis=-1)[..., :-1, None], sizes.sum(axis=-1)[..., None, None]
    return totals.cumsum(axis=-2)[..., :-1, :] ** 2 * n / (before * (n - before))


def _beyond_chance(totals: np.ndarray, sizes: np.ndarray, noise: np.ndarray) -> bool:
    explained, n = _explained(totals, sizes), len(sizes)
    # Sites often miss a visit together, so the scatter among times may exceed that among cells.
    scatter = ((totals**2 / sizes[:, None]).sum(axis=0) - explained) / max(n - 2, 1)
    if (explained > _ERRORS**2 * np.maximum(scatter, noise + 1e-12))[1:-1].any():
        return True
    orders = np.random.default_rng(0).random((_SHUFFLES, n)).argsort(axis=1)
    shuffled = _explained(totals[orders], sizes[orders]).sum(axis=-1).max(axis=-1)
    return bool(np.mean(shuffled >= explained.sum(axis=-1).max() * (1 - 1e-9)) <= _LEVEL)
