"""Lets compiled functions pass a named tuple of arrays as one pointer.

numba passes a tuple of two dozen arrays as some 170 numbers at every call, which doubles the time to compile. So this
module gives numba two more types. `by_reference` turns the tuple into a `_TuplePointer`, which has the tuple's fields.
A field that is a plain list of records becomes a `_RowsPointer`, which allows `len` and reading or writing one row.

Each operation is defined twice, as numba asks: its *typing* gives the signature, and its *lowering* writes LLVM code.
This uses numba's internals, which is why pyproject.toml has an upper bound on numba's version.
"""

import operator
from typing import Any, TypeVar

from numba.core import cgutils, config, types
from numba.core.imputils import lower_builtin, lower_getattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import intrinsic, models, register_model, type_callable

from otbridge.support.jit import interpreted

_Arrays = TypeVar("_Arrays")
CALL_AT_RESULT = types.Tuple((types.int64, types.float64, types.int32))


class _Pointer(types.Type):  # type: ignore[misc]
    """The numba type of a pointer to a value of the type `target`."""

    def __init__(self, target: Any, name: str) -> None:
        self.target = target
        super().__init__(name=name)

    @property
    def key(self) -> Any:
        return self.target


class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pointer: _Pointer) -> None:
        super().__init__(manager, pointer, manager.lookup(pointer.target).get_value_type().as_pointer())


class _RowsPointer(_Pointer):
    """Points to numba's description of an array, so that a function loads only the members that it needs."""

    def __init__(self, array: Any) -> None:
        super().__init__(array, f"RowsOf{array.dtype._code}")


def _load_member(context: Any, builder: Any, rows: _RowsPointer, pointer: Any, name: str) -> Any:
    position = context.data_model_manager[rows.target].get_field_position(name)
    return builder.load(builder.gep(pointer, [context.get_constant(types.int32, index) for index in (0, position)]))


def _lower_len(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _load_member(context, builder, signature.args[0], arguments[0], "nitems")


def _lower_getitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """As in Python, a negative index counts from the end."""
    index, length = arguments[1], _lower_len(context, builder, signature, arguments)
    index = builder.select(builder.icmp_signed("<", index, index.type(0)), builder.add(index, length), index)
    if config.BOUNDSCHECK:
        cgutils.do_boundscheck(context, builder, index, length)
    return builder.gep(_load_member(context, builder, signature.args[0], arguments[0], "data"), [index], inbounds=True)


def _lower_setitem(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    row = _lower_getitem(context, builder, signature, arguments)
    context.pack_value(builder, signature.args[2], arguments[2], row)


def _define_for_rows(function: Any, other_arguments: tuple[Any, ...], signature_for: Any, lowering: Any) -> None:
    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _keywords: Any) -> Any:
            return signature_for(arguments[0]) if isinstance(arguments[0], _RowsPointer) else None

    infer_global(function)(Typing)
    lower_builtin(function, _RowsPointer, *other_arguments)(lowering)


register_model(_RowsPointer)(_PointerModel)
_define_for_rows(len, (), lambda rows: types.intp(rows), _lower_len)
_define_for_rows(operator.getitem, (types.intp,), lambda rows: rows.target.dtype(rows, types.intp), _lower_getitem)
_define_for_rows(
    operator.setitem,
    (types.intp, types.Record),
    lambda rows: types.none(rows, types.intp, rows.target.dtype),
    _lower_setitem,
)


def by_reference(arrays: _Arrays) -> _Arrays:
    """For the first line of an entry point. The result is valid until the entry point returns."""
    return arrays


class _TuplePointer(_Pointer):
    def __init__(self, target: Any) -> None:
        super().__init__(target, f"ReferenceTo{target.instance_class.__name__}")


def _is_list_of_records(field: Any) -> bool:
    is_list = isinstance(field, types.Array) and (field.ndim, field.layout) == (1, "C")
    return is_list and isinstance(field.dtype, types.Record)


class _FieldTyping(AttributeTemplate):  # type: ignore[misc]
    key = _TuplePointer

    def generic_resolve(self, reference: _TuplePointer, name: str) -> Any:
        field = reference.target.types[reference.target.fields.index(name)]
        return _RowsPointer(field) if _is_list_of_records(field) else field


def _lower_by_reference(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return cgutils.alloca_once_value(builder, arguments[0])


def _lower_field(_context: Any, builder: Any, reference: _TuplePointer, pointer: Any, name: str) -> Any:
    position = reference.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, pointer, 0, position)
    return field if _is_list_of_records(reference.target.types[position]) else builder.load(field)


register_model(_TuplePointer)(_PointerModel)
infer_getattr(_FieldTyping)
type_callable(by_reference)(lambda _context: lambda arrays: _TuplePointer(arrays))
lower_builtin(by_reference, types.BaseNamedTuple)(_lower_by_reference)
lower_getattr_generic(_TuplePointer)(_lower_field)


def _call_at(_typing: Any, address: Any, reference: _TuplePointer, number: Any) -> Any:
    """Calls the machine code of an entry point that takes the arrays and a number, and returns (int, float, int).

    Calling the entry point by name would compile all of it once more, into the caller.
    """
    argument_types = (reference.target, types.float64)

    def lowering(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(CALL_AT_RESULT, argument_types)
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        values = (builder.load(arguments[1]), arguments[2])
        status, result = convention.call_function(builder, function, CALL_AT_RESULT, argument_types, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return CALL_AT_RESULT(types.int64, reference, types.float64), lowering


call_at: Any = interpreted.call_at if config.DISABLE_JIT else intrinsic(_call_at)
