"""Rosterings: which train parts one vehicle works in turn."""

import datetime
from collections.abc import Iterator
from itertools import pairwise

from otbridge.importers.parsing.xml_file import Document, Element, number, value
from otbridge.importers.railml.days import OperatingPeriods


def successive_parts(
    document: Document, calendar: OperatingPeriods, date: datetime.date | None
) -> Iterator[tuple[str, str]]:
    """Pairs of IDs. Missions that are no train, such as cleaning, are stepped over."""
    for rostering in document.all("rostering"):
        missions = {value(each, "id"): value(each, "trainpartref") for each in document.all("blockpart", rostering)}
        blocks = {value(each, "id"): _parts(document, each, missions) for each in document.all("block", rostering)}
        circulations = list(document.all("circulation", rostering))
        onward: dict[str | None, str | None] = {}
        for each in circulations:
            if date is None or calendar.days_of(each).runs(date):
                onward.setdefault(value(each, "blockref"), value(each, "nextblockref"))
        circulating = {value(each, "blockref") for each in circulations}
        for name, parts in blocks.items():
            if parts and (name in onward or name not in circulating):
                yield from pairwise([*parts, *_next_part(name, onward, blocks)])


def _parts(document: Document, block: Element, missions: dict[str | None, str | None]) -> list[str]:
    listed = document.all("blockpartsequence", block)
    ordered = sorted(listed, key=lambda each: number(document.path, each, "sequence") or 0)
    links = (link for sequence in ordered for link in document.all("blockpartref", sequence))
    return [part for link in links if (part := missions.get(value(link, "ref")))]


def _next_part(
    name: str | None, onward: dict[str | None, str | None], blocks: dict[str | None, list[str]]
) -> list[str]:
    for _ in blocks:
        name = onward.get(name)
        if name is None or blocks.get(name):
            break
    return blocks.get(name, [])[:1] if name else []
