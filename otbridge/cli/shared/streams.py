"""Standard output and error. A reader that goes away, as `head` does, must not keep a command from its work."""

import errno
import io
import os
import sys
from typing import Any, TextIO


class _Pipe(io.FileIO):
    """An output that drops what is written once its reader has gone."""

    is_abandoned = False

    def write(self, data: Any) -> int:
        try:
            return len(data) if self.is_abandoned else super().write(data)
        except OSError as error:
            if not nobody_reads(error):
                raise
            self.is_abandoned = True
            return len(data)


def nobody_reads(error: OSError) -> bool:
    """Whether the error means that a pipe's reader has gone, or that the terminal has been closed."""
    closed = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE, errno.EIO)
    return error.errno in closed and error.filename is None


def output_is_abandoned() -> bool:
    pipe = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    return isinstance(pipe, _Pipe) and pipe.is_abandoned


def set_up_output() -> None:
    if sys.stdout is sys.__stdout__ and sys.stderr is sys.__stderr__:
        sys.stdout, sys.stderr = _set_up(sys.stdout), _set_up(sys.stderr)


def _set_up(stream: TextIO | None) -> TextIO:
    if not isinstance(stream, io.TextIOWrapper):  # it was closed before the program started
        return open(os.devnull, "w", encoding="utf-8")  # noqa: PTH123
    if stream.isatty():
        stream.reconfigure(errors="replace")
        return stream
    # Windows writes files and pipes in a code page that lacks most names.
    encoding = stream.encoding if "PYTHONIOENCODING" in os.environ else "utf-8"
    buffer = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(buffer, encoding, "replace", line_buffering=stream.line_buffering or stream.write_through)
