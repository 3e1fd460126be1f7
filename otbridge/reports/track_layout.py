"""The track diagram, and speed profiles."""

import math
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from otbridge.analysis.palette import colour
from otbridge.analysis.track_diagram.schematic import Schematic
from otbridge.model.railway import Model
from otbridge.reports.figures import clock_axis, new_figure
from otbridge.reports.labels import LabelAnchor, Labeller, freeze_layout
from otbridge.support.errors import InputError

_WIDTH = 11
_ROW_KM = 35.0
_MOST_ROWS = 8
_STATIONS_PER_ROW = 14
_FAR_KM = 1.5  # a link that leads further back closes a ring, or joins lines of unequal length


def plot_layout(model: Model) -> Figure:
    """A model's track diagram. A long railway is cut into rows."""
    if not model.routes:
        raise InputError(f"Model '{model.name}' has no routes to draw.")
    schematic = Schematic(model)
    bars = schematic.bars.values()
    left, right = min(bar.from_m for bar in bars), max(bar.to_m for bar in bars)
    rows_for_length = math.ceil((right - left) / 1000 / _ROW_KM)
    rows_for_names = round(len(schematic.stations) / _STATIONS_PER_ROW)
    count = min(max(rows_for_length, rows_for_names, 1), _MOST_ROWS)
    width_m = (right - left) / count
    windows = [(left + (row - 0.06) * width_m, left + (row + 1.06) * width_m) for row in range(count)]
    lanes = [[bar.lane for bar in bars if bar.from_m < high and bar.to_m > low] or [0] for low, high in windows]
    heights = [min(0.95 + 0.2 * (max(own) - min(own)), 9) for own in lanes]
    figure = new_figure(_WIDTH, sum(heights) + 0.3 * count + 0.2)
    panels = figure.subplots(count, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (low, high), own in zip(panels, windows, lanes, strict=True):
        _draw_tracks(axes, schematic, width_m)
        axes.set(xlim=(low / 1000, high / 1000), ylim=(max(own) + 1.6, min(own) - 2.2), yticks=[])
        axes.spines["left"].set_visible(False)
    panels[-1].set_xlabel("km")
    freeze_layout(figure)
    for axes in panels:
        _label(axes, schematic, model)
    return figure


def _draw_tracks(axes: Axes, schematic: Schematic, width_m: float) -> None:
    bars, links, far = schematic.bars, [], []
    for one, other in schematic.links:
        start, end = ((at_m / 1000, lane) for at_m, lane in map(schematic.point, (one, other)))
        reach = width_m / 60_000
        if one.is_right == other.is_right:
            turn = max(start[0], end[0]) + reach if one.is_right else min(start[0], end[0]) - reach
            links.append([start, (turn, start[1]), (turn, end[1]), end])
        elif end[0] - start[0] > -_FAR_KM:
            links.append([start, end])
        else:  # round the outside of what lies between
            lanes = [bar.lane for bar in bars.values() if end[0] < bar.to_m / 1000 and bar.from_m / 1000 < start[0]]
            is_upper = start[1] + end[1] < min(lanes) + max(lanes)
            outside = min(lanes) - 2.0 if is_upper else max(lanes) + 1.2
            far.append([start, (start[0] + reach, outside), (end[0] - reach, outside), end])
    tracks = []
    for bar in bars.values():
        gap_m = min(width_m / 1100, (bar.to_m - bar.from_m) / 5)  # shows where a section ends
        tracks.append([((bar.from_m + gap_m) / 1000, bar.lane), ((bar.to_m - gap_m) / 1000, bar.lane)])
    axes.add_collection(LineCollection(far, colors="#888888", linewidths=0.8, linestyles="--"))
    axes.add_collection(LineCollection(links, colors="#777777", linewidths=0.9))
    colours = [colour(0) if bar.track else "#333333" for bar in bars.values()]
    axes.add_collection(LineCollection(tracks, colors=colours, linewidths=2.2))


def _label(axes: Axes, schematic: Schematic, model: Model) -> None:
    labeller, (low, high) = Labeller(axes), axes.get_xlim()
    shown = [bar for bar in schematic.bars.values() if bar.from_m / 1000 < high and bar.to_m / 1000 > low]
    for bar in shown:
        labeller.keep_clear((bar.from_m / 1000, bar.to_m / 1000), (bar.lane, bar.lane))
    for bar in shown:
        if bar.track and low < bar.from_m / 1000 < high:
            middle = LabelAnchor((bar.from_m + bar.to_m) / 2000, bar.lane, gap_pt=2)
            labeller.add(bar.track[:14], [middle], 6, color=colour(0))
    for station in sorted(schematic.stations, key=lambda name: name not in model.passing_places):
        at_m, lane = schematic.stations[station]
        if low < at_m / 1000 < high:
            below = max([lane, *(bar.lane for bar in shown if bar.from_m <= at_m <= bar.to_m and bar.lane <= lane + 1)])
            above = [
                LabelAnchor(at_m / 1000, lane, right, 1, gap_pt=gap) for gap in (4, 10.5, 19) for right in (0, -1, 1)
            ]
            anchors = [*above[::3], *(LabelAnchor(at_m / 1000, below, 0, -1, gap_pt=gap) for gap in (4, 13)), *above]
            weight = "bold" if station in model.passing_places else "normal"
            if not labeller.add(model.station_name(station)[:28], anchors, 8, fontweight=weight):
                labeller.add(station[:28], anchors, 8, fontweight=weight)
            if not any(bar.track and bar.from_m <= at_m <= bar.to_m for bar in shown):
                axes.plot(at_m / 1000, lane, "o", markersize=3.5, color=colour(0))


def reported_speeds(profiles: Mapping[str, Sequence[tuple[float, float]]]) -> Figure:
    """For each train, its reported speed in km/h against time."""
    figure = new_figure(11, 0.5 + 1.5 * len(profiles))
    for number, (train, points) in enumerate(profiles.items()):
        axes = figure.add_subplot(len(profiles), 1, number + 1)
        axes.plot(*zip(*points, strict=True), color=colour(0))
        axes.set(title=train, ylabel="km/h", ylim=(0, None))
        axes.grid()
        clock_axis(axes, points[0][0], points[-1][0])
    return figure
