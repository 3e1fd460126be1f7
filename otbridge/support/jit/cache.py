"""Keeps machine code on disk, and tells the user who has to wait for it."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from otbridge.support.log import log

_told: set[str] = set()


def keep_on_disk(dispatcher: Any) -> None:
    """numba tries NUMBA_CACHE_DIR, the source's folder and the user's cache. A temporary folder is the last resort."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        configured = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = str(_own_temporary_folder())
            dispatcher.enable_caching()
        except (RuntimeError, OSError):
            _tell_once("Compiled code cannot be kept, so every run compiles. Set NUMBA_CACHE_DIR to a folder of yours.")
        finally:
            numba.config.CACHE_DIR = configured


@contextmanager
def checked_cache(dispatcher: Any) -> Iterator[None]:
    """numba crashes on a damaged cache file. So each file has a checksum, and a wrong checksum discards the cache."""
    folder, name = dispatcher.stats.cache_path, dispatcher.py_func.__qualname__
    if folder is not None and not all(map(_is_intact, _cache_files(folder, name))):
        for path in _cache_files(folder, name):
            with suppress(OSError):
                path.unlink()
    yield
    if folder is not None and dispatcher.stats.cache_misses:
        for path in _cache_files(folder, name):
            with suppress(OSError):
                _checksum_file(path).write_bytes(_checksum(path))


def _cache_files(folder: str, function_name: str) -> list[Path]:
    return list(Path(folder).glob(f"*.{function_name}-*.nb[ic]"))


def _checksum_file(path: Path) -> Path:
    return path.with_name(path.name + ".sha256")


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


def _is_intact(path: Path) -> bool:
    try:
        return _checksum_file(path).read_bytes() == _checksum(path)
    except OSError:
        return False


def _own_temporary_folder() -> Path:
    """No other user may be able to write there, since code is loaded from it. On Windows, each user has their own."""
    if sys.platform == "win32":
        return Path(tempfile.gettempdir(), "otbridge-compiled")
    folder = Path(tempfile.gettempdir(), f"otbridge-compiled-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid() or folder.lstat().st_mode & 0o022:
        raise PermissionError(folder)
    return folder


def _tell_once(text: str) -> None:
    if text not in _told:
        _told.add(text)
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        (log.warning if is_watched else log.info)(text)  # a program that sets up no logging shows only warnings


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, dispatcher: Any, purpose: str) -> None:
        self._dispatcher, self._purpose = dispatcher, purpose

    def on_start(self, compile_event: Any) -> None:
        if compile_event.data["dispatcher"] is self._dispatcher:
            _tell_once(f"Compiling {self._purpose}. This takes some seconds, once after each installation.")

    def on_end(self, compile_event: Any) -> None:
        pass


@contextmanager
def announced(dispatcher: Any, purpose: str) -> Iterator[None]:
    """Tells the user if the code has to be compiled. Code that is loaded from the cache is not announced."""
    with event.install_listener("numba:compile", _Announcer(dispatcher, purpose)):
        yield
