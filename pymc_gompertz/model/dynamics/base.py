"""What a dynamics must say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.parameters import START, TREND, Parameter
from pymc_gompertz.model.prior_forms import Prior


class Dynamics(ABC):
    """A map from a few parameters to a `Process`.

    Attributes
    ----------
    name, label
        As an option, and in a sentence.
    parameters
        Each in a role of its own, one of them the variance. The chain makes the same process
        from those roles, in ``kernels/state/autoregression.py``. Without a persistence, the slope
        is 0 if it is stationary and 1 if not.
    derived
        What else is reported.
    stationary
        Whether it starts from its stationary distribution, and not from `START`.
    """

    name: str
    label: str
    parameters: tuple[Parameter, ...]
    derived: tuple[Parameter, ...] = ()
    stationary = True

    @property
    def inputs(self) -> tuple[Parameter, ...]:
        """All that `process` needs."""
        return self.parameters if self.stationary else self.parameters + START

    @property
    def roles(self) -> dict[int, Parameter]:
        """The parameters by role."""
        return {parameter.role: parameter for parameter in self.parameters}

    @property
    def level_is_fixed(self) -> bool:
        """Whether it can only fluctuate around one level."""
        return self.stationary and TREND not in self.roles

    def starts_open(self, values: Mapping[str, Any]) -> Any:
        """Return whether the process at these values starts from `START`."""
        return not self.stationary

    @abstractmethod
    def process(self, values: Mapping[str, Any], time: Any) -> Process:
        """Return the process, given the `inputs` by name and the steps from the data's middle.

        Use arithmetic alone: the values may be numbers, complex numbers, arrays or tensors.
        """

    @abstractmethod
    def priors(self, settings: Any) -> list[Prior]:
        """Return the prior of each parameter of one series, given a `DynamicsPriors`.

        One that has a mean and a persistence may be given a `Priors` instead.
        """

    def derive(self, values: Mapping[str, Any], xp: Any) -> dict[str, Any]:
        """Return the `derived` quantities, with NumPy or PyTensor."""
        return {}
