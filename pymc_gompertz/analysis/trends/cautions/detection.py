"""Checks for a change in the counting that could pass for a change in the population."""

from collections.abc import Iterator

import numpy as np

from pymc_gompertz._spelling import in_reader, spell
from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.analysis.trends.cautions.subject import Subject
from pymc_gompertz.data.cells import quote
from pymc_gompertz.data.tables.words import names_method
from pymc_gompertz.inference.entanglement import entanglement_problems

# A change over the period that matters, in logs, and how sure we must be of its direction.
_LEAST, _SURE = np.log(1.1), 0.9
# A slope of the observers' effects that chance gives about once in 100, in standard errors.
_UNLIKELY = 2.5
# A smaller variance of the mean score would be lost in Monte Carlo error.
_LEAST_VARIANCE = 0.2
_DRAWS = 400


def inseparable(subject: Subject) -> Iterator[str]:
    """Name the detection effects that no two counts of one time can show."""
    if isinstance(subject.fitted, Fitted):
        yield from entanglement_problems(subject.fitted.spec)


def observers_drift(subject: Subject) -> Iterator[str]:
    """Say so if later observers count more, or fewer, than earlier ones.

    Under the model, the slope of a draw of their effects on their times is a standard normal score.
    So the mean score has a variance of 1, less that between draws.
    """
    fitted = subject.fitted
    if not (isinstance(fitted, Fitted) and (detection := fitted.spec.detection)):
        return
    if len(detection.observers) < 3:
        return
    time = fitted.spec.visits.cell % fitted.data.n_times
    when = np.bincount(detection.observer, time) / np.bincount(detection.observer)
    if not (size := np.linalg.norm(when - when.mean())):
        return
    along = fitted.values("observer_effect") @ (when - when.mean()) / size
    scores = along / fitted.values("observer_sd")
    score = scores.mean() / np.sqrt(max(1 - scores.var(), _LEAST_VARIANCE))
    if abs(score) > _UNLIKELY:
        yield (
            f"Later observers count {'more' if score > 0 else 'fewer'} than earlier ones. The "
            "model expects no such drift, so it leaves part of that in the trend. Give "
            f"{spell('detection')} a column that says which observers are the newer kind."
        )


def covariate_moves_trend(subject: Subject) -> Iterator[str]:
    """Name the covariates that count as real change, and may describe the counting."""
    if not (isinstance(fitted := subject.fitted, Fitted) and fitted.data.covariate_names):
        return
    remedy = (
        "If it describes how the counts were made, and not the population, give it as "
        f"{spell('detection')}{in_reader()} instead."
    )
    if fitted.spec.design.on_growth:
        for name in filter(names_method, fitted.data.covariate_names):
            yield f"Covariate {quote(name)} acts on the population's growth. {remedy}"
        return
    past = fitted.covariates[subject.sites, subject.times]
    if (n_times := past.shape[1]) < 2:
        return
    slopes = np.polyfit(np.arange(n_times), past.mean(axis=0), 1)[0]
    changes = fitted.about(_DRAWS).values("coef") * slopes * (n_times - 1)
    for name, change in zip(fitted.data.covariate_names, changes.T, strict=True):
        median = np.median(change)
        if abs(median) > _LEAST and np.mean(change * median > 0) > _SURE:
            yield (
                f"Covariate {quote(name)} changes over these times, and its effect, about "
                f"{np.expm1(median):+,.0%}, is counted as real change in abundance. {remedy}"
            )
