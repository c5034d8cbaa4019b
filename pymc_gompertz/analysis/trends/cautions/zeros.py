"""The check for zeros whose size the model must make up."""

from collections.abc import Iterator

import numpy as np

from pymc_gompertz._spelling import in_reader, spell
from pymc_gompertz.analysis.trends.cautions.subject import Subject

# Zeros of an index matter at a time if they stand for this share of the total. They decide the
# answer if they do so at one of its ends, or at this share of its times.
_OF_TOTAL, _OF_TIMES = 0.25, 0.2
# A run of zero counts is no bad luck if the other times lead one to expect so many animals in it.
_EXPECTED = 10


def deciding(subject: Subject) -> Iterator[str]:
    """Say so if the answer turns on how small a zero is."""
    if not np.any(subject.fitted.counts[subject.sites] == 0):
        return
    counted = np.flatnonzero(subject.seen.any(axis=0))
    used = counted[(subject.times.start <= counted) & (counted < subject.times.stop)]
    if len(used):
        check = _in_index if subject.fitted.data.kind == "index" else _in_counts
        yield from check(subject, used)


def _ends(subject: Subject, used: np.ndarray) -> list[np.ndarray]:
    """Return the times from each end that matters, inwards. Risk starts from the last alone."""
    return [used[::-1]] if subject.is_risk else [used[::-1], used]


def _in_index(subject: Subject, used: np.ndarray) -> Iterator[str]:
    matter = subject.rough.zeros > _OF_TOTAL
    at_end = any(matter[times[0]] for times in _ends(subject, used))
    if at_end or matter[used].mean() >= _OF_TIMES:
        yield (
            f"The rule for zeros decides this answer. The values have {_zeros_at(subject, matter)}"
            ", and a zero in an index is taken to mean only less than half its series' smallest "
            "other value. If the population was gone, or nearly so, the change and the risk are "
            "greater than stated. Fit the raw counts if you have them, or put the least value "
            f"that could be detected in place of 0. {_if_missing()}"
        )


def _if_missing() -> str:
    return f"If 0 means no survey, use {spell('missing', 0)}{in_reader()}."


def _zeros_at(subject: Subject, where: np.ndarray) -> str:
    at = np.flatnonzero(where)
    first, last = subject.label(at[0]), subject.label(at[-1])
    return (
        f"a zero in {last}"
        if len(at) == 1
        else f"zeros at {len(at):,} times from {first} to {last}"
    )


def _in_counts(subject: Subject, used: np.ndarray) -> Iterator[str]:
    animals = np.nansum(subject.fitted.counts[subject.sites], axis=0)
    counted = np.flatnonzero(subject.seen.any(axis=0))
    # Runs of zeros are numbered, each whole, so that every answer names the same one.
    runs = np.cumsum(animals[counted] > 0)
    ends = [times[0] for times in _ends(subject, used) if not animals[times[0]]]
    for number in sorted(set(runs[np.searchsorted(counted, ends)])):
        in_run = (runs == number) & (animals[counted] == 0)
        run, others = counted[in_run], counted[~in_run]
        if not len(others) or len(run) * np.median(animals[others]) >= _EXPECTED:
            first, last = subject.label(run[0]), subject.label(run[-1])
            yield (
                "Zeros decide this answer. Every count is 0 "
                f"{f'in {last}' if len(run) == 1 else f'from {first} to {last}'}, and the model's "
                "abundance is never 0. So how low it was then, and the size of any change or "
                "risk, come from the model more than from the counts. " + _if_missing()
            )
