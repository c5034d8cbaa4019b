"""Passing a named tuple between kernels by its address.

Numba spreads a tuple's arrays over every call, at about eight words each. For a chain's workspace
that is slow to run, and slower to compile.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(types.voidptr).get_value_type())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: Any, address: Any, name: str) -> Any:
    i = reference.target.fields.index(name)
    layout = context.get_value_type(reference.target)
    indices = [cgutils.int32_t(0), cgutils.int32_t(i)]
    place = builder.gep(address, indices, inbounds=True, source_etype=layout)
    field = builder.load(place, typ=context.get_value_type(reference.target[i]))
    return impl_ret_borrowed(context, builder, reference.target[i], field)


@intrinsic
def by_reference(typer: Any, named_tuple: Any) -> Any:
    """Return what reads like the tuple, until the calling function returns."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = cgutils.alloca_once_value(builder, values[0])
        return builder.bitcast(address, context.get_value_type(signature.return_type))

    return _Reference(named_tuple)(named_tuple), lower
