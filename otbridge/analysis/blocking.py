"""Blocking times, after Pachl: for how long a train keeps a section from all others.

A blocking time starts when the route is set, and ends when the section is released behind the tail. Where the events do
not give one of the two times, that time is estimated from the movement and the model, and marked as an estimate.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from otbridge.analysis.movement import Movement
from otbridge.analysis.trace import RouteEvents
from otbridge.analysis.track_diagram.chainage import THROAT
from otbridge.model.railway import Model

_SIGHT_M = 300.0
"""A train does not leave a stop this near to a signal at danger."""
_AT_THE_SIGNAL_M = 0.6
_NO_STOP = (-1e9, -1e9)  # a position and a departure before all others
PLATFORM = -1
"""In place of a route's index: the track from which a train starts."""


@dataclass(slots=True)
class Block:
    """One train's blocking time on one section. Positions are on the train's path."""

    train: str
    section: str
    route_index: int
    """The index of the section's route in the train's path, or `PLATFORM`."""
    from_m: float
    to_m: float
    start: float
    end: float
    entered: float
    start_is_estimate: bool = False
    end_is_estimate: bool = False


class Stay(NamedTuple):
    """One train's use of one station track."""

    station: str
    track: str
    train: str
    blocked_from: float
    blocked_until: float
    arrival: float | None
    departure: float | None
    """Both None for a train that passes."""


def _latest_setting_times(movement: Movement) -> list[float]:
    """For each route: when it must start to be set, so that the train need not brake for its signal."""
    setting_s, times, places_m = movement.model.simulation.route_setting_s, movement.times, movement.places_m
    if movement.trace.reports:
        times, places_m, speeds_ms = movement.reports[:, 0], movement.reports[:, 1], movement.reports[:, 2] / 3.6
    else:
        speeds_ms = np.diff(places_m, prepend=places_m[0]) / np.maximum(np.diff(times, prepend=times[0]), 1.0)
    braking_ends_m = places_m + speeds_ms**2 / (2 * movement.braking_ms2)
    furthest_ends_m = np.maximum.accumulate(braking_ends_m)
    stops = [(at.mark.stop_m, at.departure) for at in movement.station_times if at.stops and at.departure is not None]
    needed = []
    for signal_m, use in zip(movement.path.starts_m, movement.uses, strict=False):
        stop_m, left = next((stop for stop in reversed(stops) if stop[0] <= signal_m + _AT_THE_SIGNAL_M), _NO_STOP)
        since = int(np.searchsorted(times, left))
        reach_m = braking_ends_m[since:] if stop_m > 0 else furthest_ends_m[since:]
        beyond = np.flatnonzero(reach_m > signal_m)
        if signal_m - stop_m <= _SIGHT_M:
            clear = left
        elif not len(beyond):
            clear = use.entered or float(times[-1])
        elif since + beyond[0] == 0:
            clear = float(times[0])
        else:  # the braking curve meets the signal between this point and the one before
            window = slice(max(int(beyond[0]) - 1, 0), int(beyond[0]) + 1)
            clear = float(np.interp(signal_m, reach_m[window], times[since:][window]))
        needed.append(min(clear, use.entered or clear) - setting_s)
    for index in reversed(range(len(needed) - 1)):  # one route is set at a time
        needed[index] = min(needed[index], needed[index + 1] - setting_s)
    first = movement.uses[0].entered
    return needed if first is None else [first, *(max(time, first) for time in needed[1:])]


