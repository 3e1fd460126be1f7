"""railML's tracks as a directed graph of the moves that a train can make.

A node is a *position*: a place on a track, with the direction in which a train faces there. Only places that matter
are nodes, such as signals, switches and changes of speed. A move leads along the track to the next such place, or is a
*jump* of no length over a connection to another track. No move reverses a train, so none leads from one branch of a
switch into the other.
"""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from otbridge.importers.parsing.xml_file import (
    Document,
    Element,
    children,
    local_name,
    number,
    problem,
    required,
    required_number,
    value,
)
from otbridge.importers.railml.register import Register
from otbridge.importers.report import FileReport

UP, DOWN = 1, -1
_DIRECTIONS = {"up": (UP,), "down": (DOWN,)}
_ENDING_SIGNALS = ("main", "combined")


class TrackPosition(NamedTuple):
    track: int
    pos: float
    """railML's `pos`: metres along the track."""
    direction: int

    def opposite(self) -> "TrackPosition":
        return TrackPosition(self.track, self.pos, -self.direction)


class TrackMove(NamedTuple):
    to: TrackPosition
    length_m: float = 0.0
    diverges: bool = False
    crossing: str | None = None
    """The crossing that the move passes over."""


class _TrackConnection(NamedTuple):
    element: Element
    position: TrackPosition
    """The position of a train that is about to leave by this connection."""
    is_branch: bool
    """Whether it belongs to a switch or a crossing, and not to the end of a track."""


@dataclass
class RailmlTrack:
    id: str
    name: str
    begin: float
    end: float
    main_direction: int | None
    places: list[float] = field(default_factory=list)
    """The places that are nodes of the graph, in rising order."""
    section_ends: set[float] = field(default_factory=set)
    """The places at which a section ends."""


def _gives_first_warning(signal: Element) -> bool:
    """A repeater only repeats a warning, and no driver sees a virtual signal."""
    is_virtual = (value(signal, "virtual") or "").lower() in ("true", "1")
    return not is_virtual and (value(signal, "function") or "").lower() != "repeater"


