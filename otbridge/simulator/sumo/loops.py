"""Keeps the loops of a single line from filling up, as the fixed choice of tracks in a usual SUMO scenario does.

Rules:
- A train that is longer than a loop does not set out towards an opposing train that is too long for that loop as well.
- While an opposing train is still to come, the trains of one direction leave it one track at the next passing place.
  This rule is for a line that nobody dispatches. It rests while the dispatcher holds or bars a train on that line.
- A train does not set out while opposing trains stand on all the tracks that it can take at the next passing place.
- A train does not appear on the last track that is left for a train which is bound for its station.

These rules prevent most deadlocks, but not all.
"""

from collections.abc import Iterable
from typing import NamedTuple

from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.settings import RouteMode
from otbridge.model.two_way import Side
from otbridge.simulator.sumo.network import Edge
from otbridge.simulator.sumo.switches import held_edges, other_trains
from otbridge.simulator.sumo.train import Railway, Train


class _WayToLoop(NamedTuple):
    """A way up to the next station at which the train fits one of several tracks, or ends."""

    sides: set[Side]
    """Of the plain line on the way."""
    stations: list[str]
    """Those with tracks on the way. The last is the passing place, unless the train ends before one."""
    tracks: set[str]
    """The sections of the tracks that the train can take at the last of those stations."""
    is_long: bool
    """Whether it runs through a station at which the train cannot stand clear."""


def _way_to_loop(railway: Railway, train: Train, use: RouteUse) -> _WayToLoop:
    if use not in railway.ways_to_loops:
        way, stations, tracks, is_long = [use], list[str](), set[str](), False
        while way[-1].next and not way[-1].turn:
            entries = [each for each in way[-1].next if _is_entry(each)]
            way.append(way[-1].next[0])
            if entries:
                stations.append(entries[0].waypoints[-1].station)
                tracks = {railway.network.route_edges[entry.route][-1].section for entry in entries}
                if not way[-1].next or any(_can_be_passed_in(railway, train, entry) for entry in entries):
                    break
                is_long = True
        railway.ways_to_loops[use] = _WayToLoop(_sides_of(railway, way), stations, tracks, is_long)
    to_loop: _WayToLoop = railway.ways_to_loops[use]
    return to_loop


def _can_be_passed_in(railway: Railway, train: Train, entry: RouteUse) -> bool:
    waypoint = entry.waypoints[-1]
    has_loop = len(railway.network.station_tracks[waypoint.station]) > 1
    return has_loop and waypoint.points[entry].fits(train.stock.length_m)


def _is_entry(use: RouteUse) -> bool:
    return bool(use.waypoints and use.waypoints[-1].points[use].track)


def _present_way(railway: Railway, train: Train) -> _WayToLoop | None:
    """None for a train that has been given no more than a track on which it can be passed."""
    if not train.given:
        return None
    last = train.steps[train.given - 1].use
    if _is_entry(last) and (last.turn or not last.next or _can_be_passed_in(railway, train, last)):
        return None
    return _way_to_loop(railway, train, last)


def _sides_of(railway: Railway, way: Iterable[RouteUse]) -> set[Side]:
    """Of the last section of each route. Throats and station tracks do not show who opposes whom."""
    return {railway.network.route_edges[use.route][-1].side for use in way if not _is_entry(use)}


def _remaining_line(railway: Railway, train: Train) -> set[Side]:
    """The line that the train still has to run over, with that of its vehicle's next course."""
    way = train.steps[min(train.head_step, len(train.steps) - 1)].use.onward()
    if following := railway.next_train(train):
        way += following.graph.main_route_uses
    return _sides_of(railway, way)


def _runs_against(one: set[Side], other: set[Side]) -> bool:
    return any((section, 1 - side) in other for section, side in one)


def obstacle(railway: Railway, train: Train, use: RouteUse) -> Train | None:
    """The train for which this train must wait before it sets out on a single line."""
    if _is_entry(use) or railway.network.route_edges[use.route][-1].section not in railway.network.two_way_sections:
        return None
    to_loop, others = _way_to_loop(railway, train, use), other_trains(railway, train)
    to_loops = {other: _present_way(railway, other) for other in others}
    for other, theirs in to_loops.items():
        if to_loop.is_long and theirs and theirs.is_long and _runs_against(theirs.sides, to_loop.sides):
            return other
    blocking = _opposing_on_tracks(railway, to_loop, others)
    if to_loop.tracks and to_loop.tracks <= blocking.keys():
        return blocking[min(to_loop.tracks)]
    way = _sides_of(railway, use.onward())
    ways = {other: _remaining_line(railway, other) for other in others}
    opposing = [other for other in others if _runs_against(ways[other], way)]
    sharing = (train, *opposing, *(other for other in others if not way.isdisjoint(ways[other])))
    if any(_is_dispatched(railway, each) for each in sharing):
        return None
    if not opposing:
        return None
    for station in to_loop.stations:
        there = [other for other in others if station in _stations_of(railway, other, to_loops[other])]
        against = [other for other in there if other in opposing]
        ahead = [other for other in there if other not in opposing]
        track_count = len(railway.network.station_tracks[station])
        if len(against) >= track_count:
            return against[0]
        stays = train.calls[-1].station != station or railway.next_train(train) is not None
        if stays and len(ahead) >= max(track_count - 1, 1):
            return ahead[0]
    return None


def _opposing_on_tracks(railway: Railway, to_loop: _WayToLoop, others: list[Train]) -> dict[str, Train]:
    """By track: the trains that have a track at the end of this way, and that must come back along the way."""
    holders = {}
    for other in others:
        track = other.steps[other.given - 1].passage.edges[-1] if other.given else other.platform
        if track and track.section in to_loop.tracks and _runs_against(_remaining_line(railway, other), to_loop.sides):
            holders[track.section] = other
    return holders


def _is_dispatched(railway: Railway, train: Train) -> bool:
    """Whether the dispatcher holds the train, or bars some of its routes."""
    is_allowed_mode = railway.model.simulation.route_mode is RouteMode.ALLOWED
    has_bars = is_allowed_mode and 0 < len(train.permitted) < len(train.graph.route_uses)
    return has_bars or (train.is_barred and not is_allowed_mode) or train.waits_for_command


def _stations_of(railway: Railway, train: Train, to_loop: _WayToLoop | None) -> Iterable[str | None]:
    """The stations at which the train has a track, or will need one before it can be passed."""
    if to_loop is not None:
        return to_loop.stations
    track = train.steps[train.given - 1].passage.edges[-1] if train.given else train.platform
    return [railway.network.station_of.get(track.section)] if track else []


def may_appear(railway: Railway, train: Train, track: Edge) -> bool:
    """A train appears on a track that no train has been given. It leaves a track for a train that is on its way."""
    others = other_trains(railway, train)
    taken = {edge.section for other in others for edge, _ in held_edges(railway, other)}
    station = railway.network.station_of.get(track.section)
    if track.section in taken or station is None:
        return track.section not in taken
    own_line = _sides_of(railway, train.graph.main_route_uses)
    for other in others:
        to_loop = _present_way(railway, other)
        if to_loop is None or station not in to_loop.stations:
            continue
        left = to_loop.tracks - _opposing_on_tracks(railway, to_loop, others).keys()
        if left == {track.section} and _runs_against(own_line, to_loop.sides):
            return False
        if len(railway.network.station_tracks[station] - taken) < 2:
            return False
    return True
