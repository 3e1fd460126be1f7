"""The few of numba's passes that a kernel's parts need. `parts.py` says why.

A part has no closures, `with` blocks or arrays of its own, and each of its variables keeps one kind of number.
"""

import operator
from typing import Any

from numba.core import ir, typed_passes, types, untyped_passes
from numba.core.compiler import Flags
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.cpython.builtins import cast_int, do_minmax


class SameFlags(Flags):  # type: ignore[misc]
    """All parts have the same flags. numba would compare them, option by option, for each operator that it meets."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SameFlags)

    def __hash__(self) -> int:
        return 0


def _min() -> None: ...


def _max() -> None: ...


def _define_inlined(stand_in: Any, comparison: Any) -> Any:
    """Defines an inlined `min` or `max` of numbers. numba compiles its own anew for each mix of types."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _keywords: Any) -> Any:
            plain = [types.unliteral(kind) for kind in arguments]
            return self.context.unify_types(*plain)(*plain)

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return do_minmax(context, builder, signature.args, values, comparison)

    infer_global(stand_in)(Typing)
    lower_builtin(stand_in, types.VarArg(types.Any))(lowering)
    return stand_in


_INLINED = {"min": _define_inlined(_min, operator.lt), "max": _define_inlined(_max, operator.gt), "int": cast_int}


class _PlainGlobals(FunctionPass):  # type: ignore[misc]
    """Replaces built-in functions by their inlined forms, and global integers by constants of a plain type."""

    _name = "otbridge_plain_globals"

    def __init__(self) -> None:  # it is abstract in numba
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                value = statement.value
                if isinstance(value, ir.Global) and value.name in _INLINED:
                    value.value = _INLINED[value.name]
                elif isinstance(value, ir.Global) and type(value.value) is int:  # or each would be a type of its own
                    statement.value = ir.Const(value.value, value.loc, use_literal_type=False)
        return True


register_pass(mutates_CFG=False, analysis_only=False)(_PlainGlobals)


def passes_for_a_part() -> Any:
    manager = PassManager("nopython")
    for compiler_pass in (
        untyped_passes.TranslateByteCode,
        untyped_passes.FixupArgs,
        untyped_passes.IRProcessing,
        _PlainGlobals,
        typed_passes.NopythonTypeInference,
        typed_passes.NativeLowering,
        typed_passes.NoPythonBackend,
    ):
        manager.add_pass(compiler_pass)
    manager.finalize()
    return manager
