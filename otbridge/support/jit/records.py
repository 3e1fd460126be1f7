"""Arrays of records, which are declared with one field on each line."""

import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = Any
Records = NDArray[Any]

NONE = -1
"""Stands in place of a row's number where there is no such row."""

_FIELD_CODES = {float: "f8", np.int64: "i8", np.float32: "f4", int: "i4", bool: "?"}


def record_type(**fields: type | np.dtype[Any]) -> np.dtype[Any]:
    """A field is of a type in `_FIELD_CODES`, or is another record type. An `int` has 32 bits.

    Nested records come first, and then the fields in the order of `_FIELD_CODES`, so that alignment wastes few bytes.
    """
    packed: list[tuple[str, Any]] = [(name, kind) for name, kind in fields.items() if isinstance(kind, np.dtype)]
    for wanted, code in _FIELD_CODES.items():
        packed += [(name, code) for name, kind in fields.items() if kind is wanted]
    assert len(packed) == len(fields), "a field has a type that a record cannot hold"
    return np.dtype(packed, align=True)


def rows(dtype: np.dtype[Any], count: int, **values: Any) -> Records:
    """An array of zeros, but for the given fields. Each value is one for all rows, or a whole column."""
    array = np.zeros(count, dtype)
    for name, value in values.items():
        array[name] = value
    return array


def table(dtype: np.dtype[Any], entries: list[dict[str, Any]], **defaults: Any) -> Records:
    """An array with one row for each dict. All the dicts have the same keys."""
    names = entries[0] if entries else ()
    columns = {name: [entry[name] for entry in entries] for name in names}
    return rows(dtype, len(entries), **defaults, **columns)


def copy_of(array: Records) -> Records:
    """Copies the bytes. numpy copies records field by field, which takes ten times as long."""
    return np.ndarray(array.shape, array.dtype, np.ndarray(array.nbytes, np.uint8, array).copy())


def row_reader(dtype: np.dtype[Any]) -> Callable[[bytes], Iterator[tuple[Any, ...]]]:
    """A function that turns an array's bytes into a tuple for each row, in a quarter of the time of `tolist`."""
    fields = "=" + "".join({"f8": "d", "i4": "i"}[dtype[name].str[1:]] for name in dtype.names or ())
    return struct.Struct(fields + "x" * (dtype.itemsize - struct.calcsize(fields))).iter_unpack
