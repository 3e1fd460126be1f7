"""Zip files, read in memory and within limits. Nothing is unpacked to disk."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from otbridge.support.errors import InputError

MAX_MEMBERS = 10_000
MAX_RATIO = 200
"""The limit on a member's size divided by its packed size. Timetables reach about 20."""
_ANY_RATIO_BELOW = 16 * 2**20
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, OSError, UnicodeError)


def is_zip(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"PK\x05\x06"))


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a zip file. Damage becomes an InputError, even if it shows only while a member is read."""
    try:
        with zipfile.ZipFile(path) as archive:
            if len(archive.infolist()) > MAX_MEMBERS:
                raise InputError(f"{path}: holds more than the limit of {MAX_MEMBERS:,} files.")
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(f"{path}: has a password. Save it without one.")
            yield archive
    except _DAMAGE as error:
        raise InputError(f"{path}: is a damaged zip file: {error}.") from None


def require_within(path: Path, members: list[zipfile.ZipInfo], max_bytes: int) -> None:
    """Refuse members that are too large. Their declared sizes are safe to use: zipfile never reads past them."""
    if sum(member.file_size for member in members) > max_bytes:
        raise InputError(f"{path}: unpacks to more than the limit of {max_bytes // 2**20:,} MiB.")
    for member in members:
        if member.file_size > max(MAX_RATIO * member.compress_size, _ANY_RATIO_BELOW):
            raise InputError(f"{path}: {member.filename} unpacks to more than the limit of {MAX_RATIO} times its size.")
