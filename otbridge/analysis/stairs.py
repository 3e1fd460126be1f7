"""Blocking times as boxes on a train graph's axis, one track at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from otbridge.analysis.axis import Axis
from otbridge.analysis.blocking import Block, blocked_parts
from otbridge.analysis.movement import Floats
from otbridge.analysis.train_path import TrainPath

_STATION_KM = 1.0


class Box(NamedTuple):
    """A blocking time, with its section's span on the axis."""

    train: str
    start: float
    end: float
    low: float
    high: float
    is_estimate: bool = False


class AxisTrack(NamedTuple):
    """Sections that follow one another along the axis, each with its place there."""

    title: str
    spans: dict[str, tuple[float, float]]


def track_of(axis: Axis, paths: Iterable[TrainPath], sign: int) -> dict[str, tuple[float, float]]:
    """The spans of these paths' sections in one direction. Of two side by side, that of the earlier path counts."""
    spans: dict[str, tuple[float, float]] = {}
    for path in paths:
        for section, from_m, to_m in blocked_parts(axis.model, path):
            span = None if section in spans else axis.span(path, from_m, to_m)
            if span is not None and sign * (span[1] - span[0]) > 0:
                low, high = sorted(span)
                margin = 0.3 * (high - low)
                if not any(
                    other_low < high - margin and other_high > low + margin for other_low, other_high in spans.values()
                ):
                    spans[section] = (low, high)
    return _without_overlap(spans)


def _without_overlap(spans: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    reached, trimmed = float("-inf"), {}
    for section, (low, high) in sorted(spans.items(), key=lambda item: item[1]):
        if high > reached:
            trimmed[section], reached = (max(low, reached), high), high
    return trimmed


def tracks_of(axis: Axis, paths: Iterable[TrainPath]) -> list[AxisTrack]:
    """One track for a single line, and one for each direction on a double line. Commoner paths count first."""
    common = [path for path, _ in Counter(paths).most_common(20)]
    down, up = track_of(axis, common, 1), track_of(axis, common, -1)
    shared = sum(high - low for section, (low, high) in up.items() if section in down)
    if shared >= 0.7 * sum(high - low for low, high in up.values()):
        return [AxisTrack(axis.name, down)] if down else []
    tracks = [
        AxisTrack("The track for trains that run down the page", down),
        AxisTrack("The track for those that run up it", up),
    ]
    return [track for track in tracks if track.spans]


def boxes_on(track: AxisTrack, sections: Mapping[str, list[Block]], start: float, end: float) -> list[Box]:
    return [
        Box(block.train, block.start, block.end, low, high, block.start_is_estimate)
        for section, (low, high) in track.spans.items()
        for block in sections.get(section, ())
        if block.start <= end and block.end >= start
    ]


def clipped_to_boxes(lines: Mapping[str, Floats], boxes: Iterable[Box]) -> dict[str, Floats]:
    """The lines, broken off where a train runs on another track. A train that only touches this track is left out."""
    by_train: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for box in boxes:
        by_train[box.train].append((box.start, box.end, box.low, box.high))
    clipped = {}
    for train, own_boxes in by_train.items():
        starts, ends, lows, highs = np.array(own_boxes).T
        if len(lines.get(train, ())) < 2 or (highs - lows).sum() <= _STATION_KM:
            continue
        line = lines[train].astype(float)
        times, places = line[:, 0:1], line[:, 1:2]  # as columns, so that each point is compared with each box
        is_inside = (times >= starts - 1) & (times <= ends + 1) & (places > lows - 0.1) & (places < highs + 0.1)
        line[~is_inside.any(axis=1), 1] = np.nan  # a plot leaves a gap at NaN
        clipped[train] = line
    return clipped
