"""Blocking times, after Pachl: for how long a train keeps a section from all others.

A blocking time starts when the route is set, and ends when the section is released behind the tail. Where the events do
not give one of the two times, that time is estimated from the movement and the model, and marked as an estimate.

Under moving block, the shared sections are cut into short slices, so that a train's blocking times form a band.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from otbridge.analysis.movement import Floats, Movement
from otbridge.analysis.trace import RouteEvents
from otbridge.analysis.train_path import TrainPath
from otbridge.model.railway import Model
from otbridge.model.signalling.distances import SIGNAL_SIGHT_M
from otbridge.model.signalling.layout import Signalling
from otbridge.model.track import THROAT

_SPEEDS_IN_TABLE = 40
_SLICE_M = 100.0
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
    is_slice: bool = False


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


def _reach_m(movement: Movement, signalling: Signalling, gradient: float) -> tuple[Floats, Floats]:
    """Times, and for each the position up to which all signals must be clear if the train is not to be hindered."""
    times, places_m, speeds_ms = movement.states
    table_ms = np.linspace(0.0, speeds_ms.max() + 1.0, _SPEEDS_IN_TABLE)
    braking_table_m = [movement.stock.braking_distance_m(speed_ms, gradient) for speed_ms in table_ms.tolist()]
    braking_m = np.interp(speeds_ms**2, table_ms**2, braking_table_m)
    # `approach_distance_m`, for arrays.
    return times, places_m + np.maximum(braking_m, signalling.distant_m + speeds_ms * signalling.sighting_s)


def _time_of_reaching(place_m: float, times: Floats, ends_m: Floats, not_before: float) -> float | None:
    since = int(np.searchsorted(times, not_before))
    beyond = np.flatnonzero(ends_m[since:] > place_m)
    if not len(beyond):
        return None
    first = since + int(beyond[0])
    window = slice(max(first - 1, since), first + 1)
    return float(np.interp(place_m, ends_m[window], times[window]))


def _braking_gradient(model: Model, route_id: str) -> float:
    """Rounded, so that routes share their tables."""
    return round(model.routes[route_id].mean_gradient) if model.simulation.mass == "spread" else 0.0


def _latest_setting_times(movement: Movement) -> list[float]:
    """For each route: when it must start to be set, so that its signal does not hinder the train."""
    model, reach_m = movement.model, cache(partial(_reach_m, movement))
    stops = [(at.mark.stop_m, at.departure) for at in movement.station_times if at.stops and at.departure is not None]
    needed = []
    for index, (signal_m, use) in enumerate(zip(movement.path.starts_m, movement.uses, strict=False)):
        before = movement.uses[max(index - 1, 0)].route
        times, ends_m = reach_m(model.signalling.of(use.route), _braking_gradient(model, before))
        stop_m, left = next((stop for stop in reversed(stops) if stop[0] <= signal_m + _AT_THE_SIGNAL_M), _NO_STOP)
        clear = left if signal_m - stop_m <= SIGNAL_SIGHT_M else _time_of_reaching(signal_m, times, ends_m, left)
        if clear is None:
            clear = use.entered or float(times[-1])
        needed.append(min(clear, use.entered or clear) - model.simulation.route_setting_s)
    first = movement.uses[0].entered
    return needed if first is None else [first, *(max(time, first) for time in needed[1:])]


def blocks_of(movement: Movement, now: float, *, as_needed: bool = False) -> list[Block]:
    """The train's blocking times, in running order.

    With `as_needed`, each starts at the latest time that does not hinder the train, in place of the reported time.
    """
    path, settings, train = movement.path, movement.model.simulation, movement.trace.id
    layout = movement.model.signalling
    lacks_starts = any(use.reserved is None for use in movement.uses[1:])
    needed = _latest_setting_times(movement) if as_needed or lacks_starts or movement.uses[0].entered is None else []
    last_time = now if movement.trace.deleted is None else movement.trace.deleted + settings.route_release_s

    def cleared(section: str, to_m: float) -> float:
        release_s = settings.throat_release_s if THROAT in section else None
        tail_leaves = movement.leaves(to_m + path.train_length_m)
        return last_time if tail_leaves is None else tail_leaves + (release_s or settings.route_release_s)

    blocks: list[Block] = []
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
        if is_last and (overlap_m := _overlap_m(movement.model, path.routes, route_index)):
            block.end = max(block.end, cleared(section, to_m + overlap_m))
            block.end_is_estimate = True
        blocks += _slices(movement, block, last_time) if section in layout.shared_sections else [block]
    return [*_platform(movement, cleared("", 0.0)), *blocks]


def blocked_parts(model: Model, path: TrainPath) -> Iterator[tuple[str, float, float]]:
    """The name, the start and the end of each section or slice of the path that gets a blocking time."""
    for section, route_index, from_m, to_m in path.sections:
        if section in model.signalling.shared_sections:
            yield from _slices_of(model, path, route_index, section)
        else:
            yield section, from_m, to_m


def _slices_of(model: Model, path: TrainPath, route_index: int, section: str) -> Iterator[tuple[str, float, float]]:
    start_m = path.starts_m[route_index]
    for name, whole_section, from_m, to_m in model.signalling.slices(path.routes[route_index], _SLICE_M):
        if whole_section == section:
            yield name, start_m + from_m, start_m + to_m


def _overlap_m(model: Model, routes: Sequence[str], index: int) -> float:
    """The length of the overlap beyond a route of the path, which the tail must leave before a train can follow."""
    onward = routes[index + 1 : index + 2]
    return next((sum(each.lengths_m) for each in model.signalling.overlaps(routes[index]) if each.route in onward), 0.0)


def _slices(movement: Movement, whole: Block, last_time: float) -> Iterator[Block]:
    """Under moving block, a place is blocked from when the braking distance and the margin reach it."""
    model, path, route_id = movement.model, movement.path, movement.path.routes[whole.route_index]
    signalling = model.signalling.of(route_id)
    times, ends_m = _reach_m(movement, signalling, _braking_gradient(model, route_id))
    furthest_m = np.maximum.accumulate(ends_m) + signalling.safety_margin_m
    is_estimate = not movement.trace.reports
    for name, from_m, to_m in _slices_of(model, path, whole.route_index, whole.section):
        at_m = (from_m + to_m) / 2
        if at_m <= furthest_m[-1]:
            start = _time_of_reaching(at_m, times, furthest_m, -np.inf)
            end = movement.leaves(at_m + path.train_length_m)
            start, entered = float(times[-1]) if start is None else start, movement.leaves(at_m) or last_time
            end = min(last_time, movement.trace.deleted or last_time) if end is None else end
            span = (from_m, to_m, start, max(end, start), entered)
            yield Block(whole.train, name, whole.route_index, *span, is_estimate, is_estimate, is_slice=True)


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
