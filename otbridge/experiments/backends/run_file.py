"""OpenTrack's run file: lines of `Key#Value#`. A copy keeps every unchanged line byte for byte."""

import re
from collections.abc import Mapping
from pathlib import Path

from otbridge.support.errors import InputError
from otbridge.support.files import LEGACY_CODE_PAGE, marked_encoding, read_bytes

_MAX_BYTES = 4 * 2**20
_LINE = re.compile(r"([^\r\n]*)(\r\n|\r|\n|\Z)")


def _key(line: str) -> str:
    return line.partition("#")[0].strip().lstrip("\ufeff").casefold() if "#" in line else ""


class RunFile:
    def __init__(self, path: Path) -> None:
        self.path, self.data = path, read_bytes(path, _MAX_BYTES)
        self._encoding = marked_encoding(self.data) or "utf-8"
        try:
            text = self.data.decode(self._encoding)
        except UnicodeDecodeError:
            self._encoding = LEGACY_CODE_PAGE
            text = self.data.decode(self._encoding, "surrogateescape")
        # A file that several programs have written to may mix line ends, so each line keeps its own.
        self._lines: list[tuple[str, str]] = [line for line in _LINE.findall(text) if any(line)]
        self._newline = next((end for _, end in self._lines if end), "\r\n")
        if self.value("Start Time") is None:
            raise InputError(f"{path}: has no line `Start Time#...#`. Is it a run file that OpenTrack saved?")

    def value(self, key: str) -> str | None:
        """The value of the last line with this key."""
        for line, _ in reversed(self._lines):
            if _key(line) == key.casefold():
                return line.split("#")[1].strip()
        return None

    def changed(self, values: Mapping[str, object]) -> bytes:
        """The file's content with these values. Every line of a repeated key is changed, and a missing key is added."""
        new_lines = {key.casefold(): f"{key}#{value}#" for key, value in values.items()}
        present = {_key(line) for line, _ in self._lines}
        lines = [new_lines.get(_key(line), line) + (end or self._newline) for line, end in self._lines]
        lines += [line + self._newline for key, line in new_lines.items() if key not in present]
        try:
            return "".join(lines).encode(self._encoding, "surrogateescape")
        except UnicodeEncodeError:
            raise InputError(
                f"{self.path}: its code page cannot hold the output folder's name. Choose another --out."
            ) from None
