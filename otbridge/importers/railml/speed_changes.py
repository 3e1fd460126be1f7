"""The speed changes of railML's tracks, sorted by the kind of train for which they hold."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from otbridge.importers.parsing.xml_file import Document, Element, number, value
from otbridge.importers.railml.register import Register
from otbridge.importers.railml.speed_profiles import SpeedType, speed_tables, type_name
from otbridge.importers.railml.tracks import TrackPosition, Tracks
from otbridge.importers.report import FileReport

_NO_LIMIT_KMH = 999  # like "end", it lifts a restriction


@dataclass
class SpeedChanges:
    """The changes of one speed type, or those for all trains."""

    speeds: dict[TrackPosition, float | None] = field(default_factory=dict)
    """The limit from each position on. None lifts the last restriction."""
    has_both_directions: bool = False
    """Whether a change holds in both directions."""


def read_speed_changes(
    document: Document, register: Register, tracks: Tracks, report: FileReport
) -> tuple[SpeedChanges, dict[SpeedType, SpeedChanges]]:
    """The changes for all trains, and those of each type."""
    reader = _Reader(document, register, report)
    reader.read(tracks)
    return reader.for_all, reader.by_type


class _Reader:
    def __init__(self, document: Document, register: Register, report: FileReport) -> None:
        self._path, self._register, self._report = document.path, register, report
        self._tables = speed_tables(document)
        self.for_all = SpeedChanges()
        self.by_type: dict[SpeedType, SpeedChanges] = {}
        self._types_by_name: dict[str, SpeedType] = {}

    def read(self, tracks: Tracks) -> None:
        for change, positions in tracks.speed_changes:
            has_speed = False
            for element, speed_type in self._speeds_of(change):
                has_speed |= self._add(element, speed_type, positions)
            self._report.read["speed changes"] += has_speed
        referred = {value(change, "profileref") for change, _ in tracks.speed_changes}
        for identifier in [each for each in self._tables if each not in referred]:
            self._report.leave_out("speeds in infraAttributes that no speed change refers to", identifier)

    def _speeds_of(self, change: Element) -> Iterator[tuple[Element, SpeedType | None]]:
        """The elements whose `vMax` holds from this change on, each with its type."""
        table = self._tables.get(value(change, "profileref") or "")
        if table is None:
            yield change, self._type_of(change)
            return
        if value(change, "vmax"):
            yield change, self._category_of(change)
        for speed in table:
            yield speed, self._type_of(speed)

    def _type_of(self, element: Element) -> SpeedType | None:
        reference = value(element, "profileref")
        if reference and reference in self._register.speed_profiles:
            return self._register.speed_profiles[reference]
        if reference:
            self._report.leave_out("references to speed profiles that no file defines", reference)
        return self._category_of(element)

    def _category_of(self, element: Element) -> SpeedType | None:
        category = value(element, "traincategory")
        return SpeedType(type_name(self._register.category_name(category))) if category else None

    def _add(self, element: Element, speed_type: SpeedType | None, positions: list[TrackPosition]) -> bool:
        """Returns whether the element's speed is usable."""
        speed = None if (value(element, "vmax") or "").lower() == "end" else number(self._path, element, "vmax")
        if speed is not None and speed <= 0:
            self._report.leave_out("speeds that are not above zero", f"line {element.sourceline}")
            return False
        changes = self.for_all
        if speed_type:  # profiles that share a name, such as one for each direction, are one type
            speed_type = self._types_by_name.setdefault(speed_type.name, speed_type)
            changes = self.by_type.setdefault(speed_type, SpeedChanges())
        # A change for both directions applies upwards from here. `profiles.py` copies it for down trains.
        position = positions[0]
        changes.has_both_directions |= len(positions) > 1
        limits = {each for each in (speed, changes.speeds.get(position)) if each and each < _NO_LIMIT_KMH}
        if len(limits) > 1:
            self._report.leave_out("lower speeds in one place, for the same trains", f"line {element.sourceline}")
        changes.speeds[position] = max(limits, default=None)
        return True
