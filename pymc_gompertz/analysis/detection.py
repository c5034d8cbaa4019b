"""A fit's detection effects in percent."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_gompertz.analysis.trends.words import signed
from pymc_gompertz.data.cells import quote
from pymc_gompertz.data.totals.change import percent, with_interval
from pymc_gompertz.inference.entanglement import entangled_columns, observers_take_turns
from pymc_gompertz.model.detection import DETECTION, OBSERVER_EFFECT
from pymc_gompertz.model.spec import ModelSpec


class Effect(NamedTuple):
    """Draws of a percent change in the count, (chain, draw), and what they compare."""

    label: str
    contrast: str
    draws: np.ndarray
    entangled: bool = False

    def interval(self, prob: float) -> dict[str, float]:
        """Return the ``percent`` as a median, with ``_lower`` and ``_upper``."""
        return {k: float(x) for k, x in with_interval("percent", self.draws.ravel(), prob).items()}

    def describe(self, prob: float) -> str:
        """Say it in a sentence."""
        median, lower, upper = map(signed, self.interval(prob).values())
        doubt = ", though the counts cannot separate that from a real change"
        return (
            f"With {self.contrast}, the count changes by {median} ({100 * prob:g}% interval "
            f"{lower} to {upper}){doubt if self.entangled else ''}."
        )


def term_effects(spec: ModelSpec, posterior: xr.Dataset) -> Iterator[Effect]:
    """Yield the effect of each detection term."""
    if spec.detection is None or DETECTION.name not in posterior:
        return
    entangled, draws = entangled_columns(spec), _in_percent(posterior, DETECTION.name)
    for term, x in zip(spec.detection.terms, draws, strict=True):
        yield Effect(term.label, term.contrast, x, term.column in entangled)


def observer_effects(spec: ModelSpec, posterior: xr.Dataset) -> Iterator[Effect]:
    """Yield the effect of each observer."""
    if spec.detection is None or OBSERVER_EFFECT.name not in posterior:
        return
    entangled, draws = observers_take_turns(spec), _in_percent(posterior, OBSERVER_EFFECT.name)
    for name, x in zip(spec.detection.observers, draws, strict=True):
        yield Effect(name, f"observer {quote(name)}, against an average one", x, entangled)


def _in_percent(posterior: xr.Dataset, name: str) -> np.ndarray:
    return percent(posterior[name].transpose(..., "chain", "draw").values)
