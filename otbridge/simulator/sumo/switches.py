"""Decides when a train is given a path over switches. SUMO's own signals decide on plain line.

SUMO's signals can guard switches and opposite edges too. But SUMO 1.28 overlooks some conflicts once a train has been
sent another way, and trains then collide. A dispatcher changes paths all the time, so these rules stand in:

- A route with a switch is given to one train at a time, whole, and in the order in which the trains have asked.
- With that route, the train gets the plain line up to the next switch. No opposing train may be there.
- A train that is longer than a loop does not set out towards an opposing train that is too long for that loop as well.
- While an opposing train is still to come, the trains of one direction leave it one track at the next passing place.
  This rule is for a line that nobody dispatches. It rests while the dispatcher holds or bars a train on that line.

These rules prevent most deadlocks, but not all.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.settings import RouteMode
from otbridge.model.two_way import Side
from otbridge.simulator.sumo.network import Edge
from otbridge.simulator.sumo.train import Railway, Train


class _Leg(NamedTuple):
    """A way up to the next station at which the train fits one of several tracks, or ends."""

    sides: set[Side]
    """Of the plain line on the way."""
    stations: list[str]
    """Those with tracks on the way. The last is the passing place, unless the train ends before one."""
    is_long: bool
    """Whether it runs through a station at which the train cannot stand clear."""


def _held_edges(railway: Railway, train: Train) -> Iterator[tuple[Edge, bool]]:
    """What the train is on or has been given. Each edge comes with whether it is closed to following trains too."""
    if train.platform:
        yield train.platform, True
    for number in range(train.tail_step, train.given):
        step = train.steps[number]
        is_own = number <= max(train.head_step, train.first_step) or step.use.route in railway.network.switch_routes
        for edge in step.passage.edges[train.tail_part if number == train.tail_step else 0 :]:
            yield edge, is_own and edge.section not in railway.model.signalling.shared_sections


def _others(railway: Railway, train: Train) -> list[Train]:
    return [other for other in railway.active if other is not train and other.vehicle]


def _plain_line(railway: Railway, use: RouteUse) -> Iterator[RouteUse]:
    """The route uses beyond this one, up to the next switch."""
    while use.next and not use.turn and use.next[0].route not in railway.network.switch_routes:
        use = use.next[0]
        yield use


def _holder_of(railway: Railway, train: Train, edges: tuple[Edge, ...], beyond: set[Side]) -> Train | None:
    """A train that keeps this train from the edges, or that runs against it on the sides `beyond`."""
    sections, sides = {edge.section for edge in edges}, beyond | {edge.side for edge in edges}
    for other in _others(railway, train):
        for edge, is_closed in _held_edges(railway, other):
            section, side = edge.side
            if (is_closed and section in sections) or (section, 1 - side) in sides:
                return other
    return None


def train_ahead(railway: Railway, train: Train) -> Train | None:
    """A train that is nearer to the signal at the end of this train's path."""
    last = train.steps[-1]
    for other in _others(railway, train):
        for step in other.steps[other.head_step : other.given]:
            is_nearer = step.end_m - other.position_m < last.end_m - train.position_m
            if is_nearer and step.passage.edges[-1] is last.passage.edges[-1]:
                is_given_more = step is not other.steps[other.given - 1]
                if not is_given_more or step.passage.edges[-1].section not in railway.model.signalling.shared_sections:
                    return other
    return None


def obstacle(railway: Railway, train: Train, use: RouteUse) -> Train | None:
    """A train that keeps this train from being given the route use."""
    beyond = {edge.side for onward in _plain_line(railway, use) for edge in railway.network.route_edges[onward.route]}
    return _holder_of(railway, train, railway.network.route_edges[use.route], beyond) or _lacks_room(
        railway, train, use
    )


def _leg(railway: Railway, train: Train, use: RouteUse) -> _Leg:
    if use not in railway.legs:
        way, stations, is_long = [use], list[str](), False
        while way[-1].next and not way[-1].turn:
            entries = [each for each in way[-1].next if _is_entry(each)]
            way.append(way[-1].next[0])
            if entries:
                stations.append(entries[0].waypoints[-1].station)
                if not way[-1].next or any(_can_be_passed_in(railway, train, entry) for entry in entries):
                    break
                is_long = True
        railway.legs[use] = _Leg(_sides_of(railway, way), stations, is_long)
    leg: _Leg = railway.legs[use]
    return leg


