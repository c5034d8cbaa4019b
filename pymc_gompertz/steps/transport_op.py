"""The kernels of kernels/joint/differentiable.py as PyTensor operations."""

from typing import Any, ClassVar

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable, tensor3

from pymc_gompertz._compat import gradient_method
from pymc_gompertz.kernels.joint import differentiable
from pymc_gompertz.kernels.simd.jit import fingerprint


class _KernelOp(Op):
    __props__ = ()
    kernel: ClassVar[str]

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, inputs, [tensor3(dtype="float64")])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = getattr(differentiable, self.kernel)(*map(np.ascontiguousarray, inputs))


class Colour(_KernelOp):
    """The operation `differentiable.colour`."""

    kernel = "colour"


class ColourGradient(_KernelOp):
    """The operation `differentiable.colour_gradient`."""

    kernel = "colour_gradient"


def _gradient(op: Op, inputs: list[Any], outputs: list[Any], by_outputs: list[Any]) -> list[Any]:
    return [ColourGradient()(*inputs, *outputs, *by_outputs)]


setattr(Colour, gradient_method(), _gradient)


@register_funcify_and_cache_key(_KernelOp)
def _for_numba(op: _KernelOp, **_: Any) -> tuple[Any, str]:
    return getattr(differentiable, op.kernel), op.kernel + fingerprint()
