"""The series of a batch, made one at a time, and their identities."""

import hashlib
import json
import secrets
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import batch_call
from pymc_gompertz.data.cells import text_of, tidy
from pymc_gompertz.data.circumstances import as_floats
from pymc_gompertz.data.convert import to_survey
from pymc_gompertz.data.counts import (
    CountData,
    as_count_data,
    as_survey,
    from_survey,
    has_detection,
    visits_of,
)
from pymc_gompertz.data.limits import MAX_COUNT
from pymc_gompertz.data.reader import read_survey
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.tables.roles import Names
from pymc_gompertz.errors import DataError, check_whole
from pymc_gompertz.model import ANY_FAMILY
from pymc_gompertz.model.families import find_family


class Batch(NamedTuple):
    """Labels, and a function from a position to that series or to why it cannot be used."""

    labels: list[int | str]
    get: Callable[[int], CountData | str]


def as_batch(data: Any, family: str, **reading: Any) -> Batch:
    """Split several sites, or take a dict or a list of separate series.

    `reading` holds any options of `read_counts`, for a DataFrame.
    """
    kind = "index" if family == ANY_FAMILY else find_family(family).kind
    finish = _counts_if_whole if family == ANY_FAMILY else lambda series: series
    if reading:
        if not isinstance(data, pd.DataFrame):
            raise DataError(
                f"{' and '.join(reading)} can be given only with a DataFrame. For a file, give "
                "such options to read_counts, and pass on what it returns."
            )
        columns = {name: reading.pop(name, None) for name in ("detection", "observer")}
        data = read_survey(data, Names(kind=kind, **columns), by_series=True, **reading)
    if isinstance(data, list | tuple) and not any(map(pd.api.types.is_scalar, data)):
        data = dict(enumerate(data))
    if isinstance(data, Mapping):
        return _from_mapping(data, kind, finish)
    if isinstance(data, CountData):
        data = as_survey(data)
    survey = data if isinstance(data, Survey) else to_survey(data, by_series=True, kind=kind)
    labels = [0] if survey.site is None else survey.site.tolist()
    return Batch(labels, lambda k: survey.faults.get(k) or finish(from_survey(survey.series(k))))


def fingerprint(batch: Batch) -> str:
    """Return a hash of all the labels and data, whatever their order."""
    digests = []
    times, written = None, ""
    for k, label in enumerate(batch.labels):
        digest, series = hashlib.sha256(f"{label}\0".encode()), batch.get(k)
        if isinstance(series, CountData):
            if series.time is not times:
                times, written = series.time, "\0".join(map(text_of, series.time))
            digest.update("\0".join([written, *series.covariate_names]).encode())
            for array in (series.counts, series.effort, series.covariates):
                digest.update(_bytes(array))
            if series.kind != "count":
                digest.update(b"index" if series.se is None else _bytes(series.se))
            digest.update(_visit_bytes(series))
        digests.append(digest.digest())
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()


def seed_and_entropy(random_seed: int | np.random.Generator | None) -> tuple[int | None, int]:
    """Return the seed as a journal keeps it, and the entropy from which every fit is seeded."""
    if random_seed is None:
        return None, secrets.randbits(128)
    if isinstance(random_seed, np.random.Generator):
        random_seed = int(random_seed.integers(2**63))
    seed = check_whole("random_seed", random_seed, 0)
    return seed, seed


def on_own_step(series: CountData) -> tuple[CountData, float]:
    """Return a series as it would be read alone, and how many of its former steps make one."""
    alone = from_survey(as_survey(series).alone())
    counted = np.flatnonzero(series.observed)
    return alone, np.ptp(counted) / (alone.n_times - 1) if len(counted) >= 3 else 1.0


def generator_for(series: CountData, entropy: int, name: str = "") -> np.random.Generator:
    """Return a generator that depends on the batch's seed, these data and any `name` alone."""
    own = _bytes(series.counts[series.observed]) + _visit_bytes(series) + name.encode()
    digest = hashlib.sha256(own).digest()
    return np.random.default_rng([entropy, int.from_bytes(digest[:16])])


def _bytes(array: np.ndarray) -> bytes:
    """Return the same bytes on every machine, which NaN's own would not be."""
    return np.where(np.isnan(array), np.inf, array).astype("<f8").tobytes()


def _visit_bytes(series: CountData) -> bytes:
    """Return nothing for plain counts. Categories that only other series have play no part."""
    if not has_detection(series):
        return b""
    visits = visits_of(series)
    arrays = [
        visits.cell,
        visits.counts,
        visits.effort,
        *([] if visits.se is None else [visits.se]),
    ]
    names: list[Any] = []
    for name, values in (*visits.detection.items(), (None, visits.observer)):
        if isinstance(values, pd.Categorical):
            used = values.remove_unused_categories()
            names.append([name, list(used.categories), bool(used.ordered)])
            arrays.append(as_floats(used))
        elif values is not None:
            names.append(name)
            arrays.append(values)
    return json.dumps(names).encode() + b"".join(map(_bytes, arrays))


def _counts_if_whole(series: CountData) -> CountData:
    survey, values = as_survey(series), visits_of(series).counts
    if (values % 1).any() or (values > MAX_COUNT).any() or np.any(series.se):
        return series
    visits = survey.visits and survey.visits._replace(se=None)
    return from_survey(survey._replace(kind="count", se=None, visits=visits))


def _from_mapping(
    data: Mapping[Any, Any], kind: str, finish: Callable[[CountData], CountData]
) -> Batch:
    labels: list[int | str] = [
        int(key) if isinstance(key, int | np.integer) else text_of(tidy(key)) for key in data
    ]
    if not 0 < len(set(map(str, labels))) == len(labels):
        raise DataError(f"{batch_call()} needs at least one series, and a different name for each.")
    values = list(data.values())

    def get(k: int) -> CountData | str:
        # A CountData says for itself what kind it is.
        if not isinstance(series := values[k], CountData):
            try:
                series = finish(as_count_data(series, fittable=False, kind=kind))
            except DataError as error:
                return str(error)
        return series if series.site is None else "This entry holds several sites, not one series."

    return Batch(labels, get)
