"""railML's ways to say for which trains a speed holds. Each profile or train category is a speed type of the model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from otbridge.importers.parsing.xml_file import Document, Element, children, grandchildren, value

_CONDITIONS = ("maxaxleload", "axleload", "maxmeterload", "meterload", "trainprotectionsystem", "operatingperiodref")
_LONGEST_NAME = 100


class SpeedType(NamedTuple):
    name: str
    influence: str | None = None
    """`increasing` or `decreasing`. A train category has no influence."""
    is_tilting: bool = False
    has_conditions: bool = False
    """Whether it holds only for a certain load, brake, train protection, path or period."""

    @property
    def only_lowers(self) -> bool:
        return self.influence == "decreasing"


def type_name(text: str) -> str:
    return " ".join(text.split())[:_LONGEST_NAME]


def profiles_of(document: Document) -> dict[str, SpeedType]:
    """The file's `speedProfile` elements, by ID."""
    profiles = {}
    for profile in document.all("speedprofile"):
        if identifier := value(profile, "id"):
            profiles[identifier] = SpeedType(
                name=type_name(value(profile, "name") or value(profile, "code") or identifier),
                influence=(value(profile, "influence") or "").lower() or None,
                is_tilting=any(map(_tilts, children(profile, "tilting"))),
                has_conditions=any(value(profile, key) for key in _CONDITIONS)
                or any(True for _ in children(profile, "braking", "path")),
            )
    return profiles


def _tilts(tilting: Element) -> bool:
    has_no_angle = (value(tilting, "maxtiltingangle") or "unknown").strip("0.") == ""
    return not has_no_angle and (value(tilting, "actuation") or "").lower() != "none"


def speed_tables(document: Document) -> dict[str, list[Element]]:
    """By the ID of an `infraAttributes` element: its speeds, of which each is for one kind of train."""
    return {
        value(group, "id") or "": speeds
        for group in document.all("infraattributes")
        if (speeds := list(grandchildren(group, "speeds", "speed")))
    }


def referred_types(owner: Element, profiles: Mapping[str, SpeedType]) -> list[SpeedType]:
    """The profiles that a formation or a train's sequence refers to. An unknown profile is named by its ID."""
    references = (value(link, "ref") for link in children(owner, "speedref", "speedprofileref"))
    return [profiles.get(reference) or SpeedType(type_name(reference)) for reference in references if reference]


def by_precedence(types: Iterable[SpeedType]) -> list[str]:
    """The names of a train's types. A train can have only one type, so a restriction comes first."""
    return list(dict.fromkeys(each.name for each in sorted(types, key=lambda each: not each.only_lowers)))


def shared_types(parts: Sequence[Sequence[SpeedType]]) -> list[SpeedType]:
    """The types of a train of several parts: the restrictions of any part, and what all parts have in common."""
    return [each for part in parts for each in part if each.only_lowers or all(each in other for other in parts)]
