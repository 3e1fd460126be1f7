"""DIME records (draft-nielsen-dime-02), in which OpenTrack can wrap its envelopes."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

CONTENT_TYPE = "application/dime"
_HEADER = struct.Struct(">BBHHHI")
_VERSION = 1 << 3
_BEGIN, _END, _CHUNK = 4, 2, 1
_VERSION_MASK = 0xF8
_TYPE_IS_URI = 2 << 4
_ZERO_BITS = 0x8F  # of the second byte: the reserved bits, and the highest bit of the type format
_SOAP_TYPE = b"http://schemas.xmlsoap.org/soap/envelope/"


class _Record(NamedTuple):
    """The flags of one record, and the positions of its parts in the data."""

    flags: int
    data_start: int
    data_end: int
    end: int


def _padded(length: int) -> int:
    return (length + 3) // 4 * 4


def looks_like_dime(data: bytes, start: int = 0) -> bool:
    """Whether a first record starts here: version 1, the begin flag, a type format, and the reserved bits clear."""
    if len(data) < start + 2:
        return False
    return data[start] & (_VERSION_MASK | _BEGIN) == _VERSION | _BEGIN and data[start + 1] & _ZERO_BITS == 0


def wrap(envelope: bytes) -> bytes:
    header = _HEADER.pack(_VERSION | _BEGIN | _END, _TYPE_IS_URI, 0, 0, len(_SOAP_TYPE), len(envelope))
    return header + b"".join(field.ljust(_padded(len(field)), b"\0") for field in (_SOAP_TYPE, envelope))


def _records(data: bytes, start: int) -> Iterator[_Record]:
    while start + _HEADER.size <= len(data):
        flags, _, options, identifier, kind, length = _HEADER.unpack_from(data, start)
        data_start = start + _HEADER.size + _padded(options) + _padded(identifier) + _padded(kind)
        start = data_start + _padded(length)
        yield _Record(flags, data_start, data_start + length, start)


def message_end(data: bytes, start: int) -> int | None:
    """Where the message that begins at `start` ends, once the header of its last record has come."""
    return next((record.end for record in _records(data, start) if record.flags & _END), None)


def unwrap(data: bytes) -> bytes:
    """The first payload, with its chunks joined. Later payloads are attachments, which OTD does not use."""
    chunks = []
    for record in _records(data, 0):
        if record.flags & _VERSION_MASK != _VERSION:
            raise ValueError("a record is not of version 1")
        if record.data_end > len(data):
            break
        chunks.append(data[record.data_start : record.data_end])
        if not record.flags & _CHUNK:
            return b"".join(chunks)
    raise ValueError("the message is cut short")
