"""Operations that a tape lacks, for which it calls back to PyTensor."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor
from pytensor.gradient import NullTypeGradError, grad
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.utils import MethodNotDefined

from pymc_gompertz.kernels.hamiltonian.incomplete import addresses
from pymc_gompertz.kernels.hamiltonian.tape import Tape

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)


class NoGradientError(Exception):
    """PyTensor cannot differentiate the node that is this error's argument."""


@dataclass(frozen=True)
class Call:
    """A node that PyTensor evaluates. Its operands and results are slots; −1 is one not needed."""

    name: str
    operands: list[np.ndarray]
    results: list[np.ndarray]
    dtypes: list[str]
    function: Any
    # From the operands and the results' adjoints, to the adjoints of the operands at `moving`.
    pullback: Any
    moving: list[int]

    def placed(self, place: np.ndarray) -> "Call":
        """Follow the slots to their places on a finished tape."""
        operands, results = ([place[x] for x in part] for part in (self.operands, self.results))
        return replace(self, operands=operands, results=results)

    def run(self, slots: np.ndarray, backward: bool) -> None:
        """Write the results, or add to the operands' adjoints."""
        value, adjoint = slots["value"], slots["adjoint"]
        given = [np.array(value[x], t) for x, t in zip(self.operands, self.dtypes, strict=True)]
        try:
            if not backward:
                for at, found in zip(self.results, self.function(*given), strict=True):
                    value[at[at >= 0]] = np.asarray(found)[at >= 0]
            elif self.moving:
                seeds = [np.where(at >= 0, adjoint[at], 0.0) for at in self.results]
                if any(seed.any() for seed in seeds):
                    for i, found in zip(self.moving, self.pullback(*given, *seeds), strict=True):
                        np.add.at(adjoint, self.operands[i], found)
        except (np.linalg.LinAlgError, FloatingPointError, ValueError):
            # Such as a matrix that is not positive definite: the point is then rejected.
            for at in self.results:
                value[at[at >= 0]] = np.nan


def compile_call(node: Apply, varying: dict[int, Variable], moving: list[int]) -> tuple[Any, Any]:
    """Compile a node, given the placeholders among its inputs by position, and its pullback."""
    inputs, options = (
        list(varying.values()),
        {"on_unused_input": "ignore", "allow_input_downcast": True},
    )
    outputs = [out for out in node.outputs if hasattr(out, "dtype")]
    seeds = [pytensor.tensor.tensor(dtype="float64", shape=out.type.shape) for out in outputs]
    known = {out: seed for out, seed in zip(outputs, seeds, strict=True) if "float" in out.dtype}
    pullback = None
    if moving:
        wrt = [inputs[i] for i in moving]
        try:
            adjoints = grad(None, wrt, known_grads=known, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError, MethodNotDefined):
            raise NoGradientError from None
        pullback = pytensor.function([*inputs, *seeds], adjoints, **options)
    return pytensor.function(inputs, outputs, **options), pullback


@contextmanager
def answering(calls: Sequence[Call], tape: Tape) -> Iterator[Tape]:
    """Yield the tape with a callback that makes its calls. An error in one is raised afterwards."""
    errors: list[BaseException] = []

    def answer(number: int, backward: int) -> None:
        try:
            if not errors:
                calls[number].run(tape.slots, bool(backward))
        except BaseException as error:  # it cannot pass through compiled code
            errors.append(error)

    callback = _CALLBACK(answer)
    address = ctypes.cast(callback, ctypes.c_void_p).value or 0
    with np.errstate(all="ignore"):
        yield tape._replace(callback=address, scipy=addresses())
    if errors:
        raise errors[0]
