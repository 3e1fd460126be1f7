"""Reads text in the encodings that people save it in, and writes a file either whole or not at all."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import tomli  # the standard library's reader, compiled: three times as fast

from otbridge.support.errors import InputError
from otbridge.support.log import log

MAX_TOML_BYTES = 32 * 2**20
LEGACY_CODE_PAGE = "cp1250"  # covers Czech, Slovak, Polish and German names
_NETWORK_SYSTEMS = ("nfs", "cifs", "smb", "afp", "9p", "lustre", "gpfs", "beegfs", "ceph", "fuse.sshfs", "webdav")
_WINDOWS_PATH = re.compile(
    r"""^(?!description|name)[^#'\n]*?"(?:(?:[A-Za-z]:|\.\.?)\\(?!\\)|[\w .-]+\\[bfnrte][\w .\\*-]*\.[a-z]{2,6}")""",
    re.MULTILINE,
)
_BACKSLASH_HINT = (
    r"There a backslash starts an escape. Put the path in single quotes ('C:\data\model.toml'), or write / in it."
)
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def require_code_page(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except LookupError:
        raise InputError(f"'{name}' is not a code page. Try cp1250 for Central or cp1252 for Western Europe.") from None
    return name


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes reveal, or None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 4 and start[:4].count(0) == 2:  # two ASCII characters in UTF-16 without a mark
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            data = b"" if size > max_bytes else file.read((size or max_bytes) + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if max(size, len(data)) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes // 2**20} MiB.")
    return data


def read_text(path: Path, max_bytes: int, code_page: str = LEGACY_CODE_PAGE) -> str:
    return decode_text(read_bytes(path, max_bytes), path, code_page)


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether most of the characters beyond ASCII are valid UTF-8."""
    text = data.decode("utf-8", "replace")
    return sum(character > "\x7f" for character in text) > 2 * text.count("\ufffd")


def decode_text(data: bytes, path: Path, code_page: str = LEGACY_CODE_PAGE) -> str:
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if marked_encoding(data) or _is_mostly_utf8(data):
            raise InputError(
                f"{path}, line {line}: has a damaged character. Retype it, and save the file again."
            ) from None
        log.warning(f"{path}, line {line}: not UTF-8, so read as {code_page}. If names look wrong, save as UTF-8.")
        text = data.decode(code_page, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")  # the end-of-file mark of DOS


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    # C:\temp is valid TOML, with a tab in it.
    if "\\" in text and (match := _WINDOWS_PATH.search(text)):
        line = text.count("\n", 0, match.end()) + 1
        raise InputError(f"{path}, line {line}: has a Windows path in double quotes. {_BACKSLASH_HINT}")
    try:
        return tomli.loads(text)
    except tomli.TOMLDecodeError as error:
        hint = f" {_BACKSLASH_HINT}" if "\\" in text.split("\n")[error.lineno - 1] else ""
        raise InputError(f"{path}: is not valid TOML: {error}.{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply to be read.") from None


def is_on_network_drive(path: Path) -> bool:
    import psutil

    place = path.resolve()  # on Windows, this turns a mapped drive's letter into its network path
    if place.drive.startswith("\\\\"):
        return True
    mounts = [mount for mount in psutil.disk_partitions(all=True) if place.is_relative_to(mount.mountpoint)]
    nearest = max(mounts, key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is not None and ("remote" in nearest.opts.split(",") or nearest.fstype.startswith(_NETWORK_SYSTEMS))


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` in one step once it is whole. A failure leaves the old file intact."""
    draft = path.parent / f".{path.name}.{os.getpid()}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Is it open in another program?") from None
