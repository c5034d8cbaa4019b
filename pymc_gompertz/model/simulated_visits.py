"""The visits of a simulated survey, and their counts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.data.arrays import named_covariates
from pymc_gompertz.data.convert import to_survey
from pymc_gompertz.data.counts import from_survey
from pymc_gompertz.data.gridding.by_visit import sum_visits
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.errors import DataError, ModelError
from pymc_gompertz.model.covariates import read_coef
from pymc_gompertz.model.detection import DETECTION, OBSERVER_EFFECT, OBSERVER_SD, make_detection


def plan_visits(survey: Survey, detection: Any, observer: Any) -> Survey:
    """Give a survey the visits that `simulate`'s options describe."""
    given: dict[Any, Any] = named_covariates(detection, survey.counts.shape)
    given |= {} if observer is None else {None: observer}
    arrays = [
        np.asarray(x) if np.ndim(x) == 3 else np.asarray(x)[..., None] for x in given.values()
    ]
    cells = np.arange(survey.counts.size).reshape(*survey.counts.shape, 1)
    try:
        cell, *columns = (x.ravel() for x in np.broadcast_arrays(cells, *arrays))
    except ValueError:
        raise DataError(
            f"detection and observer must broadcast against site x time, {survey.counts.shape}, or "
            "be arrays of site x time x visit."
        ) from None
    site, time = np.divmod(cell, len(survey.time))
    missed = np.any([pd.isna(x) for x in columns], axis=0)
    flat = dict(zip(given, columns, strict=True))
    made = to_survey(
        np.where(missed, np.nan, survey.counts.flat[cell]),
        time,
        site if len(survey.counts) > 1 else None,
        None if survey.effort is None else survey.effort.flat[cell],
        observer=flat.pop(None, None),
        detection=flat or None,
    )
    return survey._replace(visits=made.visits)


def count_visits(
    survey: Survey,
    abundance: np.ndarray,
    effects: Any,
    observer_sd: float | None,
    draw: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> Survey:
    """Fill in the counts of planned visits. `draw` takes their means and their sites."""
    visits, detection = survey.visits, make_detection(from_survey(survey))
    assert visits is not None and detection is not None
    labels = tuple(term.label for term in detection.terms)
    values = {DETECTION.name: read_coef(effects, labels, "detection_effects", "detection term")}
    if (observer_sd is None) != (visits.observer is None):
        raise ModelError("observer and observer_sd go together. Give both or neither.")
    sd = replace(OBSERVER_SD, edges={0.0: ""}).check(observer_sd or 0.0, edges=True, by_site=False)
    values[OBSERVER_EFFECT.name] = sd * rng.standard_normal(len(detection.observers))
    mean = abundance.flat[visits.cell] * visits.effort * np.exp(detection.effect(values))
    visits = visits._replace(counts=draw(mean, visits.cell // len(survey.time)))
    counts, effort, _ = sum_visits(visits, abundance.shape, has_effort=survey.effort is not None)
    return survey._replace(counts=counts, effort=effort, visits=visits)
