"""How kernels are compiled."""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.types import Integer

_F = TypeVar("_F", bound=Callable[..., Any])
_njit: Any = numba.njit

# A kernel allocates nothing. Without numba's runtime it does not count references to the arrays at every call either.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _source_hash(function: Callable[..., Any], others: Iterable[Path]) -> str:
    folders = {Path(__file__).parent, Path(inspect.getfile(function)).parent}
    paths = sorted({*others, *(path for folder in folders for path in folder.glob("*.py"))})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def compiled(function: _F) -> _F:
    """For functions that only other compiled functions call."""
    return cast(_F, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: _F) -> _F:
    """For those on the path of every step, where a call would cost more than the work."""
    return cast(_F, _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def widened(function: _F) -> _F:
    """Like `compiled`, but once only. numba compiles a function anew for each constant and each width of integer."""
    dispatcher: Any = compiled(function)
    template_for = dispatcher.get_call_template

    def with_plain_types(arguments: tuple[Any, ...], keywords: Any) -> Any:
        return template_for(tuple(numba.int64 if isinstance(each, Integer) else each for each in arguments), keywords)

    dispatcher.get_call_template = with_plain_types
    return cast(_F, dispatcher)


def merged(function: _F) -> _F:
    """For a link in a long chain of calls. numba optimises all that a function calls once more for each link."""
    return cast(_F, _njit(no_cpython_wrapper=True, inline="always", **_OPTIONS)(function))


def entry_point(function: Callable[..., Any], *also_calls: Path) -> Callable[..., Any]:
    """Compile a function for Python to call, and keep its machine code on disk.

    `also_calls` names the files with compiled code that it uses outside its own folder.
    Every call must pass the same types as the first: numba's own type check costs more than a tick's simulation.
    """
    dispatcher = _njit(nogil=True, **_OPTIONS)(function)
    if numba.config.DISABLE_JIT:
        return function
    # numba notices changes to the function's own file only; a name that carries the hash covers its callees too.
    dispatcher.py_func.__qualname__ += "_" + _source_hash(function, also_calls)
    dispatcher.enable_caching()
    machine_code: list[Callable[..., Any]] = []

    def call(*arguments: Any) -> Any:
        if not machine_code:
            machine_code.append(dispatcher.compile(tuple(numba.typeof(each) for each in arguments)))
        return machine_code[0](*arguments)

    return call
