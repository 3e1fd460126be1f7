"""railML's tracks as a graph of the moves that a train can make.

A *spot* is a place on a track, with the way in which a train faces there. A move leads along the track to the next
place of note, or over a connection to another track, at no distance. No move turns a train round, so none leads from
one branch of a switch into the other.
"""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from otbridge.importers.parsing.xml_file import Document, Element, children, number, plain, problem, required, value
from otbridge.importers.railml.register import Register
from otbridge.importers.report import FileReport

UP, DOWN = 1, -1
_WAYS = {"up": (UP,), "down": (DOWN,)}
_ENDING_SIGNALS = ("main", "combined")
_NO_LIMIT_KMH = 999  # like "end", it lifts a restriction


class TrackPosition(NamedTuple):
    track: int
    pos: float
    way: int

    def turned(self) -> "TrackPosition":
        return TrackPosition(self.track, self.pos, -self.way)


class TrackMove(NamedTuple):
    to: TrackPosition
    length_m: float = 0.0
    diverges: bool = False
    crossing: str | None = None
    """The crossing that it passes over."""


@dataclass
class RailmlTrack:
    id: str
    name: str
    begin: float
    end: float
    main_way: int | None
    places: list[float] = field(default_factory=list)
    """All that are of note, in rising order."""
    bounds: set[float] = field(default_factory=set)
    """Those at which a section ends."""


