"""Line speeds, from what the timetable needs."""

import math
from collections import defaultdict
from itertools import pairwise

from otbridge.importers.sketch.journeys import Journey, Link, link, links_of
from otbridge.importers.sketch.running import needed_speed_ms, running_time_s
from otbridge.importers.sketch.stretches import SketchedStretch

_SUPPLEMENT_FACTOR = 1.07
_JUDGED_OVER_S = 300.0  # a time that is rounded to the minute says little of a shorter run
_SLOWEST_KMH, _FASTEST_KMH = 40, 350
_WAITS_FROM_S = 90.0


def set_speeds(stretches: list[SketchedStretch], journeys: list[Journey], lengths_m: dict[Link, float]) -> None:
    """Give each stretch the speed that 95 % of its trains need, rounded up to 10 km/h."""
    stretch_of = {pair: stretch for stretch in stretches for pair in stretch.links()}
    needs: dict[SketchedStretch, list[float]] = defaultdict(list)
    for journey in journeys:
        for hop in journey.hops(journey.path, _JUDGED_OVER_S):
            pairs = links_of(hop)
            time_s, stop_loss = journey.running(hop)
            speed_ms = needed_speed_ms(sum(lengths_m[pair] for pair in pairs), time_s / _SUPPLEMENT_FACTOR, stop_loss)
            for stretch in {stretch_of[pair] for pair in pairs}:
                needs[stretch].append(3.6 * speed_ms)
    for stretch in stretches:
        speeds = sorted(needs[stretch], reverse=True) or [stretch.runs[0].journey.mode.speed_kmh]
        stretch.speed_kmh = min(max(10 * math.ceil(speeds[len(speeds) // 20] / 10), _SLOWEST_KMH), _FASTEST_KMH)


def bring_arrivals_forward(
    stretches: list[SketchedStretch], journeys: list[Journey], lengths_m: dict[Link, float]
) -> None:
    """Let a train with much slack arrive early and wait at its next stop, whatever arrival is published."""
    speeds_kmh = {pair: stretch.speed_kmh for stretch in stretches for pair in stretch.links()}
    for journey in journeys:
        for hop in (each for each in journey.hops(journey.path) if each[-1].stops):
            pairs = links_of(hop)
            length_m = sum(lengths_m[pair] for pair in pairs)
            speed_kmh = min(length_m / sum(lengths_m[pair] / speeds_kmh[pair] for pair in pairs), journey.top_speed_kmh)
            time_s, stop_loss = journey.running(hop)
            slack_s = time_s - _SUPPLEMENT_FACTOR * running_time_s(length_m, speed_kmh / 3.6, stop_loss)
            if slack_s >= _WAITS_FROM_S:
                hop[-1].arrival -= slack_s
        journey.spread_times(lengths_m)


def make_quickest(
    fast_lines: dict[Link, list[str]], stretches: list[SketchedStretch], lengths_m: dict[Link, float]
) -> None:
    """Make each fast line quicker than the line beside it, since a course takes the quickest path."""
    stretch_of = {pair: stretch for stretch in stretches for pair in stretch.links()}
    for pair, beside in fast_lines.items():
        slow = [link(one, other) for one, other in pairwise(beside)]
        if any(each not in stretch_of for each in slow):
            continue
        hours = sum(lengths_m[each] / stretch_of[each].speed_kmh for each in slow)
        while lengths_m[pair] / stretch_of[pair].speed_kmh > 0.95 * hours:
            stretch_of[pair].speed_kmh += 10
