"""The track diagram, and speed profiles."""

from collections.abc import Mapping, Sequence

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from otbridge.model.railway import Model
from otbridge.model.schematic import Schematic
from otbridge.reports.figures import clock_axis, colour, new_figure

_ROW_KM = 26.0
_MOST_ROWS = 8


def track_layout(model: Model) -> Figure:
    """A long railway is cut into rows."""
    schematic = Schematic(model)
    bars = schematic.bars
    left, right = min(bar.from_m for bar in bars.values()) / 1000, max(bar.to_m for bar in bars.values()) / 1000
    top, bottom = min(bar.lane for bar in bars.values()), max(bar.lane for bar in bars.values())
    rows = min(int((right - left) // _ROW_KM) + 1, _MOST_ROWS)
    width_km = (right - left) / rows
    gap_km = width_km / 900  # shows where a block ends
    tracks = [[(bar.from_m / 1000 + gap_km, bar.lane), (bar.to_m / 1000 - gap_km, bar.lane)] for bar in bars.values()]
    links = [[(bars[a].to_m / 1000, bars[a].lane), (bars[b].from_m / 1000, bars[b].lane)] for a, b in schematic.links]
    with_tracks = {point.station for route in model.routes.values() for point in route.stations if point.track_length_m}
    figure = new_figure(11, rows * min(1.1 + 0.2 * (bottom - top), 5) + 0.3)
    for row in range(rows):
        axes = figure.add_subplot(rows, 1, row + 1)
        low, high = left + (row - 0.05) * width_km, left + (row + 1.05) * width_km
        axes.add_collection(LineCollection(links, colors="#999999", linewidths=0.8))
        axes.add_collection(
            LineCollection(
                tracks, colors=[colour(0) if bar.track else "#333333" for bar in bars.values()], linewidths=2.2
            )
        )
        for bar in bars.values():
            if bar.track and low < bar.from_m / 1000 < high and width_km <= _ROW_KM:
                axes.text(
                    (bar.from_m + bar.to_m) / 2000,
                    bar.lane - 0.1,
                    bar.track[:8],
                    ha="center",
                    va="bottom",
                    fontsize=6,
                    color=colour(0),
                )
        for station, (at_m, lane) in schematic.stations.items():
            if low < at_m / 1000 < high:
                weight = "bold" if station in model.passing_places else "normal"
                axes.text(
                    at_m / 1000,
                    lane - (0.6 if station in with_tracks else 0.15),
                    station[:16],
                    ha="center",
                    va="bottom",
                    fontsize=8,
                    fontweight=weight,
                )
        axes.set(xlim=(low, high), ylim=(bottom + 0.7, top - 1.6), yticks=[], xlabel="km" if row == rows - 1 else "")
        axes.spines["left"].set_visible(False)
    return figure


def speed_profiles(profiles: Mapping[str, Sequence[tuple[float, float]]]) -> Figure:
    """For each train, its reported speed in km/h against time."""
    figure = new_figure(11, 0.5 + 1.5 * len(profiles))
    for number, (train, points) in enumerate(profiles.items()):
        axes = figure.add_subplot(len(profiles), 1, number + 1)
        axes.plot(*zip(*points, strict=True), color=colour(0))
        axes.set(title=train, ylabel="km/h", ylim=(0, None))
        axes.grid()
        clock_axis(axes, points[0][0], points[-1][0])
    return figure
