"""Blocking times, after Pachl: for how long a train keeps a section from all others.

One runs from when its route is set until the section is released behind the tail. Where the events do not give one of
the two, it is estimated from the movement and the model, and marked so.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from otbridge.analysis.movement import Movement
from otbridge.analysis.trace import RouteEvents
from otbridge.analysis.track_diagram.chainage import THROAT
from otbridge.model.railway import Model

SIGHT_M = 300.0
"""A train does not leave a stop this near to a signal at danger."""
_AT_THE_SIGNAL_M = 0.6


@dataclass(slots=True)
class Block:
    train: str
    section: str
    route_use: int
    """Which of the train's routes it belongs to; -1 for the platform from which it starts."""
    from_m: float
    to_m: float
    start: float
    end: float
    entered: float
    start_is_estimate: bool = False
    end_is_estimate: bool = False


def needed_times(movement: Movement) -> list[float]:
    """For each route: when it must start to be set, so that the train need not brake for its signal."""
    way, settings = movement.way, movement.model.simulation
    times, places_m = movement.times, movement.places_m
    if movement.trace.reports:
        times, places_m, speeds_ms = movement.reports[:, 0], movement.reports[:, 1], movement.reports[:, 2] / 3.6
    else:
        speeds_ms = np.diff(places_m, prepend=places_m[0]) / np.maximum(np.diff(times, prepend=times[0]), 1.0)
    stops_at_m = np.maximum.accumulate(places_m + speeds_ms**2 / (2 * movement.braking_ms2))
    stops = [(halt.mark.stop_m, halt.departure) for halt in movement.halts if halt.stops and halt.departure is not None]
    needed = []
    for signal_m, use in zip(way.starts_m, movement.uses, strict=False):
        stop_m, left = next((each for each in reversed(stops) if each[0] <= signal_m + _AT_THE_SIGNAL_M), (-1e9, -1e9))
        since = int(np.searchsorted(times, left))
        reach_m = (
            places_m[since:] + speeds_ms[since:] ** 2 / (2 * movement.braking_ms2) if stop_m > 0 else stops_at_m[since:]
        )
        beyond = np.flatnonzero(reach_m > signal_m)
        if signal_m - stop_m <= SIGHT_M or not len(beyond):
            clear = left if signal_m - stop_m <= SIGHT_M else use.entered or float(times[-1])
        else:  # the braking curve meets the signal between this point and the one before
            after = since + int(beyond[0])
            window = slice(max(int(beyond[0]) - 1, 0), int(beyond[0]) + 1)
            clear = float(np.interp(signal_m, reach_m[window], times[since:][window])) if after else float(times[0])
        needed.append(min(clear, use.entered or clear) - settings.route_setting_s)
    for route_use in reversed(range(len(needed) - 1)):  # one route is set at a time
        needed[route_use] = min(needed[route_use], needed[route_use + 1] - settings.route_setting_s)
    first = movement.uses[0].entered
    return needed if first is None else [first, *(max(each, first) for each in needed[1:])]


def blocks_of(movement: Movement, now: float, *, as_needed: bool = False) -> list[Block]:
    """`as_needed` gives the latest start that does not hinder the train, in place of the reported one."""
    way, settings, train = movement.way, movement.model.simulation, movement.trace.id
    lacks_starts = any(use.reserved is None for use in movement.uses[1:])
    needed = needed_times(movement) if as_needed or lacks_starts or movement.uses[0].entered is None else []
    last_time = now if movement.trace.deleted is None else movement.trace.deleted + settings.route_release_s

    def cleared(section: str, to_m: float) -> float:
        release_s = settings.throat_release_s if THROAT in section else None
        tail_leaves = movement.leaves(to_m + way.length_of_train_m)
        return last_time if tail_leaves is None else tail_leaves + (release_s or settings.route_release_s)

    blocks = []
    for number, (section, route_use, from_m, to_m) in enumerate(way.pieces):
        use = movement.uses[route_use]
        start = use.entered if route_use == 0 and use.reserved is None else use.reserved
        is_estimate = start is None
        if start is None or (as_needed and route_use):
            start = max(needed[route_use], start or needed[route_use])
        is_last = number + 1 == len(way.pieces) or way.pieces[number + 1].route_use != route_use
        end = use.released if is_last else _part_released(use, movement.model, section)
        entered = movement.leaves(from_m) or now
        block = Block(train, section, route_use, from_m, to_m, start, end or 0.0, entered, is_estimate)
        if end is None:
            block.end = max(min(cleared(section, to_m), use.released or last_time), start)
            block.end_is_estimate = use.released is not None or block.end < now
        blocks.append(block)
    return [*_platform(movement, cleared("", 0.0)), *blocks]


def _part_released(use: RouteEvents, model: Model, section: str) -> float | None:
    """Assumed: a route's parts are its sections, counted from 1. Recordings of our older mock name the section."""
    sections = model.sections_by_route[use.route]
    if any(part.isdecimal() and int(part) > len(sections) for part in use.parts_released):
        return None  # OpenTrack divides this route in another way
    by_number = use.parts_released.get(str(sections.index(section) + 1)) if section in sections else None
    return use.parts_released.get(section) if by_number is None else by_number


def _platform(movement: Movement, end: float) -> list[Block]:
    """The track on which the train stands before its first route."""
    origin, trace = next(iter(movement.way.marks), None), movement.trace
    if origin is None or origin.track is None or origin.stop_m > 0 or trace.created is None:
        return []
    section = movement.model.network.platform(movement.way.routes[0], origin.station) or origin.station
    return [Block(trace.id, section, -1, -2 * origin.half_track_m, 0.0, trace.created, end, trace.created, True, True)]


def by_section(blocks: Iterable[Block]) -> dict[str, list[Block]]:
    """In the order of their use. An estimate gives way where it would overlap its neighbour."""
    found: dict[str, list[Block]] = defaultdict(list)
    for block in blocks:
        found[block.section].append(block)
    for uses in found.values():
        uses.sort(key=lambda block: block.end if block.route_use < 0 else min(block.entered, block.end))
        for earlier, later in pairwise(uses):
            if earlier.end > later.start and earlier.train != later.train:
                if later.start_is_estimate:
                    later.start = min(earlier.end, later.end if later.route_use < 0 else later.entered, later.end)
                if earlier.end_is_estimate:
                    earlier.end = max(min(earlier.end, later.start), earlier.start)
    return found
