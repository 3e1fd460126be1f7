"""Names that people type may differ in letter case or Unicode form, and still be one name."""

import unicodedata
from collections.abc import Iterable

from otbridge.importers.draft import Draft
from otbridge.support.errors import some


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Spellings:
    """The spelling of an export or a model stands, since that is the one on the wire; else the first that is met.

    Two names that an export tells apart stay apart.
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
                    self._first.setdefault((kind, folded(name)), name)

    def of(self, kind: str, typed: str) -> str:
        if (kind, typed) in self._exact:
            return typed
        name = self._first.setdefault((kind, folded(typed)), unicodedata.normalize("NFC", typed))
        if name == typed:
            self._exact.add((kind, name))
        elif name != unicodedata.normalize("NFC", typed):
            self._merged[typed] = name
        return name

    def assumed(self) -> list[str]:
        pairs = [f"'{typed}' is '{name}'" for typed, name in self._merged.items()]
        return [f"Names that differ only in their spelling are the same: {some(pairs)}."] if pairs else []
