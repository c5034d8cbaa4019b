"""What is known of a parameter, whichever family or dynamics has it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymc_gompertz.errors import ModelError
from pymc_gompertz.kernels.state import workspace

# The part that a parameter plays in the engines, which is also where a chain keeps it.
MEAN, VARIANCE, PERSISTENCE = workspace.THETA1, workspace.LOG_VARIANCE, workspace.ATANH_R
TREND, DISPERSION, NO_ROLE = workspace.TREND, workspace.CV, -1


class Link(NamedTuple):
    """A function of one number: itself, its log, the log of its size, or atanh(shift + slope x)."""

    kind: str
    shift: float = 0.0
    slope: float = 1.0

    def forward(self, x: Any) -> Any:
        """Apply the function."""
        if self.kind == "identity":
            return x
        if self.kind == "atanh":
            return np.arctanh(self.shift + self.slope * x)
        return np.log(np.abs(x) if self.kind == "log_abs" else x)

    def backward(self, u: Any, xp: Any = np) -> Any:
        """Undo the function, with NumPy or PyTensor."""
        if self.kind != "atanh":
            return u if self.kind == "identity" else xp.exp(u)
        # The first form keeps the digits of a b near 0; the second is the one that is recognised.
        x = 1 - self.shift - 2 / (1 + np.exp(2 * u)) if xp is np else xp.tanh(u) - self.shift
        return x if self.slope == 1 else x / self.slope


IDENTITY, LOG, LOG_ABS = Link("identity"), Link("log"), Link("log_abs")
ATANH_R = Link("atanh", 1.0)


@dataclass(frozen=True)
class Parameter:
    """A reported quantity. One that has a `role` is, to a chain, ``weight × link(value)``.

    Attributes
    ----------
    meaning, label
        Its words in a summary, and on an axis.
    edges
        The limits that a maximum of the likelihood can lie on, and what each then means.
    pooled
        The name of ``link(value)``, and the meanings of its mean and its sd across sites.
    """

    name: str
    meaning: str
    label: str = ""
    role: int = NO_ROLE
    link: Link = IDENTITY
    weight: float = 1.0
    edges: Mapping[float, str] = field(default_factory=dict, hash=False)
    pooled: tuple[str, str, str] = ("", "", "")

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The ends of its range."""
        return float(self.link.backward(-math.inf)), float(self.link.backward(math.inf))

    @property
    def hyperparameters(self) -> tuple["Parameter", "Parameter"]:
        """Its mean and its sd across sites."""
        scale, mean, sd = self.pooled
        return Parameter(f"{scale}_mu", mean), Parameter(f"{scale}_sd", sd, link=LOG)

    @property
    def at_mean(self) -> "Parameter":
        """A mean level, as it is sampled when covariates act on the level."""
        meaning = f"{self.meaning} at the covariates' means"
        return replace(self, name=f"{self.name}_at_mean", meaning=meaning, label="")

    def check(self, given: Any, *, edges: bool, by_site: bool) -> np.ndarray:
        """Return a user's value. If so said, it may lie on the `edges`, or go `by_site`."""
        value, (low, high) = np.asarray(given), self.limits
        numbers = value.ravel().tolist() if value.dtype.kind in "fiu" else [math.nan]
        if value.ndim <= by_site and all(
            low < x < high or (edges and x in self.edges) for x in numbers
        ):
            return value.astype(float)
        rule = f"a number between {low:g} and {high:g}"
        if high == math.inf:
            rule = "a positive, finite number" if low == 0 else "a finite number"
        if by_site:
            rule += ", or one for each site"
        raise ModelError(f"{self.name} must be {rule}; got {given!r}.")


# A start that is not stationary is a normal distribution of the first log abundance.
START = (
    Parameter("start_mean", "mean of the first log abundance"),
    Parameter("start_sd", "its sd", link=LOG, edges={0.0: ""}),
)
COEF = Parameter("coef", "effect of one unit of the covariate")