def _can_be_passed_in(railway: Railway, train: Train, entry: RouteUse) -> bool:
    waypoint = entry.waypoints[-1]
    has_loop = len(railway.network.station_tracks[waypoint.station]) > 1
    return has_loop and waypoint.points[entry].fits(train.stock.length_m)


def _is_entry(use: RouteUse) -> bool:
    return bool(use.waypoints and use.waypoints[-1].points[use].track)


def _present_leg(railway: Railway, train: Train) -> _Leg | None:
    """None for a train that has been given no more than a track on which it can be passed."""
    if not train.given:
        return None
    last = train.steps[train.given - 1].use
    if _is_entry(last) and (last.turn or not last.next or _can_be_passed_in(railway, train, last)):
        return None
    return _leg(railway, train, last)


def _sides_of(railway: Railway, way: list[RouteUse]) -> set[Side]:
    """Of the last section of each route. Throats and station tracks do not show who opposes whom."""
    return {railway.network.route_edges[use.route][-1].side for use in way if not _is_entry(use)}


def _way_of(railway: Railway, train: Train) -> set[Side]:
    """The line that the train still has to run over, with that of its vehicle's next course."""
    way = train.steps[min(train.head_step, len(train.steps) - 1)].use.onward()
    if following := railway.next_train(train):
        way += following.graph.main_route_uses
    return _sides_of(railway, way)


def _runs_against(one: set[Side], other: set[Side]) -> bool:
    return any((section, 1 - side) in other for section, side in one)


def _lacks_room(railway: Railway, train: Train, use: RouteUse) -> Train | None:
    """The train for which this train must wait before it sets out on a single line, by the last two rules."""
    if _is_entry(use) or railway.network.route_edges[use.route][-1].section not in railway.network.two_way_sections:
        return None
    leg, others = _leg(railway, train, use), _others(railway, train)
    legs = {other: _present_leg(railway, other) for other in others}
    for other, theirs in legs.items():
        if leg.is_long and theirs and theirs.is_long and _runs_against(theirs.sides, leg.sides):
            return other
    way = _sides_of(railway, use.onward())
    ways = {other: _way_of(railway, other) for other in others}
    opposing = [other for other in others if _runs_against(ways[other], way)]
    sharing = (train, *opposing, *(other for other in others if not way.isdisjoint(ways[other])))
    if any(_is_dispatched(railway, each) for each in sharing):
        return None
    for station in leg.stations if opposing else ():
        there = [other for other in others if station in _stations_of(railway, other, legs[other])]
        against, ahead = [each for each in there if each in opposing], [each for each in there if each not in opposing]
        track_count = len(railway.network.station_tracks[station])
        if len(against) >= track_count:
            return against[0]
        stays = train.calls[-1].station != station or railway.next_train(train) is not None
        if stays and len(ahead) >= max(track_count - 1, 1):
            return ahead[0]
    return None


def _is_dispatched(railway: Railway, train: Train) -> bool:
    """Whether the dispatcher holds the train, or bars some of its routes."""
    is_allowed_mode = railway.model.simulation.route_mode is RouteMode.ALLOWED
    has_bars = is_allowed_mode and 0 < len(train.permitted) < len(train.graph.route_uses)
    return has_bars or (train.is_barred and not is_allowed_mode) or train.waits_for_command


def _stations_of(railway: Railway, train: Train, leg: _Leg | None) -> Iterable[str | None]:
    """The stations at which the train has a track, or will need one before it can be passed."""
    if leg is not None:
        return leg.stations
    track = train.steps[train.given - 1].passage.edges[-1] if train.given else train.platform
    return [railway.network.station_of.get(track.section)] if track else []


def may_appear(railway: Railway, train: Train, track: Edge) -> bool:
    """A train appears on a track that no train has been given. It leaves a track for a train that is on its way."""
    others = _others(railway, train)
    taken = {edge.section for other in others for edge, _ in _held_edges(railway, other)}
    station = railway.network.station_of.get(track.section)
    if track.section in taken or station is None:
        return track.section not in taken
    legs = (_present_leg(railway, other) for other in others)
    is_awaited = any(leg and station in leg.stations for leg in legs)
    return not is_awaited or len(railway.network.station_tracks[station] - taken) > 1
