"""Lets compiled functions pass a named tuple of arrays as one pointer.

numba passes a tuple of two dozen arrays as some 170 numbers at every call, which doubles the time to compile.
"""

import ctypes
from typing import Any, TypeVar

from numba.core import cgutils, config, types
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, register_model, type_callable

from otbridge.support.compiling.rows import AsPointer, Pointer, Rows

_Arrays = TypeVar("_Arrays")
RETURNED_AT_AN_ADDRESS = types.Tuple((types.int64, types.float64, types.int32))


def by_reference(arrays: _Arrays) -> _Arrays:
    """For the first line of an entry point. The result is good until that returns."""
    return arrays


class _Reference(Pointer):
    def __init__(self, target: Any) -> None:
        super().__init__(target, f"ReferenceTo{target.instance_class.__name__}")


def _has_records(field: Any) -> bool:
    is_a_list = isinstance(field, types.Array) and (field.ndim, field.layout) == (1, "C")
    return is_a_list and isinstance(field.dtype, types.Record)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        array = reference.target.types[reference.target.fields.index(name)]
        return Rows(array) if _has_records(array) else array


def _take_address(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return cgutils.alloca_once_value(builder, arguments[0])


def _load_field(_context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    place = reference.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, pointer, 0, place)
    return field if _has_records(reference.target.types[place]) else builder.load(field)


register_model(_Reference)(AsPointer)
infer_getattr(_Fields)
type_callable(by_reference)(lambda _context: lambda arrays: _Reference(arrays))
lower_builtin(by_reference, types.BaseNamedTuple)(_take_address)
lower_getattr_generic(_Reference)(_load_field)


def _call_at(_typing: Any, address: Any, reference: _Reference, number: Any) -> Any:
    """Calls the machine code of an entry point that takes the arrays and a number, and returns (int, float, int).

    Calling it by name would compile all of it once more, into the caller.
    """
    taken, returned = (reference.target, types.float64), RETURNED_AT_AN_ADDRESS

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        function_type = context.call_conv.get_function_type(returned, taken)
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        values = (builder.load(arguments[1]), arguments[2])
        return context.call_conv.call_function(builder, function, returned, taken, values)[1]

    return returned(types.int64, reference, types.float64), generate


def _call_uncompiled(address: int, arrays: Any, number: float) -> Any:
    return ctypes.cast(address, ctypes.py_object).value(arrays, number)


call_at: Any = _call_uncompiled if config.DISABLE_JIT else intrinsic(_call_at)
