"""The forms that a parameter's prior can have. Each gives its PyMC, kernel and plotting version."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gompertz.kernels.state.target import Layer, ScalarPrior
from pymc_gompertz.kernels.state.workspace import MU, SD
from pymc_gompertz.model.laws import Law
from pymc_gompertz.model.parameters import Parameter


@dataclass(frozen=True)
class Direct:
    """One value: a variable of this law or, if that has an `alias`, a `power` of it.

    `place` is where a chain keeps the variable, unless it is a site's parameter.
    """

    parameter: Parameter
    law: Law
    place: int | None = None
    alias: str = ""
    power: float = 1.0

    def density(self) -> ScalarPrior:
        """Return the prior on the chain's scale."""
        density, factor = self.law.density(self.parameter.link), self.parameter.weight * self.power
        assert density is not None, f"The chain cannot take {self.law}."
        return density if factor == 1 else density.times(factor)

    def layer(self) -> Layer:
        """Return the prior of a site's parameter, as the chain takes it."""
        return Layer(mu=self.density())

    def add_to(self, model: Any) -> Any:
        """Add the parameter to the current PyMC model, which has all that it depends on."""
        import pymc as pm

        variable = self.law.variable(self.alias or self.parameter.name)
        if not self.alias:
            return variable
        return pm.Deterministic(self.parameter.name, variable**self.power)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return the parameter's marginal distribution function."""
        below = self.law.cdf(x ** (1 / self.power))
        return below if self.power > 0 else 1 - below

    def describe(self, number: Callable[[float], str]) -> str:
        """Write the prior down."""
        values = ", ".join(map(number, self.law.values))
        return f"{self.alias or self.parameter.name} ~ {self.law.name}({values})"


@dataclass(frozen=True)
class Conjugate:
    """A normal whose variance is `multiple` times a parameter with an inverse gamma prior."""

    parameter: Parameter
    mean: float
    multiple: float
    variance: Direct

    def layer(self) -> Layer:
        """See `Direct.layer`. The target must scale it by the variance."""
        return Layer(offset=self.mean, scale=math.sqrt(self.multiple))

    def add_to(self, model: Any) -> Any:
        """See `Direct.add_to`."""
        from pytensor.tensor import sqrt

        sd = sqrt(self.multiple * model[self.variance.parameter.name])
        return Law("Normal", (self.mean, sd)).variable(self.parameter.name)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """See `Direct.cdf`."""
        from scipy.special import stdtr

        shape, scale = self.variance.law.values
        return stdtr(2 * shape, (x - self.mean) / math.sqrt(self.multiple * scale / shape))

    def describe(self, number: Callable[[float], str]) -> str:
        """Write the prior down."""
        variance = f"{number(self.multiple)} {self.variance.parameter.name}"
        return f"{self.parameter.name} ~ Normal({number(self.mean)}, √({variance}))"


@dataclass(frozen=True)
class AcrossSites:
    """A value for each site, normal on its link's scale.

    `mean` is the prior's mean and sd for the mean across sites, or for each site if they are
    separate. `spread` is the scale of the half-normal sd across sites, if they are pooled.
    """

    parameter: Parameter
    pooling: str
    mean: tuple[float, float]
    spread: float

    @property
    def hyperpriors(self) -> list[Direct]:
        """The priors of the mean and the sd across sites, as far as the pooling has those."""
        (mu, sd), row = self.parameter.hyperparameters, self.parameter.role
        both = [
            Direct(mu, Law("Normal", self.mean), MU + row),
            Direct(sd, Law("HalfNormal", (self.spread,)), SD + row),
        ]
        return both[: {"separate": 0, "shared": 1, "pooled": 2}[self.pooling]]

    def layer(self) -> Layer:
        """See `Direct.layer`."""
        if self.pooling == "separate":
            return Layer(*self.mean)
        return Layer(0.0, self.pooling == "pooled", *(p.density() for p in self.hyperpriors))

    def add_to(self, model: Any) -> Any:
        """See `Direct.add_to`. The model has the `hyperpriors` already."""
        import pymc as pm
        import pytensor.tensor as pt

        name, scale = self.parameter.name, self.parameter.pooled[0]
        if self.pooling != "separate":
            value = model[f"{scale}_mu"]
        elif self.parameter.link.kind == "identity":
            return pm.Normal(name, *self.mean, dims="site")
        else:
            value = pm.Normal(scale, *self.mean, dims="site")
        if self.pooling == "pooled":
            value = value + model[f"{scale}_sd"] * pm.Normal(f"{scale}_raw", dims="site")
        value = pt.broadcast_to(
            self.parameter.link.backward(value, pt), [len(model.coords["site"])]
        )
        return pm.Deterministic(name, value, dims="site")

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """See `Direct.cdf`. A site is normal given the sd, so average over that sd's quantiles."""
        from scipy.special import ndtr, ndtri

        across = self.spread * (self.pooling == "pooled") * ndtri((np.arange(200) + 200.5) / 400)
        with np.errstate(divide="ignore"):
            u = self.parameter.link.forward(np.clip(x, *self.parameter.limits))
        return ndtr((u[:, None] - self.mean[0]) / np.hypot(self.mean[1], across)).mean(axis=1)

    def describe(self, number: Callable[[float], str]) -> str:
        """Write the prior down."""
        given = [p.parameter.name for p in self.hyperpriors] or [*map(number, self.mean)]
        law = f"= {given[0]}" if self.pooling == "shared" else f"~ Normal({', '.join(given)})"
        return f"each site's {self.parameter.pooled[0]} {law}"


Prior = Direct | Conjugate | AcrossSites
