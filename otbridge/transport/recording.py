"""Writes recordings: JSON Lines, optionally gzipped, with a header and then one line a message."""

import gzip
import json
from datetime import UTC, datetime
from json.encoder import encode_basestring
from pathlib import Path
from typing import Literal, Self

from otbridge.support.errors import InputError
from otbridge.support.log import log

FORMAT = "otbridge-recording"
FORMAT_VERSION = 1

Direction = Literal["in", "out"]
"""In is from OpenTrack, out is to it."""


class Recorder:
    """Writes one recording. Flushed lines survive a kill. If the disk fails, the recording ends, but not the run."""

    def __init__(self, path: Path, *, overwrite: bool = False) -> None:
        self._path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._raw = path.open("wb" if overwrite else "xb")
        except OSError as error:
            if path.is_file() and not overwrite:
                raise InputError(f"{path} exists already. Choose another name, or add --overwrite.") from None
            raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
        is_gzipped = path.suffix.lower() == ".gz"
        self._file = gzip.GzipFile(fileobj=self._raw, mode="wb", compresslevel=3) if is_gzipped else self._raw
        self._has_failed = False
        created = datetime.now(UTC).isoformat(timespec="seconds")
        self._lines = [json.dumps({"format": FORMAT, "version": FORMAT_VERSION, "created": created}) + "\n"]
        self.flush()

    def write(
        self,
        direction: Direction,
        xml: str,
        encoding: str = "utf-8",
        problem: str | None = None,
        *,
        is_stray: bool = False,
    ) -> None:
        notes = "" if encoding == "utf-8" else f', "encoding": {encode_basestring(encoding)}'
        if problem is not None:
            notes += f', "unreadable": {encode_basestring(problem)}'
        if is_stray:
            notes += ', "stray": true'
        self._lines.append(f'{{"dir": "{direction}", "xml": {encode_basestring(xml)}{notes}}}\n')

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        if not self._has_failed:
            try:
                self._file.write("".join(lines).encode("utf-8", "replace"))
                self._file.flush()
            except OSError as error:
                self._fail(error)

    def close(self) -> None:
        self.flush()
        for file in (self._file, self._raw):
            try:
                file.close()
            except OSError as error:
                self._fail(error)

    def _fail(self, error: OSError) -> None:
        if not self._has_failed:
            log.error(f"{self._path}: the recording ends here: {error.strerror}.")
        self._has_failed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
