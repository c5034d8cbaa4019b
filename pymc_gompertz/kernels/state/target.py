"""The posterior that a compiled chain samples, described in plain arrays.

For site s and time t::

    each count follows the family, with mean exp(log_effort[s, t] + z[s, t] + year[t] + offset)
    w = z − level − trend × time − (covariates · coef, if they act on the level)
    w[s, 0] ~ N(θ1, θ2), or else `start`
    w[s, t] ~ N(θ1 + r (w[s, t − 1] − θ1) + growth[s, t] + (covariates · coef), σ²)

The variance parameter is θ2, with σ² = θ2 (1 − r²); in a walk, where r = 1, it is σ² itself.
Time counts from the middle or, if there is a `start`, from the first. A site's θ1, log variance,
atanh r and trend each come from a `Layer`. Every other unknown is one number that all sites share,
with a `ScalarPrior` as its prior. The offset is a visit's own; see `VisitCounts`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pymc_gompertz.kernels.process import Shocks


@dataclass(frozen=True)
class ScalarPrior:
    """A prior for one number u on the real line, zero outside (lower, upper).

    Its log is ``power u − rate exp(exponent u) − precision (u − mean)² / 2
    + flat_r log(1 − tanh² u)``, up to a constant. With `dof`, the normal term is Student's t.
    """

    power: float = 0.0
    rate: float = 0.0
    exponent: float = 0.0
    mean: float = 0.0
    precision: float = 0.0
    flat_r: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    dof: float = 0.0

    @classmethod
    def normal(cls, mean: float, sd: float) -> Self:
        """Make the prior u ~ N(mean, sd²)."""
        return cls(mean=mean, precision=sd**-2.0)

    @classmethod
    def log_of_gamma(cls, shape: float, rate: float) -> Self:
        """Make the prior exp u ~ Gamma(shape, rate)."""
        return cls(power=shape, rate=rate, exponent=1.0)

    @classmethod
    def log_of_inverse_gamma(cls, shape: float, scale: float) -> Self:
        """Make the prior exp u ~ InverseGamma(shape, scale)."""
        return cls(power=-shape, rate=scale, exponent=-1.0)

    @classmethod
    def log_of_half_normal(cls, sd: float) -> Self:
        """Make the prior exp u ~ HalfNormal(sd)."""
        return cls(power=1.0, rate=0.5 / sd**2, exponent=2.0)

    @classmethod
    def atanh_of_uniform(cls, lower: float = -1.0, upper: float = 1.0) -> Self:
        """Make the prior tanh u ~ Uniform(lower, upper)."""
        return cls(
            flat_r=1.0,
            lower=math.atanh(lower) if lower > -1 else -math.inf,
            upper=math.atanh(upper) if upper < 1 else math.inf,
        )

    def times(self, factor: float) -> Self:
        """Return the prior of factor × u: from that of a log sd to that of a log variance, say."""
        if self.flat_r:
            raise ValueError("A prior that is flat in tanh u cannot be rescaled.")
        lower, upper = sorted((self.lower * factor, self.upper * factor))
        return replace(
            self,
            power=self.power / factor,
            exponent=self.exponent / factor,
            mean=self.mean * factor,
            precision=self.precision / factor**2,
            lower=lower,
            upper=upper,
        )


@dataclass(frozen=True)
class Layer:
    """The prior of one parameter across sites: ``offset + mu + sd × scale × N(0, 1)``.

    ======== ============================================
    fixed    ``Layer(offset=values)``
    shared   ``Layer(mu=prior)``
    separate ``Layer(offset=means, scale=sds)``
    pooled   ``Layer(scale=1, mu=prior, log_sd=prior)``
    ======== ============================================

    `offset` and `scale` are known, one for all sites or one for each. Without a prior, mu is 0
    and sd is 1.
    """

    offset: ArrayLike = 0.0
    scale: ArrayLike = 0.0
    mu: ScalarPrior | None = None
    log_sd: ScalarPrior | None = None


@dataclass(frozen=True)
class SharedProcess:
    """What is added to every site's log rate: a level, and perhaps noise about it.

    ::

        year[t] = level[t] + N(0, noise_sd²)
        level[t] ~ N(r level[t − 1] + drift[t − 1], σ²)

    Apart from the drift, the level is a process like a site's, with θ1 = 0, and `log_sd` is the
    prior of half its log variance. Without `atanh_r`, it is a walk if it has a `start`, and else
    has independent years. The drift is a stationary AR(1) around 0, whose autocorrelation is
    `drift_persistence`. Without the prior of its sd, there is no noise, or no drift.
    """

    log_sd: ScalarPrior
    atanh_r: ScalarPrior | None
    start: tuple[float, float] | None = None
    log_noise_sd: ScalarPrior | None = None
    log_drift_sd: ScalarPrior | None = None
    drift_persistence: float = 0.0


@dataclass(frozen=True)
class VisitCounts:
    """Counts listed by visit, so that a cell may have any number of them.

    A visit's offset is ``log_effort + terms · δ + its observer's effect``. Those effects are
    N(0, sd²).

    Attributes
    ----------
    shape
        The numbers of sites and of times.
    cell
        Each visit's flat position among those, in ascending order.
    y, log_effort, known_variance
        As in `Target`, by visit.
    terms, priors, guess
        Shape (visit, term); and each term's prior for δ, and a rough value to start from.
    observer, log_observer_sd
        Each visit's, numbered from 0; and the prior of log sd, if there are observers.
    """

    shape: tuple[int, int]
    cell: np.ndarray
    y: np.ndarray
    log_effort: ArrayLike
    known_variance: ArrayLike
    terms: np.ndarray
    priors: tuple[ScalarPrior, ...] = ()
    guess: ArrayLike = 0.0
    observer: ArrayLike = 0
    log_observer_sd: ScalarPrior | None = None


@dataclass(frozen=True)
class Target:
    """Counts and priors. Arrays broadcast to (site, time) unless stated.

    Attributes
    ----------
    counts
        The y of `Observations`, by (site, time) or by visit. At least two times.
    theta1, log_variance, atanh_r, trend
        The priors of the sites' parameters. Without `atanh_r`, the process is a walk.
    start
        The mean and variance, by site, of a start that is not the stationary one.
    family
        The name of a file in ``kernels/families``.
    theta1_scales_with_theta2
        Whether θ1's prior sd is multiplied by √θ2, as in the conjugate prior.
    log_effort
        The known part of the log rate, less the log of any unit. Finite everywhere.
    level, growth
        The known parts of the mean path. ``growth[:, 0]`` is not used.
    covariates
        Shape (site, time, covariate), or None.
    covariates_on_growth
        Whether they add to the growth rate rather than to the level.
    coef
        A prior for each covariate's coefficient.
    dispersion, log_cv, least_shape, known_variance
        The family's k is 1 / (1 / (dispersion × cv²) + least_shape) + known_variance. Without a
        prior, cv is 1.
    log_error_ratio_sd
        If given, `dispersion` is instead the square of each site's unknown ratio, whose log is
        N(0, sd²). This is the prior of log sd.
    year
        The year effect, if there is one.
    shocks
        Those of the year effect's level or, without one, of the only series.
    """

    counts: np.ndarray | VisitCounts
    theta1: Layer
    log_variance: Layer
    atanh_r: Layer | None
    start: tuple[ArrayLike, ArrayLike] | None = None
    family: str = "poisson"
    theta1_scales_with_theta2: bool = False
    log_effort: ArrayLike = 0.0
    level: ArrayLike = 0.0
    growth: ArrayLike = 0.0
    covariates: np.ndarray | None = None
    covariates_on_growth: bool = True
    coef: tuple[ScalarPrior, ...] = ()
    dispersion: ArrayLike = 0.0
    log_cv: ScalarPrior | None = None
    year: SharedProcess | None = None
    trend: Layer | None = None
    known_variance: ArrayLike = 0.0
    shocks: Shocks | None = None
    log_error_ratio_sd: ScalarPrior | None = None
    least_shape: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of sites and of times."""
        n_sites, n_times = self.counts.shape
        return n_sites, n_times

    @cached_property
    def visits(self) -> VisitCounts:
        """The counts by visit, however they were given."""
        if isinstance(self.counts, VisitCounts):
            return self.counts
        seen = ~np.isnan(self.counts)
        y, known = self.counts[seen], np.broadcast_to(self.known_variance, self.shape)[seen]
        return VisitCounts(self.shape, np.flatnonzero(seen), y, 0.0, known, np.empty((len(y), 0)))

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The layer of each role."""
        return self.theta1, self.log_variance, self.atanh_r or Layer(), self.trend or Layer()
