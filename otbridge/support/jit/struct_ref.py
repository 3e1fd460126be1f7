"""Lets compiled functions pass a named tuple of arrays as one pointer.

numba passes a tuple of two dozen arrays as some 170 numbers at every call, which doubles the time to compile.
"""

import ctypes
import operator
from typing import Any, TypeVar

from numba.core import cgutils, config, types
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import intrinsic, models, register_model, type_callable


class Pointer(types.Type):  # type: ignore[misc]
    """To a value of the target's type."""

    def __init__(self, target: Any, name: str) -> None:
        self.target = target
        super().__init__(name=name)

    @property
    def key(self) -> Any:
        return self.target


class AsPointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pointer: Pointer) -> None:
        super().__init__(manager, pointer, manager.lookup(pointer.target).get_value_type().as_pointer())


class Rows(Pointer):
    """It points to numba's array, so that only what is needed is loaded."""

    def __init__(self, array: Any) -> None:
        super().__init__(array, f"RowsOf{array.dtype._code}")


def _field(context: Any, builder: Any, rows: Rows, pointer: Any, name: str) -> Any:
    place = context.data_model_manager[rows.target].get_field_position(name)
    return builder.load(builder.gep(pointer, [context.get_constant(types.int32, each) for each in (0, place)]))


def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _field(context, builder, signature.args[0], arguments[0], "nitems")


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    number = arguments[1]
    from_the_end = builder.add(number, _length(context, builder, signature, arguments))
    number = builder.select(builder.icmp_signed("<", number, number.type(0)), from_the_end, number)
    return builder.gep(_field(context, builder, signature.args[0], arguments[0], "data"), [number], inbounds=True)


def _copy_into_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    context.pack_value(builder, signature.args[2], arguments[2], _row(context, builder, signature, arguments))


def _define(function: Any, taken: tuple[Any, ...], signature_for: Any, generate: Any) -> None:
    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _keywords: Any) -> Any:
            return signature_for(arguments[0]) if isinstance(arguments[0], Rows) else None

    infer_global(function)(Typing)
    lower_builtin(function, Rows, *taken)(generate)


register_model(Rows)(AsPointer)
_define(len, (), lambda rows: types.intp(rows), _length)
_define(operator.getitem, (types.intp,), lambda rows: rows.target.dtype(rows, types.intp), _row)
_define(
    operator.setitem,
    (types.intp, types.Record),
    lambda rows: types.none(rows, types.intp, rows.target.dtype),
    _copy_into_row,
)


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
