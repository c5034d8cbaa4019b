"""What a family must say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pymc_gompertz.data.measurements import Measure
from pymc_gompertz.model.parameters import Parameter
from pymc_gompertz.model.prior_forms import Direct

# NumPy's own floats, which PyTensor does not try to narrow.
LARGEST_MEAN, SMALLEST_DISPERSION = np.float64(1e300), np.float64(1e-300)


class Family(ABC):
    """The distribution of a count given its mean and a dispersion k.

    Its log density and distribution function, as the engines use them, are in its kernel file.
    Methods get PyTensor as an argument, so that a fit need not import it.

    Attributes
    ----------
    name, label
        As an option, and in a sentence.
    kernel
        The name of its file in ``kernels/families``.
    kind
        That of its data: ``"count"`` or ``"index"``.
    pymc_names
        PyMC's own distributions of this family, which the steps recognise.
    parameters
        None, or one in the role of the dispersion: k is ``value ** (2 × weight)``.
    adds_up
        Whether repeat counts of one abundance act as one count with their summed effort.
    wider
        The family that `check_residuals` tests it against, if there is one.
    narrower
        The family that it becomes without dispersion, if there is one.
    """

    name: str
    label: str
    kernel: str
    kind = "count"
    pymc_names: tuple[str, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    adds_up = False
    wider: str | None = None
    narrower: str | None = None

    @property
    def with_error(self) -> str:
        """The name of the family that adds counting error to this one; its own if it has some."""
        return self.wider or self.name

    @property
    def noun(self) -> str:
        """What one observation is called."""
        return Measure(self.kind).role

    @abstractmethod
    def sample(self, xp: Any, random: Callable[..., Any], mean: Any, k: Any) -> Any:
        """Draw counts as floats, with NumPy or PyTensor. ``random("Normal", 0, 1)`` is a draw."""

    @abstractmethod
    def log_density(self, pt: Any, y: Any, log_mean: Any, k: Any) -> Any:
        """Return the log-likelihood of `Observations` as a tensor, keeping its digits at 1e12."""

    def read_pymc(self, algebra: Any, *picks: Any) -> tuple[Any, Any]:
        """Pick the log mean, or None, and the family's parameter out of PyMC's parameters."""
        raise NotImplementedError

    def priors(self, settings: Any) -> list[Direct]:
        """Return the prior of its parameter, given a `Priors` or a `MultiSitePriors`."""
        return []

    def dispersion(self, values: Mapping[str, Any]) -> Any:
        """Return k, given the value of its parameter by name."""
        return next((values[p.name] ** (2 * p.weight) for p in self.parameters), 0.0)

    def draw(self, mean: Any, k: Any, rng: np.random.Generator) -> np.ndarray:
        """Draw counts. Any mean is safe: an infinite one gives a huge count, and NaN gives NaN."""
        size = np.broadcast_shapes(np.shape(mean), np.shape(k))

        def random(name: str, *values: Any) -> np.ndarray:
            return getattr(rng, name.lower())(*values, size=size)

        with np.errstate(over="ignore"):
            return self.sample(np, random, np.minimum(mean, LARGEST_MEAN), k)
