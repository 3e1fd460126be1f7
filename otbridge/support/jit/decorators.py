"""How kernels are compiled."""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from otbridge.support.collector import collector_paused
from otbridge.support.jit.cache import announced, checked_cache, keep_on_disk
from otbridge.support.jit.struct_ref import RETURNED_AT_AN_ADDRESS

_F = TypeVar("_F", bound=Callable[..., Any])
_njit: Any = numba.njit

# A kernel allocates nothing. Without numba's runtime it does not count references to the arrays at every call either.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}

_TRIED_WITH = (0, 68)

if numba.version_info.short == _TRIED_WITH and not numba.config.DISABLE_JIT:
    from otbridge.support.jit.fast_compile import parts

    _as_a_part, _FOR_ENTRY_POINTS = parts.as_a_part, {"pipeline_class": parts.AsAnEntryPoint}
else:
    _as_a_part, _FOR_ENTRY_POINTS = _njit, {}


def _source_hash(function: Callable[..., Any], others: Iterable[Path]) -> str:
    folders = {Path(__file__).parent, Path(inspect.getfile(function)).parent}
    paths = sorted({*others, *(path for folder in folders for path in folder.rglob("*.py"))})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def compiled(function: _F) -> _F:
    """For functions that only other compiled functions call. Their whole numbers all have 64 bits."""
    return cast(_F, _as_a_part(function, no_cpython_wrapper=True, **_OPTIONS))


class EntryPoint:
    """A function for Python to call, whose machine code is kept on disk.

    Every call must pass the same types as the first: numba's own type check costs more than a tick's simulation.
    """

    def __init__(self, function: Callable[..., Any], also_calls: Iterable[Path], purpose: str) -> None:
        self._purpose, self._dispatcher = purpose, _njit(nogil=True, **_FOR_ENTRY_POINTS, **_OPTIONS)(function)
        self.call: Callable[..., Any] = function if numba.config.DISABLE_JIT else self._load_and_call
        if not numba.config.DISABLE_JIT:
            # numba notices changes to the function's own file only; a name with the hash covers its callees too.
            self._dispatcher.py_func.__qualname__ += "_" + _source_hash(function, also_calls)
            keep_on_disk(self._dispatcher)

    def __call__(self, *arguments: Any) -> Any:
        return self.call(*arguments)

    def _load_and_call(self, *arguments: Any) -> Any:
        self.load(*arguments)
        return self.call(*arguments)

    def load(self, *arguments: Any) -> None:
        """For arguments like these."""
        if self.call == self._load_and_call:
            with collector_paused(), checked_cache(self._dispatcher), announced(self._dispatcher, self._purpose):
                self.call = self._dispatcher.compile(tuple(numba.typeof(each) for each in arguments))

    def address(self, *arguments: Any) -> int:
        """Of its machine code for such arguments, for `call_at`."""
        if numba.config.DISABLE_JIT:
            return id(self.call)
        self.load(*arguments)
        (result,) = self._dispatcher.overloads.values()
        assert result.signature.return_type == RETURNED_AT_AN_ADDRESS
        return int(result.library.get_pointer_to_function(result.fndesc.mangled_name))


def entry_point(purpose: str, *also_calls: Path) -> Callable[[Callable[..., Any]], EntryPoint]:
    """`purpose` tells a waiting user what is compiled. `also_calls` names files of its code outside its own folder."""
    return lambda function: EntryPoint(function, also_calls, purpose)
