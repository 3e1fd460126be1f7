"""Compiles the *parts* of a kernel, which are the functions that only other compiled functions call.

By default, numba makes machine code for every function, after optimising it once more with all that it calls. It also
compiles a function anew for each constant that it is given. Here each part is translated once, and only an entry point
is optimised and turned into machine code. With `passes.py`, that takes a third of the time. Entry points share parts.

This uses numba's internals, so `decorators.py` uses it only with the version of numba that it was tested with.
"""

from typing import Any

import numba
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from otbridge.support.jit.fast_compile.passes import SameFlags, passes_for_a_part


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """One part's code, not optimised and not linked to the parts that it calls. The entry point links each once."""

    def finalize(self) -> None:
        called = [library for library in self._linking_libraries if isinstance(library, _PartLibrary)]
        self._linking_libraries: list[Any] = [library for library in self._linking_libraries if library not in called]
        # The linker drops what nothing has asked for yet, so each part comes after all of its callers.
        last_mentions = dict.fromkeys(reversed([part for library in called for part in library.with_parts]))
        self.with_parts: list[Any] = [self, *reversed(last_mentions)]
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _EntryPointLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Is optimised once. numba adds a first round to remove the counting of references, but a kernel counts none."""

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class EntryPointCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _EntryPointLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _PartCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        return [passes_for_a_part()]

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags = SameFlags(state.flags)
        state.flags.no_compile = True
        state.library = _PartLibrary(state.targetctx.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        result.library.finalize()
        # Callers find a function's code by numba's `entry_point`, which must be a unique built-in. It is never called.
        result = result._replace(entry_point=object().__sizeof__)
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, result.library.with_parts)
        return result


def compile_part(function: Any, **options: Any) -> Any:
    """Like `numba.njit`. Constants and small integers are passed as plain types, so the part is compiled once."""
    dispatcher = numba.njit(pipeline_class=_PartCompiler, **options)(function)
    template_for = dispatcher.get_call_template

    def with_plain_types(arguments: tuple[Any, ...], keywords: Any) -> Any:
        plain = (numba.int64 if isinstance(kind, types.Integer) else types.unliteral(kind) for kind in arguments)
        return template_for(tuple(plain), keywords)

    dispatcher.get_call_template = with_plain_types
    return dispatcher
