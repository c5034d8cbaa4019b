"""How much of z a fit keeps, and whether the draws will fit in memory."""

from dataclasses import dataclass

import numpy as np

from pymc_gompertz._memory import check_room
from pymc_gompertz._spelling import spell
from pymc_gompertz.data.totals.groups import Groups

# A chain's own arrays, and the numbers kept for a site in each draw.
_CHAIN_BYTES_PER_CELL = 200
_NUMBERS_PER_SITE = 12


@dataclass(frozen=True)
class Keep:
    """Keep z at every `thin`-th draw or, if `summary`, only its mean and sd.

    In either case, keep every draw of the `totals` of exp z.
    """

    summary: bool = False
    thin: int = 1
    totals: Groups | None = None

    @property
    def everything(self) -> bool:
        """Whether every draw of z is kept."""
        return self.thin == 1 and not self.summary

    @property
    def n_totals(self) -> int:
        """The number of totals kept."""
        return 0 if self.totals is None or self.everything else len(self.totals.labels)

    def n_kept(self, draws: int) -> int:
        """Return how many of a chain's draws of z are kept."""
        return 0 if self.summary else -(-draws // self.thin)


def lengthened(array: np.ndarray, draws: int) -> np.ndarray:
    """Return a copy of (chain, draw, ...) with room for so many draws."""
    longer = np.empty((len(array), draws, *array.shape[2:]))
    longer[:, : array.shape[1]] = array
    return longer


class LatentStore:
    """Reduces blocks of draws of z, of shape (chain, draw, ..., time), as they come."""

    def __init__(self, keep: Keep, chains: int, grid: tuple[int, ...]) -> None:
        self._keep = keep
        self._kept = np.empty((chains, 0, *grid))
        self._last = np.empty((chains, 0, *grid[:-1]))
        self._totals = np.empty((chains, 0, keep.n_totals, grid[-1]))
        # One tuple, so that an interrupt cannot leave it half updated.
        self._moments = (0, np.zeros(grid), np.zeros(grid))

    def make_room(self, draws: int) -> None:
        """Allow for so many draws of each chain in all."""
        self._kept = lengthened(self._kept, self._keep.n_kept(draws))
        self._last, self._totals = lengthened(self._last, draws), lengthened(self._totals, draws)

    def add(self, start: int, z: np.ndarray, limited: np.ndarray) -> None:
        """Take in the draws from number `start` on. Totals are of those `limited` by a ceiling."""
        stop, keep = start + z.shape[1], self._keep
        self._last[:, start:stop] = z[..., -1]
        if keep.totals is not None:
            for chain, paths in enumerate(limited):
                self._totals[chain, start:stop] = keep.totals.add_up(paths)
        if not keep.summary:
            self._kept[:, keep.n_kept(start) : keep.n_kept(stop)] = z[
                :, -start % keep.thin :: keep.thin
            ]
        n, mean, squares = self._moments
        added, change = z.shape[0] * z.shape[1], z.mean(axis=(0, 1)) - mean
        squares = squares + added * (z.var(axis=(0, 1)) + change**2 * n / (n + added))
        self._moments = (n + added, mean + change * added / (n + added), squares)

    def result(self, draws: int) -> dict[str, np.ndarray]:
        """Return `z_last`, `z_mean`, `z_sd` any thinned `z` and any `total`, up to `draws`."""
        n, mean, squares = self._moments
        found = {"z_last": self._last[:, :draws], "z_mean": mean, "z_sd": np.sqrt(squares / n)}
        if not self._keep.summary:
            found["z"] = self._kept[:, : self._keep.n_kept(draws)]
        if self._keep.n_totals:
            found["total"] = self._totals[:, :draws]
        return found


def fit_bytes(keep: Keep, chains: int, draws: int, n_sites: int, n_times: int) -> tuple[int, int]:
    """Return the memory that a fit needs for z, and for all else."""
    cells = n_sites * n_times
    rest = chains * (_CHAIN_BYTES_PER_CELL * cells + 8 * draws * _NUMBERS_PER_SITE * n_sites)
    rest += 8 * chains * draws * keep.n_totals * n_times
    return 8 * chains * keep.n_kept(draws) * cells, rest


def check_memory(keep: Keep | None, *sizes: int) -> None:
    """Refuse a fit of `fit_bytes`'s sizes that would not fit. Without `keep`, all of z is held."""
    for_z, rest = fit_bytes(keep or Keep(), *map(int, sizes))

    def remedy(room: float) -> str:
        if not (keep and rest < room):
            return "Use fewer draws or chains."
        return (
            f"z takes {for_z / 1000000000.0:,.1f} GB of it. Pass {spell('keep_z', 'summary')} to "
            "keep only its mean, sd and last time, thin it with thin_z, or use fewer draws."
        )

    check_room(for_z + rest, "These draws", remedy)