class Tracks:
    def __init__(self, document: Document, register: Register, report: FileReport) -> None:
        self._document, self._path, self._register, self._report = document, document.path, register, report
        self._elements = list(document.all("track"))
        self.tracks = [self._track(element) for element in self._elements]
        self.jumps: dict[TrackPosition, list[TrackMove]] = defaultdict(list)
        self.crossings: dict[tuple[int, float], str] = {}
        self.switches: set[tuple[int, float]] = set()
        self.ends: dict[TrackPosition, Element] = {}
        """Both ends of each track, facing out of the track."""
        self.signals: dict[TrackPosition, str] = {}
        """The main and combined signals."""
        self.distant_signals: dict[TrackPosition, str] = {}
        self.combined_signals: set[TrackPosition] = set()
        self.timing_points: dict[tuple[int, float], str] = {}
        self.platforms: dict[int, list[float]] = defaultdict(list)
        self.speed_changes: list[tuple[Element, list[TrackPosition]]] = []
        """Each change, with a position for each direction in which the change applies."""
        self.slopes: dict[TrackPosition, float] = {}
        self.assumed: list[str] = []
        self._moved_to_next_track = 0
        self._plain_crossings: dict[str, tuple[str, Element]] = {}
        """By the ID of a connection to a crossing without switches: the crossing, and the opposite connection."""
        self._connect()
        for index, element in enumerate(self._elements):
            self._read_signals(index, element)
            self._read_profiles(index, element)
            self._read_stations(index, element)
        for track in self.tracks:
            track.places = sorted({*track.places, *track.section_ends})
        if self._moved_to_next_track:
            self.assumed.append(
                f"{self._moved_to_next_track} things lie past the end of their track, and so on the next one."
            )
        report.read["tracks"] += len(self.tracks)
        report.read["signals"] += len(self.signals)

    def moves(self, position: TrackPosition) -> list[TrackMove]:
        """The moves from a position. The straight move comes first."""
        places = self.tracks[position.track].places
        onward = bisect_left(places, position.pos) + position.direction
        if not 0 <= onward < len(places):
            return sorted(self.jumps.get(position, ()), key=lambda move: move.diverges)
        along = TrackPosition(position.track, places[onward], position.direction)
        crossing = self.crossings.get(along[:2])
        return [TrackMove(along, abs(along.pos - position.pos), crossing=crossing), *self.jumps.get(position, ())]

    def is_wrong_direction(self, position: TrackPosition) -> bool:
        return self.tracks[position.track].main_direction == -position.direction

    def _track(self, element: Element) -> RailmlTrack:
        identifier = required(self._path, element, "id")
        begin, end = (self._document.first(name, element) for name in ("trackbegin", "trackend"))
        if begin is None or end is None:
            raise problem(self._path, element, f"track {identifier} needs a trackBegin and a trackEnd")
        low, high = number(self._path, begin, "pos") or 0.0, self._pos(end)
        if high < low:
            raise problem(self._path, end, f"track {identifier} ends before it begins")
        name = value(element, "code") or value(element, "name") or identifier
        main_direction = _DIRECTIONS.get((value(element, "maindir") or "").lower(), (None,))[0]
        return RailmlTrack(identifier, name, low, high, main_direction, section_ends={low, high})

    def _pos(self, element: Element) -> float:
        return required_number(self._path, element, "pos")

    def _connect(self) -> None:
        """Add the jumps between tracks."""
        leaving: dict[str, TrackPosition] = {}  # by the ID of a connection or of a track's end
        links: list[_TrackConnection] = []
        for index, (track, element) in enumerate(zip(self.tracks, self._elements, strict=True)):
            for name, position in (
                ("trackbegin", TrackPosition(index, track.begin, DOWN)),
                ("trackend", TrackPosition(index, track.end, UP)),
            ):
                self.ends[position] = end = next(self._document.all(name, element))
                links += [_TrackConnection(link, position, is_branch=False) for link in children(end, "connection")]
                leaving[value(end, "id") or ""] = position
            for node in (*self._document.all("switch", element), *self._document.all("crossing", element)):
                links += self._branches(index, node)
        leaving |= {value(link.element, "id") or "": link.position for link in links}
        branches = {value(link.element, "id") for link in links if link.is_branch}
        references = dict.fromkeys((value(link, "id") or "", value(link, "ref") or "") for link, _, _ in links)
        pairs = []
        for one, other in references:
            if other and other in leaving:
                pairs += [(one, other), (other, one)]
        partner = dict(pairs)
        for one, other in pairs:
            crossing = self.crossings.get(leaving[other][:2]) if other in branches else None
            if other in self._plain_crossings:  # jump straight over the crossing, to the track opposite
                crossing, opposite = self._plain_crossings[other]
                other = partner.get(value(opposite, "id") or "", "")
            if other and one not in self._plain_crossings:
                diverges = one in branches or other in branches
                self._add_jump(leaving[one], TrackMove(leaving[other].opposite(), 0, diverges, crossing))
        self._join_loose_ends([link for link in links if value(link.element, "id") not in partner])

    def _add_jump(self, position: TrackPosition, move: TrackMove) -> None:
        if move not in self.jumps[position]:
            self.jumps[position].append(move)

    def _branches(self, index: int, node: Element) -> list[_TrackConnection]:
        """Note a switch or a crossing, and return its connections."""
        track, pos, links = self.tracks[index], self._pos(node), list(children(node, "connection"))
        name, is_switch = value(node, "id") or f"{track.id}@{pos:g}", local_name(node.tag) == "switch"
        if not track.begin - 1 <= pos <= track.end + 1:
            raise problem(self._path, node, f"{name} lies outside its track, which ends at {track.end:g} m")
        pos = min(max(pos, track.begin), track.end)
        track.section_ends.add(pos)
        self._report.read["switches" if is_switch else "crossings"] += 1
        kind = (value(node, "type") or "").lower()
        if not is_switch:
            self.crossings[index, pos] = name
        if not is_switch and kind != "doubleswitchcrossing" and len(links) == 2:
            for link, opposite in (links, links[::-1]):
                self._plain_crossings[value(link, "id") or ""] = (name, opposite)
            if kind == "simpleswitchcrossing":
                self._report.leave_out("curves of single slips, since the file does not say which they have", name)
        else:
            self.switches.add((index, pos))
        branches = []
        for link in links:
            orientation = (value(link, "orientation") or "").lower()
            if orientation in ("outgoing", "incoming") or value(link, "id") in self._plain_crossings:
                position = TrackPosition(index, pos, UP if orientation == "outgoing" else DOWN)
                branches.append(_TrackConnection(link, position, is_branch=True))
            else:
                self._report.leave_out("connections that are neither outgoing nor incoming", f"line {link.sourceline}")
        return branches

    def _join_loose_ends(self, links: list[_TrackConnection]) -> None:
        """Join the connections that have no partner. Some programs name the neighbouring track, not its connection."""
        by_id = {track.id: index for index, track in enumerate(self.tracks)}
        for link, position, is_branch in links:
            index = by_id.get(value(link, "ref") or "")
            if index is not None and not is_branch and position not in self.jumps:
                other = self.tracks[index]
                facing = (
                    TrackPosition(index, other.end, UP)
                    if position.direction == DOWN
                    else TrackPosition(index, other.begin, DOWN)
                )
                if facing not in self.jumps and index != position.track:
                    self._add_jump(position, TrackMove(facing.opposite()))
                    self._add_jump(facing, TrackMove(position.opposite()))
        for link, position, is_branch in links:
            if is_branch or position not in self.jumps:
                self._report.leave_out("connections to tracks that are not in the file", f"line {link.sourceline}")

    def _locate(self, index: int, element: Element, *, section_ends: bool = False) -> list[TrackPosition]:
        """Add a node for the element, and return a position for each direction in which the element applies.

        An element that lies past the end of its track is put on the next track.
        """
        pos, direction, own = self._pos(element), UP, index
        for _ in range(10):
            track = self.tracks[index]
            if track.begin - 1 <= pos <= track.end + 1:
                pos = min(max(pos, track.begin), track.end)
                if index != own:
                    self._moved_to_next_track += 1
                if section_ends:
                    track.section_ends.add(pos)
                else:
                    track.places.append(pos)
                directions = _DIRECTIONS.get((value(element, "dir") or "").lower(), (UP, DOWN))
                return [TrackPosition(index, pos, each * direction) for each in directions]
            end = TrackPosition(index, track.end, UP) if pos > track.end else TrackPosition(index, track.begin, DOWN)
            onward = next((move.to for move in self.jumps.get(end, ()) if not move.diverges), None)
            if onward is None:
                break
            index, pos = onward.track, onward.pos + onward.direction * abs(pos - end.pos)
            direction *= end.direction * onward.direction
        self._report.leave_out("things that lie outside their track", f"line {element.sourceline}")
        return []

    def _read_signals(self, index: int, track: Element) -> None:
        for signal in self._document.all("signal", track):
            name = value(signal, "name") or value(signal, "code") or value(signal, "id") or "signal"
            kind = (value(signal, "type") or "").lower()
            if kind in _ENDING_SIGNALS:
                positions = self._locate(index, signal, section_ends=True)
                self._add_signal(self.signals, positions, name)
                if kind == "combined" and _gives_first_warning(signal):
                    self.combined_signals.update(positions)
            elif kind == "distant" and _gives_first_warning(signal):
                self._add_signal(self.distant_signals, self._locate(index, signal), name)
            else:
                self._report.leave_out("signals of other kinds, such as repeaters and shunting signals", name)
        for name in ("traindetector", "trackcircuitborder"):
            for detector in self._document.all(name, track):
                if self._locate(index, detector, section_ends=True):
                    self._report.read["detectors"] += 1

    def _add_signal(self, signals: dict[TrackPosition, str], positions: list[TrackPosition], name: str) -> None:
        for position in positions:
            if position in signals:
                self._report.leave_out("signals in the very place of another", name)
            signals.setdefault(position, name)

    def _read_profiles(self, index: int, track: Element) -> None:
        for change in self._document.all("speedchange", track):
            if positions := self._locate(index, change):
                self.speed_changes.append((change, positions))
        for change in self._document.all("gradientchange", track):
            required(self._path, change, "slope")
            for position in self._locate(index, change)[:1]:
                if position.direction == UP or position._replace(direction=UP) not in self.slopes:
                    self.slopes[position._replace(direction=UP)] = number(self._path, change, "slope") or 0.0
                self._report.read["gradient changes"] += 1

    def station_of(self, element: Element) -> str | None:
        reference = value(element, "ocpref")
        return reference and self._register.stations.get(reference, reference)

    def _read_stations(self, index: int, track: Element) -> None:
        """A track is timed once at a station: at its cross section, or else at its platform or stop post."""
        timed = set[str]()
        for name in ("crosssection", "platformedge", "stoppost"):
            for element in self._document.all(name, track):
                station, positions = self.station_of(element), self._locate(index, element)
                if name == "platformedge" and positions:
                    self.platforms[positions[0].track].append(positions[0].pos)
                    self._report.read["platforms"] += 1
                    if not station and not timed:
                        station = self._station_that_lists(index)
                if station and positions and station not in timed:
                    timed.add(station)
                    self.timing_points.setdefault(positions[0][:2], station)
                elif not timed:
                    self._report.leave_out("places that name no station", f"line {element.sourceline}")

    def _station_that_lists(self, index: int) -> str | None:
        for ocp in self._document.all("ocp"):
            if any(value(each, "ref") == self.tracks[index].id for each in self._document.all("trackref", ocp)):
                return self._register.stations.get(value(ocp, "id") or "")
        return None
