"""An array of records as compiled code sees it through a reference: a row's address is all that it works out.

numba's own arrays have seven fields, which it copies at each access. Doing without saves a tenth of compiling.
"""

import operator
from typing import Any

from numba.core import types
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import models, register_model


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
