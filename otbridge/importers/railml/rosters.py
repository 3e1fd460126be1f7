"""Rosterings: which train parts one vehicle works in turn."""

import datetime
from collections.abc import Iterator
from itertools import pairwise

from otbridge.importers.parsing.xml_file import Document, Element, sorted_by, value
from otbridge.importers.railml.days import OperatingPeriods


def successive_parts(
    document: Document, calendar: OperatingPeriods, date: datetime.date | None
) -> Iterator[tuple[str, str]]:
    """The IDs of train parts that follow each other. Missions that are no train, such as cleaning, are skipped."""
    for rostering in document.all("rostering"):
        missions = {value(each, "id"): value(each, "trainpartref") for each in document.all("blockpart", rostering)}
        blocks = {value(each, "id"): _parts(document, each, missions) for each in document.all("block", rostering)}
        circulations = list(document.all("circulation", rostering))
        next_block: dict[str | None, str | None] = {}
        for each in circulations:
            if date is None or calendar.days_of(each).runs(date):
                next_block.setdefault(value(each, "blockref"), value(each, "nextblockref"))
        circulating = {value(each, "blockref") for each in circulations}
        for name, parts in blocks.items():
            if parts and (name in next_block or name not in circulating):
                yield from pairwise([*parts, *_next_part(name, next_block, blocks)])


def _parts(document: Document, block: Element, missions: dict[str | None, str | None]) -> list[str]:
    ordered = sorted_by(document.path, document.all("blockpartsequence", block), "sequence")
    links = (link for sequence in ordered for link in document.all("blockpartref", sequence))
    return [part for link in links if (part := missions.get(value(link, "ref")))]


def _next_part(
    name: str | None, next_block: dict[str | None, str | None], blocks: dict[str | None, list[str]]
) -> list[str]:
    """The first train part of the blocks after this block, as a list of one or none."""
    for _ in blocks:  # bounded, since circulations may form a cycle
        name = next_block.get(name)
        if name is None or blocks.get(name):
            break
    return blocks.get(name, [])[:1] if name else []
