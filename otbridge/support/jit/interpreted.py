"""Runs kernels as plain Python when `NUMBA_DISABLE_JIT=1` is set, with the same results as compiled code.

numpy's own rows and numbers would not do. A row has no attributes, and numpy computes in the width of a field, where
compiled code widens a number to 64 bits. So an entry point gets views of its arrays, which give Python's numbers.
Only 64-bit integers remain numpy's, because hashes rely on their wrapping around.

Two differences remain, which a kernel must avoid:
- Python raises an error where compiled code goes on with infinity or NaN, as after a division by zero.
- `x ** 2` may differ in the last digit, because compiled code multiplies. Write `x * x`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

_functions_by_address: dict[int, Callable[..., Any]] = {}


class _View:
    """A numpy array or row, as a kernel sees it. A debugger finds the array or row itself in `numpy`."""

    __slots__ = ("numpy",)
    numpy: Any

    def __init__(self, array_or_row: Any) -> None:
        object.__setattr__(self, "numpy", array_or_row)

    def __getitem__(self, key: Any) -> Any:
        return _for_kernel(self.numpy[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(value, _View):
            value = value.numpy
        try:
            self.numpy[key] = value
        except OverflowError:  # compiled code drops the high bits
            self.numpy[key] = np.array(value).astype(self.numpy[key].dtype)


class _RowView(_View):
    __slots__ = ()
    __getattr__, __setattr__ = _View.__getitem__, _View.__setitem__

    def __repr__(self) -> str:
        return f"Row({', '.join(f'{name}={self[name]}' for name in self.numpy.dtype.names)})"


class _ArrayView(_View):
    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.numpy, name)

    def __len__(self) -> int:
        return len(self.numpy)

    def __repr__(self) -> str:
        return repr(self.numpy)


_CONVERSIONS: dict[type, Callable[[Any], Any]] = {
    np.void: _RowView,
    np.ndarray: _ArrayView,
    np.bool_: bool,
    **dict.fromkeys((np.float32, np.float64), float),
    **dict.fromkeys((np.int8, np.int16, np.int32, np.uint8, np.uint16, np.uint32), int),
}


def _for_kernel(value: Any) -> Any:
    convert = _CONVERSIONS.get(type(value))
    if convert is not None:
        return convert(value)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(_for_kernel, value))
    return value


def _for_python(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_for_python, result))
    return result.item() if isinstance(result, np.generic) else result


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls an entry point's function. As from compiled code, the result holds only Python's own numbers."""
    with np.errstate(over="ignore"):
        return _for_python(function(*map(_for_kernel, arguments)))


def address_of(function: Callable[..., Any]) -> int:
    """A number by which `call_at` finds the function."""
    _functions_by_address[id(function)] = function
    return id(function)


def call_at(address: int, arrays: Any, number: float) -> Any:
    return _functions_by_address[address](arrays, number)
