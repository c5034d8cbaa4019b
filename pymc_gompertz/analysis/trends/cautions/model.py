"""Checks of what the model assumes."""

from collections.abc import Iterator

import numpy as np

from pymc_gompertz._spelling import advised_call
from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.analysis.trends.cautions.subject import Subject

# Real counts seldom err by more than this cv.
_LARGEST_ERROR = 0.3


def assumed_abundance(subject: Subject) -> Iterator[str]:
    """Say so if we chose which abundance a hand-written model means."""
    if assumption := subject.fitted.assumption():
        yield assumption


def unexplained_trend(subject: Subject) -> Iterator[str]:
    """Say so if the counts have a trend that the future of these dynamics will undo."""
    if problem := subject.fitted.trend_problem():
        yield problem


def fixed_level(subject: Subject) -> Iterator[str]:
    """Say so if the dynamics allow no trend."""
    if subject.fitted.level_is_fixed:
        yield (
            "These dynamics hold the population around one fixed level, which shrinks any real "
            "trend towards 0 and makes its interval too narrow. "
            + subject.fitted.how_to_allow_a_trend()
        )


def exact_counts(subject: Subject) -> Iterator[str]:
    """Say so if error in the counts could double the variance that the Poisson allows the total.

    A site's error is at most half the variance of its steps, beyond Poisson noise.
    """
    fitted = subject.fitted
    if not (isinstance(fitted, Fitted) and fitted.spec.family.wider):
        return
    poisson = extra = 0.0
    for site, weight in zip(subject.sites, subject.weights, strict=True):
        seen = ~np.isnan(fitted.counts[site])
        counts, effort = fitted.counts[site, seen] + 0.5, fitted.effort[site, seen]
        if len(counts) > 2:
            noise, size = np.mean(1 / counts), weight * np.mean(counts / effort)
            scatter = np.var(np.diff(np.log(counts / effort)), ddof=1) / 2 - noise
            poisson += size**2 / counts.mean()
            extra += size**2 * np.clip(scatter, 0, _LARGEST_ERROR**2)
    if extra > poisson:
        yield (
            "This fit takes the counts as exact, but for Poisson noise, so all their scatter "
            "passes for real change. Real counts err by 10% to 30%, and this answer may then be "
            f"far too sure. Use {advised_call()}, which allows for counting error."
        )
