"""OpenTrack's run file: lines of `Key#Value#`. A copy keeps every line that is not ours, byte for byte."""

from collections.abc import Mapping
from pathlib import Path

from otbridge.errors import InputError
from otbridge.files import LEGACY_CODE_PAGE, marked_encoding, read_bytes

_MAX_BYTES = 4 * 2**20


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
        self._newline = "\r\n" if "\r\n" in text else "\r" if "\r" in text else "\n"
        self._lines = text.removesuffix(self._newline).split(self._newline)
        if self.value("Start Time") is None:
            raise InputError(f"{path}: has no line `Start Time#...#`. Is it a run file that OpenTrack saved?")

    def value(self, key: str) -> str | None:
        return next(
            (line.split("#")[1].strip() for line in reversed(self._lines) if _key(line) == key.casefold()), None
        )

    def changed(self, values: Mapping[str, object]) -> bytes:
        """Every line of a key that repeats is changed; a key that is missing is added."""
        ours = {key.casefold(): f"{key}#{value}#" for key, value in values.items()}
        present = {_key(line) for line in self._lines}
        lines = [ours.get(_key(line), line) for line in self._lines] + [
            line for key, line in ours.items() if key not in present
        ]
        try:
            return (self._newline.join(lines) + self._newline).encode(self._encoding, "surrogateescape")
        except UnicodeEncodeError:
            raise InputError(
                f"{self.path}: its code page cannot hold the output folder's name. Choose another --out."
            ) from None