class Tracks:
    def __init__(self, document: Document, register: Register, account: FileReport) -> None:
        self._document, self._path, self._register, self._account = document, document.path, register, account
        self._elements = list(document.all("track"))
        self.tracks = [self._track(element) for element in self._elements]
        self.jumps: dict[TrackPosition, list[TrackMove]] = defaultdict(list)
        self.crossings: dict[tuple[int, float], str] = {}
        self.points: set[tuple[int, float]] = set()
        self.ends: dict[TrackPosition, Element] = {}
        """Each track's two, as a train faces that leaves the track."""
        self.signals: dict[TrackPosition, str] = {}
        self.timing_points: dict[tuple[int, float], str] = {}
        self.platforms: dict[int, list[float]] = defaultdict(list)
        self.speeds: dict[TrackPosition, float | None] = {}
        """From this spot on. None lifts the last restriction."""
        self.slopes: dict[TrackPosition, float] = {}
        self.assumed: list[str] = []
        self._carried_on = 0
        self._connect()
        for index, element in enumerate(self._elements):
            self._read_signals(index, element)
            self._read_profiles(index, element)
            self._read_stations(index, element)
        for track in self.tracks:
            track.places = sorted({*track.places, *track.bounds})
        if self._carried_on:
            self.assumed.append(f"{self._carried_on} things lie past the end of their track, and so on the next one.")
        account.read["tracks"] += len(self.tracks)
        account.read["signals"] += len(self.signals)

    def moves(self, spot: TrackPosition) -> list[TrackMove]:
        """Straight on first."""
        places = self.tracks[spot.track].places
        onward = bisect_left(places, spot.pos) + spot.way
        if not 0 <= onward < len(places):
            return sorted(self.jumps.get(spot, ()), key=lambda move: move.diverges)
        along = TrackPosition(spot.track, places[onward], spot.way)
        crossing = self.crossings.get(along[:2])
        return [TrackMove(along, abs(along.pos - spot.pos), crossing=crossing), *self.jumps.get(spot, ())]

    def _track(self, element: Element) -> RailmlTrack:
        identifier = required(self._path, element, "id")
        begin, end = (self._document.first(name, element) for name in ("trackbegin", "trackend"))
        if begin is None or end is None:
            raise problem(self._path, element, f"track {identifier} needs a trackBegin and a trackEnd")
        low, high = number(self._path, begin, "pos") or 0.0, self._pos(end)
        if high < low:
            raise problem(self._path, end, f"track {identifier} ends before it begins")
        name = value(element, "code") or value(element, "name") or identifier
        main_way = _WAYS.get((value(element, "maindir") or "").lower(), (None,))[0]
        return RailmlTrack(identifier, name, low, high, main_way, bounds={low, high})

    def _pos(self, element: Element) -> float:
        required(self._path, element, "pos")
        return number(self._path, element, "pos") or 0.0

    def _connect(self) -> None:
        """Each connection is noted as the spot of a train that is about to leave by it."""
        leaving: dict[str, TrackPosition] = {}
        links: list[tuple[Element, TrackPosition, bool]] = []
        self._across: dict[str, tuple[str, Element]] = {}
        for index, (track, element) in enumerate(zip(self.tracks, self._elements, strict=True)):
            for name, spot in (
                ("trackbegin", TrackPosition(index, track.begin, DOWN)),
                ("trackend", TrackPosition(index, track.end, UP)),
            ):
                self.ends[spot] = end = next(self._document.all(name, element))
                links += [(link, spot, False) for link in children(end, "connection")]
                leaving[value(end, "id") or ""] = spot
            for node in (*self._document.all("switch", element), *self._document.all("crossing", element)):
                links += self._branches(index, node)
        leaving |= {value(link, "id") or "": spot for link, spot, _ in links}
        branches = {value(link, "id") for link, _, is_branch in links if is_branch}
        pairs = {
            (own, other): None
            for link, _, _ in links
            if (other := value(link, "ref") or "") in leaving and other
            for own in [value(link, "id") or ""]
        }
        partner = {one: other for pair in pairs for one, other in (pair, pair[::-1])}
        for one, other in (each for pair in pairs for each in (pair, pair[::-1])):
            crossing = self.crossings.get(leaving[other][:2]) if other in branches else None
            if other in self._across:  # on to the track opposite, whatever lies between
                crossing, opposite = self._across[other]
                other = partner.get(value(opposite, "id") or "", "")
            if other and one not in self._across:
                self._add_jump(
                    leaving[one], TrackMove(leaving[other].turned(), 0, bool({one, other} & branches), crossing)
                )
        self._join_loose_ends([each for each in links if value(each[0], "id") not in partner])

    def _add_jump(self, spot: TrackPosition, move: TrackMove) -> None:
        if move not in self.jumps[spot]:
            self.jumps[spot].append(move)

    def _branches(self, index: int, node: Element) -> list[tuple[Element, TrackPosition, bool]]:
        track, pos, links = self.tracks[index], self._pos(node), list(children(node, "connection"))
        name, is_switch = value(node, "id") or f"{track.id}@{pos:g}", plain(node.tag) == "switch"
        if not track.begin - 1 <= pos <= track.end + 1:
            raise problem(self._path, node, f"{name} lies outside its track, which ends at {track.end:g} m")
        pos = min(max(pos, track.begin), track.end)
        track.bounds.add(pos)
        self._account.read["switches" if is_switch else "crossings"] += 1
        kind = (value(node, "type") or "").lower()
        if not is_switch:
            self.crossings[index, pos] = name
        if not is_switch and kind != "doubleswitchcrossing" and len(links) == 2:
            for link, opposite in (links, links[::-1]):
                self._across[value(link, "id") or ""] = (name, opposite)
            if kind == "simpleswitchcrossing":
                self._account.leave_out("curves of single slips, since the file does not say which they have", name)
        else:
            self.points.add((index, pos))
        found = []
        for link in links:
            orientation = (value(link, "orientation") or "").lower()
            if orientation in ("outgoing", "incoming") or value(link, "id") in self._across:
                found.append((link, TrackPosition(index, pos, UP if orientation == "outgoing" else DOWN), True))
            else:
                self._account.leave_out("connections that are neither outgoing nor incoming", f"line {link.sourceline}")
        return found

    def _join_loose_ends(self, links: list[tuple[Element, TrackPosition, bool]]) -> None:
        """Some programs name the neighbouring track in place of its connection."""
        by_id = {track.id: index for index, track in enumerate(self.tracks)}
        for link, spot, is_branch in links:
            index = by_id.get(value(link, "ref") or "")
            if index is not None and not is_branch and spot not in self.jumps:
                other = self.tracks[index]
                facing = (
                    TrackPosition(index, other.end, UP) if spot.way == DOWN else TrackPosition(index, other.begin, DOWN)
                )
                if facing not in self.jumps and index != spot.track:
                    self._add_jump(spot, TrackMove(facing.turned()))
                    self._add_jump(facing, TrackMove(spot.turned()))
        for link, spot, is_branch in links:
            if is_branch or spot not in self.jumps:
                self._account.leave_out("connections to tracks that are not in the file", f"line {link.sourceline}")

    def _spots(self, index: int, element: Element, *, bounds: bool = False) -> list[TrackPosition]:
        """One for each way in which the element counts. One that lies past its track's end is put on the next."""
        pos, way, own = self._pos(element), UP, index
        for _ in range(10):
            track = self.tracks[index]
            if track.begin - 1 <= pos <= track.end + 1:
                pos = min(max(pos, track.begin), track.end)
                self._carried_on += index != own
                track.bounds.add(pos) if bounds else track.places.append(pos)
                ways = _WAYS.get((value(element, "dir") or "").lower(), (UP, DOWN))
                return [TrackPosition(index, pos, each * way) for each in ways]
            end = TrackPosition(index, track.end, UP) if pos > track.end else TrackPosition(index, track.begin, DOWN)
            onward = next((move.to for move in self.jumps.get(end, ()) if not move.diverges), None)
            if onward is None:
                break
            index, pos, way = onward.track, onward.pos + onward.way * abs(pos - end.pos), way * end.way * onward.way
        self._account.leave_out("things that lie outside their track", f"line {element.sourceline}")
        return []

    def _read_signals(self, index: int, track: Element) -> None:
        for signal in self._document.all("signal", track):
            name = value(signal, "name") or value(signal, "code") or value(signal, "id") or "signal"
            if (value(signal, "type") or "").lower() not in _ENDING_SIGNALS:
                self._account.leave_out("signals that end no route, such as distant and shunting ones", name)
                continue
            for spot in self._spots(index, signal, bounds=True):
                if spot in self.signals:
                    self._account.leave_out("signals in the very place of another", name)
                self.signals.setdefault(spot, name)
        for name in ("traindetector", "trackcircuitborder"):
            for detector in self._document.all(name, track):
                self._account.read["detectors"] += bool(self._spots(index, detector, bounds=True))

    def _read_profiles(self, index: int, track: Element) -> None:
        for change in self._document.all("speedchange", track):
            speed = None if (value(change, "vmax") or "").lower() == "end" else number(self._path, change, "vmax")
            if speed is not None and speed <= 0:
                self._account.leave_out("speeds that are not above zero", f"line {change.sourceline}")
                continue
            spots = self._spots(index, change)
            self._account.read["speed changes"] += bool(spots)
            for spot in spots[:1]:  # one for both ways holds towards higher positions, and down trains take it over
                limits = [each for each in (speed, self.speeds.get(spot)) if each and each < _NO_LIMIT_KMH]
                if spot in self.speeds:
                    self._account.leave_out("lower speeds in one place, for some trains", f"line {change.sourceline}")
                self.speeds[spot] = max(limits, default=None)
        for change in self._document.all("gradientchange", track):
            required(self._path, change, "slope")
            for spot in self._spots(index, change)[:1]:
                if spot.way == UP or spot._replace(way=UP) not in self.slopes:
                    self.slopes[spot._replace(way=UP)] = number(self._path, change, "slope") or 0.0
                self._account.read["gradient changes"] += 1

    def station_of(self, element: Element) -> str | None:
        reference = value(element, "ocpref")
        return reference and self._register.stations.get(reference, reference)

    def _read_stations(self, index: int, track: Element) -> None:
        """A track is timed once at a station: at its cross section, or else at its platform or stop post."""
        timed = set[str]()
        for name in ("crosssection", "platformedge", "stoppost"):
            for element in self._document.all(name, track):
                station, spots = self.station_of(element), self._spots(index, element)
                if name == "platformedge" and spots:
                    self.platforms[spots[0].track].append(spots[0].pos)
                    self._account.read["platforms"] += 1
                    station = station or (None if timed else self._station_that_lists(index))
                if station and spots and station not in timed:
                    timed.add(station)
                    self.timing_points.setdefault(spots[0][:2], station)
                elif not timed:
                    self._account.leave_out("places that name no station", f"line {element.sourceline}")

    def _station_that_lists(self, index: int) -> str | None:
        for ocp in self._document.all("ocp"):
            if any(value(each, "ref") == self.tracks[index].id for each in self._document.all("trackref", ocp)):
                return self._register.stations.get(value(ocp, "id") or "")
        return None
