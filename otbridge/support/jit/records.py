"""Arrays of records, declared a field a line."""

import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = Any
Records = NDArray[Any]

NONE = -1
"""In place of a row's number."""


def record_type(**fields: type) -> np.dtype[Any]:
    """Numbers with fractions come first, then whole ones, then flags, so that no bytes are lost to alignment."""
    kinds = {float: "f8", np.int64: "i8", np.float32: "f4", int: "i4", bool: "?"}
    packed = [(name, code) for kind, code in kinds.items() for name, given in fields.items() if given is kind]
    return np.dtype(packed, align=True)


def rows(dtype: np.dtype[Any], count: int, **values: Any) -> Records:
    array = np.zeros(count, dtype)
    for name, value in values.items():
        array[name] = value
    return array


def table(dtype: np.dtype[Any], entries: list[dict[str, Any]], **defaults: Any) -> Records:
    """An array from one dict a row, all with the same keys."""
    columns = {name: [entry[name] for entry in entries] for name in (entries[0] if entries else ())}
    return rows(dtype, len(entries), **defaults, **columns)


def copy_of(array: Records) -> Records:
    """As bytes: numpy copies records field by field, which takes ten times as long."""
    return np.ndarray(array.shape, array.dtype, np.ndarray(array.nbytes, np.uint8, array).copy())


def row_reader(dtype: np.dtype[Any]) -> Callable[[bytes], Iterator[tuple[Any, ...]]]:
    """From an array's bytes to its rows as tuples, in a quarter of the time of `tolist`."""
    fields = "=" + "".join({"f8": "d", "i4": "i"}[dtype[name].str[1:]] for name in dtype.names or ())
    return struct.Struct(fields + "x" * (dtype.itemsize - struct.calcsize(fields))).iter_unpack
