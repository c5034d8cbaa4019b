"""Vectors written as sums of products of elements of a model's variables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from pymc_gompertz.model.parameters import IDENTITY, LOG_ABS, Link

# Flattened values by variable. Leading axes, if any, hold several draws.
Values = Mapping[Variable, np.ndarray]


class Pick(NamedTuple):
    """The vector ``link(var.ravel()[index])``."""

    var: Variable
    at: np.ndarray
    link: Link = IDENTITY


class Term(NamedTuple):
    """A constant vector times a product of picks."""

    weight: np.ndarray
    factors: tuple[Pick, ...]


@dataclass(frozen=True)
class Polynomial:
    """A constant vector plus terms."""

    constant: np.ndarray
    terms: tuple[Term, ...] = ()

    @classmethod
    def of(cls, *factors: Pick) -> "Polynomial":
        """Make the product of one or more picks."""
        n = len(factors[0].at)
        return cls(np.zeros(n), (Term(np.ones(n), factors),))

    @classmethod
    def concatenate(cls, parts: Sequence["Polynomial"]) -> "Polynomial":
        """Join vectors end to end."""
        constant = np.concatenate([np.empty(0), *(part.constant for part in parts)])
        terms, start = [], 0
        for part in parts:
            stop = start + len(part.constant)
            padding = (start, len(constant) - stop)
            for weight, factors in part.terms:
                picks = tuple(f._replace(at=_pad(f.at, padding)) for f in factors)
                terms.append(Term(_pad(weight, padding), picks))
            start = stop
        return cls(constant, tuple(terms))

    def take(self, order: np.ndarray) -> "Polynomial":
        """Rearrange the vector."""
        terms = (
            Term(weight[order], tuple(f._replace(at=f.at[order]) for f in factors))
            for weight, factors in self.terms
        )
        return Polynomial(self.constant[order], tuple(terms))

    @property
    def variables(self) -> list[Variable]:
        """The variables in the terms, in order of appearance."""
        return list(dict.fromkeys(f.var for term in self.terms for f in term.factors))

    @property
    def is_zero(self) -> bool:
        """Whether the vector is always 0."""
        return not self.terms and not self.constant.any()

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial(self.constant + other.constant, _collect(self.terms + other.terms))

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        terms = [Term(w * other.constant, f) for w, f in self.terms]
        terms += [Term(w * self.constant, f) for w, f in other.terms]
        terms += [Term(v * w, f + g) for v, f in self.terms for w, g in other.terms]
        return Polynomial(self.constant * other.constant, _collect(terms))

    def scaled(self, factor: ArrayLike) -> "Polynomial":
        """Multiply by a constant."""
        terms = tuple(Term(weight * factor, factors) for weight, factors in self.terms)
        return Polynomial(self.constant * factor, terms)

    def without(self, terms: Iterable[Term]) -> "Polynomial":
        """Leave out some of the terms."""
        dropped = set(map(id, terms))
        return Polynomial(self.constant, tuple(t for t in self.terms if id(t) not in dropped))

    def linear_in(self, var: Variable) -> list[Term]:
        """Return the terms whose only factor is a pick of `var`."""
        return [t for t in self.terms if len(t.factors) == 1 and t.factors[0].var is var]

    def evaluate(self, values: Values) -> np.ndarray:
        """Return the vector, along the last axis."""
        total = self.constant
        for weight, factors in self.terms:
            product = weight
            for var, at, link in factors:
                product = product * link.forward(values[var])[..., at]
            total = total + (product if weight.all() else np.where(weight, product, 0.0))
        return total


def _pad(vector: np.ndarray, padding: tuple[int, int]) -> np.ndarray:
    return np.pad(vector, padding) if any(padding) else vector


def _collect(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Add up like terms, and drop those that cancel."""
    like: dict[object, Term] = {}
    for weight, factors in terms:
        key = tuple(sorted((id(var), link, at.tobytes()) for var, at, link in factors))
        like[key] = Term(weight + like[key].weight if key in like else weight, factors)
    # The log of a size hides a sign, which may still decide whether a point is valid.
    return tuple(
        term
        for term in like.values()
        if term.weight.any() or any(factor.link == LOG_ABS for factor in term.factors)
    )
