"""The two decorators of a kernel: `entry_point` for a function that Python calls, and `compiled` for the others."""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from otbridge.support.jit import interpreted
from otbridge.support.jit.cache import announced, checked_cache, keep_on_disk
from otbridge.support.jit.struct_ref import CALL_AT_RESULT
from otbridge.support.process import collector_paused

_F = TypeVar("_F", bound=Callable[..., Any])
_njit: Any = numba.njit

# A kernel allocates nothing. Without numba's runtime it does not count references to the arrays at every call either.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}

_FAST_COMPILE_VERSION = (0, 68)  # of numba

if numba.version_info.short == _FAST_COMPILE_VERSION and not numba.config.DISABLE_JIT:
    from otbridge.support.jit.fast_compile import parts

    _compile_part, _ENTRY_POINT_OPTIONS = parts.compile_part, {"pipeline_class": parts.EntryPointCompiler}
else:
    _compile_part, _ENTRY_POINT_OPTIONS = _njit, {}


def _cache_suffix(function: Callable[..., Any], other_sources: Iterable[Path]) -> str:
    """For the function's name, by which numba names its cache files.

    numba itself notices changes to the function's own file only, and does not notice NUMBA_BOUNDSCHECK.
    """
    folders = {Path(__file__).parent, Path(inspect.getfile(function)).parent}
    paths = sorted({*other_sources, *(path for folder in folders for path in folder.rglob("*.py"))})
    source_hash = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]
    return f"_{source_hash}_boundscheck" if numba.config.BOUNDSCHECK else f"_{source_hash}"


def compiled(function: _F) -> _F:
    """For a function that only other compiled functions call. Its integer arguments all have 64 bits."""
    return cast(_F, _compile_part(function, no_cpython_wrapper=True, **_OPTIONS))


class EntryPoint:
    """A function for Python to call, whose machine code is kept on disk.

    Every call must pass the same types as the first: numba's own type check costs more than a tick's simulation.
    """

    def __init__(self, function: Callable[..., Any], also_calls: Iterable[Path], purpose: str) -> None:
        self._function, self._purpose = function, purpose
        self.call: Callable[..., Any] = self._load_and_call
        """The same as calling this object, but faster."""
        if numba.config.DISABLE_JIT:
            self.call = partial(interpreted.call, function)
        else:
            self._dispatcher = _njit(function, nogil=True, **_ENTRY_POINT_OPTIONS, **_OPTIONS)
            function.__qualname__ += _cache_suffix(function, also_calls)
            keep_on_disk(self._dispatcher)

    def __call__(self, *arguments: Any) -> Any:
        return self.call(*arguments)

    def _load_and_call(self, *arguments: Any) -> Any:
        self.load(*arguments)
        return self.call(*arguments)

    def load(self, *arguments: Any) -> None:
        """Loads or compiles the machine code for arguments of these types, unless that has been done."""
        if self.call == self._load_and_call:
            with collector_paused(), checked_cache(self._dispatcher), announced(self._dispatcher, self._purpose):
                self.call = self._dispatcher.compile(tuple(map(numba.typeof, arguments)))

    def address(self, *arguments: Any) -> int:
        """The address of the machine code for arguments of these types. Another kernel passes it to `call_at`."""
        if numba.config.DISABLE_JIT:
            return interpreted.address_of(self._function)
        self.load(*arguments)
        (result,) = self._dispatcher.overloads.values()
        assert result.signature.return_type == CALL_AT_RESULT
        return int(result.library.get_pointer_to_function(result.fndesc.mangled_name))


def entry_point(purpose: str, *also_calls: Path) -> Callable[[Callable[..., Any]], EntryPoint]:
    """`purpose` tells a waiting user what is compiled. `also_calls` lists source files outside the kernel's folder."""
    return lambda function: EntryPoint(function, also_calls, purpose)
