"""Compiles the functions that only other compiled functions call, as parts of whatever calls them.

Left alone, numba makes machine code for every function, after optimising it once more with all that it calls; and it
compiles a function anew for each constant that it is given. Here each is translated once, and only an entry point is
optimised and turned into machine code. With `passes.py`, that takes a third of the time, and entry points share parts.

It reaches into numba's internals, so `jit.py` uses it only with the version that it was tried with.
"""

from typing import Any

import numba
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from otbridge.support.jit.fast_compile.passes import SameFlags, passes_for_a_part


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Leaves the parts that it calls to the entry point, which so links each of them once."""

    def finalize(self) -> None:
        called = [each for each in self._linking_libraries if isinstance(each, _Unfinished)]
        self._linking_libraries: list[Any] = [each for each in self._linking_libraries if each not in called]
        # The linker drops what nothing has asked for yet, so each part comes after all of its callers.
        last_mentions = dict.fromkeys(reversed([part for each in called for part in each.with_parts]))
        self.with_parts: list[Any] = [self, *reversed(last_mentions)]
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _WithNoReferences(JITCodeLibrary):  # type: ignore[misc]
    """numba optimises twice: first only so as to remove the counting of references, of which a kernel has none."""

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class AsAnEntryPoint(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _WithNoReferences(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _AsAPart(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        return [passes_for_a_part()]

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags = SameFlags(state.flags)
        state.flags.no_compile = True
        state.library = _Unfinished(state.targetctx.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        result.library.finalize()
        # Callers find a function's code by its entry point, which must be a built-in of its own. It is never called.
        result = result._replace(entry_point=object().__sizeof__)
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, result.library.with_parts)
        return result


def as_a_part(function: Any, **options: Any) -> Any:
    dispatcher = numba.njit(pipeline_class=_AsAPart, **options)(function)
    template_for = dispatcher.get_call_template

    def with_plain_types(arguments: tuple[Any, ...], keywords: Any) -> Any:
        plain = (numba.int64 if isinstance(each, types.Integer) else types.unliteral(each) for each in arguments)
        return template_for(tuple(plain), keywords)

    dispatcher.get_call_template = with_plain_types
    return dispatcher
