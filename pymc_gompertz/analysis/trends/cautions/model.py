"""Checks of what the model assumes."""

from collections.abc import Iterator

from pymc_gompertz.analysis.trends.cautions.subject import Subject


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
