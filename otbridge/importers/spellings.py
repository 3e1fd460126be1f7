"""Names that people type may differ in letter case or Unicode form, and still be one name."""

import unicodedata
from collections.abc import Iterable

from otbridge.importers.draft import Draft
from otbridge.support.errors import some


def normalised(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Spellings:
    """Gives each name one spelling.

    The spelling of an export or a model wins, since OpenTrack's messages use it. Otherwise the first spelling wins.
    Two names that differ in an export stay different.
    """

    def __init__(self, exports: Iterable[Draft] = ()) -> None:
        self._exact: set[tuple[str, str]] = set()
        self._first: dict[tuple[str, str], str] = {}
        self._merged: dict[str, str] = {}
        for draft in exports:
            called_at = (entry["station"] for each in draft.courses.values() for entry in each.get("timetable", ()))
            timed_at = (point["station"] for each in draft.routes.values() for point in each.get("stations", ()))
            names: dict[str, Iterable[str]] = {
                "station": dict.fromkeys([*draft.stations, *called_at, *timed_at]),
                "train": draft.courses,
                "route": draft.routes,
                "category": draft.categories,
                "rolling_stock": draft.rolling_stock,
            }
            for kind, listed in names.items():
                for name in listed:
                    self._exact.add((kind, name))
                    self._first.setdefault((kind, normalised(name)), name)

    def of(self, kind: str, typed: str) -> str:
        """The spelling to use for a typed name. `kind` is `station`, `train` and so on."""
        if (kind, typed) in self._exact:
            return typed
        name = self._first.setdefault((kind, normalised(typed)), unicodedata.normalize("NFC", typed))
        if name == typed:
            self._exact.add((kind, name))
        elif name != unicodedata.normalize("NFC", typed):
            self._merged[typed] = name
        return name

    def assumed(self) -> list[str]:
        pairs = [f"'{typed}' is '{name}'" for typed, name in self._merged.items()]
        return [f"Names that differ only in their spelling are the same: {some(pairs)}."] if pairs else []
