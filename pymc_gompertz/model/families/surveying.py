"""Between a `CountData` and a family: what was observed, and what would be."""

from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz._spelling import spell
from pymc_gompertz.data.counts import CountData, as_count_data, has_detection, visits_of
from pymc_gompertz.data.measurements import detection_limits
from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.model import DEFAULT_FAMILY, INDEX_FAMILY
from pymc_gompertz.model.families import Family, find_family


def pair_with_family(
    data: Any, name: str | None, *, fittable: bool = True
) -> tuple[CountData, Family]:
    """Return the data as the family takes them, and the family. Unnamed, it suits their kind."""
    is_index = isinstance(data, CountData) and data.kind == "index"
    if name is None:
        name = INDEX_FAMILY if is_index else DEFAULT_FAMILY
    family = find_family(name)
    if is_index and family.kind != "index":
        raise ModelError(
            f"These data are an index, and the {family.label} family is for raw counts. Use fit or "
            f"mle with {spell('family', INDEX_FAMILY)}, or read them with {spell('kind', 'count')} "
            "if they are."
        )
    return as_count_data(data, fittable=fittable, kind=family.kind), family


class Protocol(NamedTuple):
    """How values are recorded, beside their family. Arrays broadcast against the counts.

    `limit` is what a zero of an index lies below, and None for counts. `floor` is the same at
    sites that have a zero, and 0 at others. `variance` is the known part of k.
    """

    limit: np.ndarray | None
    floor: Any
    variance: Any

    @classmethod
    def of(cls, data: CountData) -> "Protocol":
        """Return that of some data."""
        if data.kind == "count":
            return cls(None, 0.0, 0.0)
        least, variance = data.counts, 0.0 if data.se is None else data.se**2
        has_zero = data.counts == 0
        if has_detection(data):  # the sums say nothing of single values
            visits, least = visits_of(data), np.full(data.counts.shape, np.inf)
            np.minimum.at(
                least.ravel(), visits.cell, np.where(visits.counts, visits.counts, np.inf)
            )
            has_zero.flat[visits.cell[visits.counts == 0]] = True
            if visits.se is not None:
                variance = np.zeros(least.shape)
                np.maximum.at(variance.ravel(), visits.cell, visits.se**2)
        limit = detection_limits(least)
        return cls(limit, limit * has_zero.any(axis=-1, keepdims=True), variance)

    @classmethod
    def of_visits(cls, data: CountData) -> "Protocol":
        """Return that of some data, with an entry for each visit."""
        by_site = cls.of(data)
        if by_site.limit is None:
            return by_site
        visits = visits_of(data)
        limit, floor = (
            np.ravel(x)[visits.cell // data.n_times] for x in (by_site.limit, by_site.floor)
        )
        return cls(limit, floor, 0.0 if visits.se is None else visits.se**2)

    def at_site(self, site: int) -> "Protocol":
        """Return that of one site."""
        fields: tuple[Any, ...] = self
        return Protocol(*(x[site] if np.ndim(x) == 2 else x for x in fields))

    def in_future(self) -> "Protocol":
        """Return that of surveys to come, each with its site's median standard error."""
        if not np.ndim(self.variance):
            return self
        known = np.ma.masked_equal(self.variance, 0.0)
        return self._replace(variance=np.ma.filled(np.ma.median(known, -1, keepdims=True), 0.0))

    def observations(self, counts: np.ndarray) -> Observations:
        """Return values as the engines take them."""
        if self.limit is None:
            return Observations.of_counts(counts)
        return Observations.of_index(counts, self.limit, self.variance)

    def logs(self, counts: np.ndarray, effort: np.ndarray) -> np.ndarray:
        """Return a rough log abundance for each value, finite for a zero too."""
        if self.limit is None:
            return np.log((counts + 0.5) / effort)
        return np.log(np.where(counts == 0, self.limit, counts) / effort)

    def draw(self, family: Family, mean: Any, k: Any, rng: np.random.Generator) -> np.ndarray:
        """Draw what a survey would record."""
        values = family.draw(mean, k + self.variance, rng)
        return values if self.limit is None else np.where(values < self.floor, 0.0, values)


def observations_of(data: CountData) -> Observations:
    """Return the data as the engines take them."""
    return Protocol.of(data).observations(data.counts)


def rough_logs(data: CountData) -> np.ndarray:
    """Return a rough log abundance for each of the data's values."""
    return Protocol.of(data).logs(data.counts, data.effort)


def least_variance(data: CountData) -> float:
    """Return the variance in log abundance that is lost in the counting, or in known errors."""
    if data.kind == "count":
        return 1 / (data.counts[data.observed].mean() + 0.5)
    return 1e-12 + (0.0 if data.se is None else float(np.median(data.se[data.observed])) ** 2)