def blocks_of(movement: Movement, now: float, *, as_needed: bool = False) -> list[Block]:
    """The train's blocking times, in running order.

    With `as_needed`, each starts at the latest time that does not hinder the train, in place of the reported time.
    """
    path, settings, train = movement.path, movement.model.simulation, movement.trace.id
    lacks_starts = any(use.reserved is None for use in movement.uses[1:])
    needed = _latest_setting_times(movement) if as_needed or lacks_starts or movement.uses[0].entered is None else []
    last_time = now if movement.trace.deleted is None else movement.trace.deleted + settings.route_release_s

    def cleared(section: str, to_m: float) -> float:
        release_s = settings.throat_release_s if THROAT in section else None
        tail_leaves = movement.leaves(to_m + path.train_length_m)
        return last_time if tail_leaves is None else tail_leaves + (release_s or settings.route_release_s)

    blocks = []
    for number, (section, route_index, from_m, to_m) in enumerate(path.sections):
        use = movement.uses[route_index]
        start = use.entered if route_index == 0 and use.reserved is None else use.reserved
        is_estimate = start is None
        if start is None or (as_needed and route_index):
            start = max(needed[route_index], start or needed[route_index])
        is_last = number + 1 == len(path.sections) or path.sections[number + 1].route_index != route_index
        end = use.released if is_last else _part_released(use, movement.model, section)
        entered = movement.leaves(from_m) or now
        block = Block(train, section, route_index, from_m, to_m, start, end or 0.0, entered, is_estimate)
        if end is None:
            block.end = max(min(cleared(section, to_m), use.released or last_time), start)
            block.end_is_estimate = use.released is not None or block.end < now
        blocks.append(block)
    return [*_platform(movement, cleared("", 0.0)), *blocks]


def _part_released(use: RouteEvents, model: Model, section: str) -> float | None:
    """When the events say that the section was released.

    Assumed: a route's parts are its sections, counted from 1. Recordings of our older mock name the section.
    """
    sections = model.sections_by_route[use.route]
    if any(part.isdecimal() and int(part) > len(sections) for part in use.parts_released):
        return None  # OpenTrack divides this route in another way
    by_number = use.parts_released.get(str(sections.index(section) + 1)) if section in sections else None
    return use.parts_released.get(section) if by_number is None else by_number


def _platform(movement: Movement, end: float) -> list[Block]:
    """The block of the track on which the train stands before its first route, if there is one."""
    origin, trace = next(iter(movement.path.marks), None), movement.trace
    if origin is None or origin.track is None or origin.stop_m > 0 or trace.created is None:
        return []
    section = movement.model.network.platform(movement.path.routes[0], origin.station) or origin.station
    from_m, start = -2 * origin.half_track_m, trace.created
    return [Block(trace.id, section, PLATFORM, from_m, 0.0, start, end, start, True, True)]


def by_section(blocks: Iterable[Block]) -> dict[str, list[Block]]:
    """Each section's blocks, in the order of use. An estimated time is moved where it would overlap a neighbour."""
    sections: dict[str, list[Block]] = defaultdict(list)
    for block in blocks:
        sections[block.section].append(block)
    for uses in sections.values():
        uses.sort(key=lambda block: block.end if block.route_index == PLATFORM else min(block.entered, block.end))
        for earlier, later in pairwise(uses):
            if earlier.end > later.start and earlier.train != later.train:
                if later.start_is_estimate:
                    latest_start = later.end if later.route_index == PLATFORM else min(later.entered, later.end)
                    later.start = min(earlier.end, latest_start)
                if earlier.end_is_estimate:
                    earlier.end = max(min(earlier.end, later.start), earlier.start)
    return sections


def stays(movements: Mapping[str, Movement], blocks: Mapping[str, list[Block]]) -> Iterator[Stay]:
    """Which train had which station track, and when."""
    for train, movement in movements.items():
        stops = {at.mark: at for at in movement.station_times if at.stops}
        for mark in movement.path.marks:
            if not mark.track:
                continue
            block = next((block for block in blocks[train] if block.from_m < mark.stop_m <= block.to_m + 0.01), None)
            if block is None:
                continue
            arrival = departure = None
            if stop := stops.get(mark):
                arrival = block.start if stop.arrival is None else stop.arrival
                departure = stop.departure or movement.trace.deleted or block.end
            yield Stay(mark.station, mark.track, train, block.start, block.end, arrival, departure)
