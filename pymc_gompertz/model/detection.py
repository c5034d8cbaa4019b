"""What acts on a count and not on abundance: the method, the month, the observer.

A visit's expected count is effort × abundance × exp(terms · δ + its observer's effect). Abundance
is therefore what an average observer would count at the baseline of every term. The observers'
effects are pooled, as in Link and Sauer (2002).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz.data.cells import quote
from pymc_gompertz.data.counts import CountData, as_survey, from_survey, has_detection, visits_of
from pymc_gompertz.data.visits import Visits
from pymc_gompertz.kernels.state import workspace
from pymc_gompertz.model.families.surveying import Protocol
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import LOG, Parameter
from pymc_gompertz.model.prior_forms import Direct

DETECTION = Parameter("detection", "effect on the log of the count, and not on abundance")
OBSERVER_EFFECT = Parameter("observer_effect", "the same of an observer, against an average one")
OBSERVER_SD = Parameter(
    "observer_sd", "how much observers differ: sd of their effects on the log count", link=LOG
)
# The dimension of each of the first two.
DIMS = {DETECTION.name: "term", OBSERVER_EFFECT.name: "observer"}


class Term(NamedTuple):
    """One effect of a detection column.

    `label` is such as ``method=drone``, `baseline` is the column's value at which it has no effect,
    and `contrast` says in words what it compares. Its prior is for a change of one `unit`.
    """

    column: str
    label: str
    baseline: str
    contrast: str
    unit: float = 1.0


@dataclass(frozen=True)
class Detection:
    """The terms and observers of some visits.

    Attributes
    ----------
    values
        Shape (visit, term); 0 at the baseline.
    guess
        A rough estimate of each term's effect.
    observers, observer
        Their names, if there are several, and the position of each visit's among those.
    """

    terms: tuple[Term, ...]
    values: np.ndarray
    guess: np.ndarray
    observers: tuple[str, ...]
    observer: np.ndarray

    @property
    def coords(self) -> dict[str, list[str]]:
        """The labels along those of the `DIMS` that it has."""
        labels = [term.label for term in self.terms], list(self.observers)
        return {dim: x for dim, x in zip(DIMS.values(), labels, strict=True) if x}

    def term_priors(self, settings: Any) -> list[Direct]:
        """Return the prior of each term's effect."""
        laws = (Law("Normal", (0.0, settings.coef_sd / term.unit)) for term in self.terms)
        return [Direct(DETECTION, law) for law in laws]

    def spread_priors(self, settings: Any) -> list[Direct]:
        """Return the prior of `OBSERVER_SD`, if there are observers."""
        law = Law("HalfNormal", (settings.observer_sd,))
        return [Direct(OBSERVER_SD, law, workspace.OBSERVER_SD)] if self.observers else []

    def effect(self, values: Mapping[str, Any], rows: Any = slice(None)) -> Any:
        """Return what is added to the log mean of some visits, (..., visit).

        `values` has the effects by name, as arrays or tensors with their dimension last.
        """
        effect = np.zeros(len(self.observer[rows]))
        if self.terms:
            effect = values[DETECTION.name] @ self.values[rows].T
        if self.observers:
            effect = values[OBSERVER_EFFECT.name][..., self.observer[rows]] + effect
        return effect

    def add_to(self, model: Any, settings: Any) -> Any:
        """Add the effects to the current PyMC model, which has any sd. Return each visit's."""
        import pymc as pm

        if self.terms:
            sds = [prior.law.values[1] for prior in self.term_priors(settings)]
            pm.Normal(DETECTION.name, 0.0, sds, dims=DIMS[DETECTION.name])
        if self.observers:
            name, dims = OBSERVER_EFFECT.name, DIMS[OBSERVER_EFFECT.name]
            standard = pm.Normal(f"{name}_raw", dims=dims)
            pm.Deterministic(name, model[OBSERVER_SD.name] * standard, dims=dims)
        return self.effect(model.named_vars)

    def take(self, rows: np.ndarray) -> "Detection":
        """Keep some visits, and every term and observer."""
        return replace(self, values=self.values[rows], observer=self.observer[rows])


def make_detection(data: CountData) -> Detection | None:
    """Code the data's detection columns and observers, if they have any."""
    if not has_detection(data):
        return None
    visits = visits_of(data)
    time = visits.cell % data.n_times
    coded = [x for name, column in visits.detection.items() for x in _code(name, column, time)]
    values = np.reshape([x for _, x in coded], (len(coded), len(time))).T
    observers, observer = (), np.zeros(len(time), int)
    if visits.observer is not None:
        present = visits.observer.remove_unused_categories()
        if len(present.categories) > 1:
            observers, observer = tuple(present.categories), present.codes.astype(int)
    terms = tuple(term for term, _ in coded)
    return Detection(terms, values, _guess(data, visits, values), observers, observer)


def _code(name: str, column: Any, time: np.ndarray) -> Iterator[tuple[Term, np.ndarray]]:
    """Yield a column's terms with their values. One that never varies has none."""
    if isinstance(column, pd.Categorical):
        column = column.remove_unused_categories()
        baseline = _baseline(column, time) if len(time) else None
        for code, level in enumerate(column.categories):
            if code != baseline:
                base = column.categories[baseline]
                contrast = f"{name} {quote(level)}, against {quote(base)}"
                term = Term(name, f"{name}={level}", str(base), contrast)
                yield term, 1.0 * (column.codes == code)
    elif set(np.unique(column)) == {0, 1}:
        yield Term(name, name, "0", f"{name} 1, against 0"), column
    elif len(column) and np.ptp(column) > 0:
        mean = f"{column.mean():.4g}"
        contrast = f"each unit more of {name}, against its mean of {mean}"
        yield Term(name, name, mean, contrast, float(column.std())), column - column.mean()


def _baseline(column: pd.Categorical, time: np.ndarray) -> int:
    """Return the user's first category, or else the commonest of those in use at the start."""
    if column.ordered:
        return 0
    at_start = np.unique(column.codes[time == time.min()])
    return int(at_start[np.bincount(column.codes)[at_start].argmax()])


def _guess(data: CountData, visits: Visits, values: np.ndarray) -> np.ndarray:
    """Regress the log counts on the terms, the site and a line in time."""
    if not values.size:
        return np.zeros(values.shape[1])
    site, time = np.divmod(visits.cell, data.n_times)
    logs = Protocol.of_visits(data).logs(visits.counts, visits.effort)
    table = pd.DataFrame(np.column_stack([values, time, logs]))
    within = (table - table.groupby(site).transform("mean")).to_numpy()
    sizes = np.append(values.std(axis=0), data.n_times)
    return (np.linalg.lstsq(within[:, :-1] / sizes, within[:, -1], rcond=1e-6)[0] / sizes)[:-1]


def corrected(data: CountData, effect: np.ndarray) -> CountData:
    """Return counts without visits, whose effort takes in each visit's detection `effect`."""
    visits, survey = visits_of(data), as_survey(data)
    worth = visits.effort * np.exp(np.clip(effect, -300.0, 300.0))
    effort = np.bincount(visits.cell, worth, data.counts.size).reshape(survey.counts.shape)
    return from_survey(survey._replace(effort=effort, visits=None))


def roughly_corrected(data: CountData, detection: Detection | None) -> CountData:
    """Return the counts as priors, starts and first warnings should see them."""
    return data if detection is None else corrected(data, detection.values @ detection.guess)
