"""Taking out of a polynomial the variables that a `Target` can express.

Each function proposes claims and returns the rest of the polynomial, which the chain treats as
known. Whether a claimed variable is used anywhere else is settled afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pytensor import scalar as ps
from pytensor.graph.basic import Variable

from pymc_gompertz.graphs.recognition.algebra import Algebra
from pymc_gompertz.graphs.recognition.densities import bounds_of, densities, is_positive, prior_name
from pymc_gompertz.graphs.recognition.graph import parameters_of, scalar_op
from pymc_gompertz.graphs.recognition.polynomial import Pick, Polynomial, Term, Values
from pymc_gompertz.kernels.state.target import ScalarPrior
from pymc_gompertz.model.parameters import IDENTITY, LOG, Link

# The chain's cost grows with the square of their number; NUTS takes larger sets.
MAX_COEFFICIENTS = 32


class Scalar(NamedTuple):
    """A variable of one element, seen by the chain as ``weight × link(rv)`` with this prior."""

    rv: Variable
    link: Link
    weight: float
    prior: ScalarPrior


class SiteEffect(NamedTuple):
    """A normal variable by site: the parameter is ``rest + factor × exp(log_factor) × pick``."""

    pick: Pick
    rest: Polynomial
    factor: Polynomial
    log_factor: Polynomial

    def multiplier(self, values: Values) -> np.ndarray:
        """Return what multiplies the pick."""
        return self.factor.evaluate(values) * np.exp(self.log_factor.evaluate(values))


@dataclass
class SiteParameter:
    """θ1, log θ2, atanh r or trend: ``offset + mu + sd × |scale| × exp(log_scale) × N(0, 1)``."""

    offset: Polynomial
    scale: Polynomial
    log_scale: Polynomial
    mu: Scalar | None = None
    log_sd: Scalar | None = None
    effect: SiteEffect | None = None
    scales_with_theta2: bool = False


@dataclass
class Regression:
    """Coefficients by variable, and the matrices that multiply them in each polynomial."""

    priors: dict[Variable, list[ScalarPrior]] = field(default_factory=dict)
    matrices: list[dict[Variable, np.ndarray]] = field(default_factory=list)

    def take(
        self,
        algebra: Algebra,
        polynomial: Polynomial,
        fits: Callable[[np.ndarray], bool] = lambda matrix: True,
    ) -> Polynomial:
        """Claim the coefficients in a polynomial whose matrix `fits`, and return the rest."""
        graph, n = algebra.graph, len(polynomial.constant)
        self.matrices.append({})
        for rv in polynomial.variables:
            terms = [t for t in polynomial.linear_in(rv) if t.factors[0].link == IDENTITY]
            taken = sum(len(priors) for var, priors in self.priors.items() if var is not rv)
            if not terms or rv not in algebra.wanted or taken + graph.size(rv) > MAX_COEFFICIENTS:
                continue
            matrix = np.zeros((n, graph.size(rv)))
            for weight, (pick,) in terms:
                matrix[np.arange(n), pick.at] += weight
            priors = densities(graph, rv, IDENTITY)
            if priors and np.isfinite(matrix).all() and fits(matrix):
                self.priors[rv], self.matrices[-1][rv] = priors, matrix
                polynomial = polynomial.without(terms)
        return polynomial

    def matrix(self, which: int, n_rows: int) -> np.ndarray:
        """Return the matrix of every coefficient in one of the polynomials given to `take`."""
        found = self.matrices[which] if which < len(self.matrices) else {}
        blocks = [found.get(rv, np.zeros((n_rows, len(p)))) for rv, p in self.priors.items()]
        return np.hstack([np.empty((n_rows, 0)), *blocks])


def take_scalar(algebra: Algebra, polynomial: Polynomial) -> tuple[Scalar | None, Polynomial]:
    """Claim a variable of one element that adds the same amount to the whole vector."""
    for rv in polynomial.variables:
        terms = polynomial.linear_in(rv)
        links = {term.factors[0].link for term in terms}
        if rv not in algebra.wanted or algebra.graph.size(rv) != 1 or len(links) != 1:
            continue
        (link,), weights = links, np.unique(sum(term.weight for term in terms))
        priors = densities(algebra.graph, rv, link)
        if priors and len(weights) == 1 and 0 < abs(weight := float(weights[0])) < np.inf:
            prior = priors[0] if weight == 1 else priors[0].times(weight)
            return Scalar(rv, link, weight, prior), polynomial.without(terms)
    return None, polynomial


def take_site_parameter(
    algebra: Algebra, polynomial: Polynomial, log_theta2: Polynomial | None = None
) -> SiteParameter:
    """Claim a normal effect by site, its sd, and a common mean.

    `log_theta2` is given when the sd may be a multiple of √θ2.
    """
    zero = Polynomial(np.zeros(len(polynomial.constant)))
    effects = (_site_effect(algebra, polynomial, term) for term in polynomial.terms)
    effect = next(filter(None, effects), None)
    if effect is None:
        mu, offset = take_scalar(algebra, polynomial)
        return SiteParameter(offset, zero, zero, mu)

    shape = algebra.graph.shape(effect.pick.var)
    mean, sd = (
        Pick(parameter, algebra.pick(parameter, shape).at[effect.pick.at])
        for parameter in parameters_of(effect.pick.var)
    )
    mu, offset = take_scalar(algebra, effect.rest + effect.factor * algebra.linear(mean))
    log_scale, scaled = effect.log_factor + algebra.log(sd), False
    if log_theta2 is not None:
        shared = algebra.wanted & {*log_theta2.variables} & {*log_scale.variables}
        relative = log_scale + log_theta2.scaled(-0.5)
        if shared and not {*log_theta2.variables} & {*relative.variables}:
            log_scale, scaled = relative, True
    log_sd, log_scale = take_scalar(algebra, log_scale)
    return SiteParameter(offset, effect.factor, log_scale, mu, log_sd, effect, scaled)


def _site_effect(algebra: Algebra, polynomial: Polynomial, term: Term) -> SiteEffect | None:
    graph, n = algebra.graph, len(term.weight)
    for pick in term.factors:
        rv = pick.var
        normal = (prior_name(rv), pick.link) in (("Normal", IDENTITY), ("LogNormal", LOG))
        if not (normal and rv in algebra.wanted and term.weight.all()):
            continue
        if graph.size(rv) != n or len(np.unique(pick.at)) != n:
            continue
        mean = parameters_of(rv)[0]
        centred_on_zero = graph.is_constant(mean) and not np.any(graph.value(mean))
        factor, log_factor = Polynomial(term.weight), Polynomial(np.zeros(n))
        for other in term.factors:
            if other is pick:
                continue
            # Were a factor ever 0, the effect could not be worked out from the parameter.
            if other.link != IDENTITY or not _is_never_0(algebra, other.var):
                return None
            if centred_on_zero and _is_scale(algebra, other.var):
                log_factor += algebra.log(other)
            else:
                factor *= Polynomial.of(other)
        return SiteEffect(pick, polynomial.without([term]), factor, log_factor)
    return None


def _is_never_0(algebra: Algebra, var: Variable) -> bool:
    """Return whether `var` is positive wherever another step may take the model."""
    graph = algebra.graph
    if any("float" not in rv.dtype for rv in graph.depends(var)):
        return False  # the root of a count can be 0
    if var in graph.model.free_RVs and (bounds := bounds_of(graph, var)) and bounds.lower >= 0:
        return True
    return _is_scale(algebra, var)


def _is_scale(algebra: Algebra, var: Variable) -> bool:
    """Return whether `var` is plainly positive."""
    while scalar_op(var) in (ps.Pow, ps.Sqr, ps.Reciprocal):
        var = algebra.source(algebra.pick(var.owner.inputs[0], algebra.graph.shape(var))).var
    return scalar_op(var) in (ps.Exp, ps.Sqrt) or is_positive(algebra.graph, var)
