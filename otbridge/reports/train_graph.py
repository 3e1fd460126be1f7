"""Train graphs: time along, and stations down the side."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otbridge.analysis.axis import Axis, AxisStation
from otbridge.analysis.axis_choice import axis_for
from otbridge.analysis.movement import Floats, Movement, Movements
from otbridge.analysis.palette import category_colours
from otbridge.analysis.trace import Traced
from otbridge.engine.results import Run
from otbridge.engine.state.train import Visit
from otbridge.model.railway import Model, Part
from otbridge.reports.figures import GREY, clock_axis, new_figure
from otbridge.reports.labels import LabelAnchor, Labeller, freeze_layout
from otbridge.support.errors import InputError

WIDTH = 11
Window = tuple[float, float]
_MOST_LABELS = 130
_ROW_PT = 9.0
_MOST_IN_LEGEND = 20
_BUSY_FROM, _CROWDED_FROM = 48, 150  # lines in one panel
_DASHED = (0, (3.5, 2.2))


class Panel(NamedTuple):
    """One graph of a figure. With no run, the panel shows the timetable."""

    title: str
    run: Run | None = None
    movements: Mapping[str, Movement] = {}


def train_graph(
    model: Model, runs: Sequence[tuple[str, Traced | None]], window: Window | None = None, line: str | None = None
) -> Figure:
    """One panel for each titled run, on the same axes."""
    panels = [
        Panel(title, traced.run, Movements(model, traced.tracer).all()) if traced else Panel(title)
        for title, traced in runs
    ]
    visits = [visit for panel in panels if panel.run for visit in panel.run.visits]
    return draw_train_graph(axis_for(model, line, visits), panels, window)


def plot_timetable(model: Model, line: str | None = None) -> Figure:
    """A model's planned train graph."""
    if not model.has(Part.TIMES):
        raise InputError(f"Model '{model.name}' has no planned times to draw.")
    return train_graph(model, [(f"{model.name}, as planned", None)], line=line)


def draw_train_graph(axis: Axis, panels: Sequence[Panel], window: Window | None = None) -> Figure:
    model, runs = axis.model, [panel.run for panel in panels if panel.run]
    colours = train_colours(model, runs)
    planned = _visible({course.id: np.array(axis.planned(course)).reshape(-1, 2) for course in model.courses}, window)
    drawn = [_visible(actual_lines(axis, panel, window), window) if panel.run else planned for panel in panels]
    times = [time for lines in drawn for line in lines.values() for time in (line[0, 0], line[-1, 0])]
    start, end = window or _with_margin(min(times, default=0), max(times, default=0))
    figure = new_figure(WIDTH, 0.4 + panel_height(axis) * len(panels))
    all_axes = figure.subplots(len(panels), squeeze=False)[:, 0]
    for axes, panel, lines in zip(all_axes, panels, drawn, strict=True):
        draw_frame(axes, axis, panel.title, (start, end))
        width = _line_width(len(lines))
        if panel.run:
            add_lines(axes, planned, colours.of_train, linewidths=0.7 * width, linestyles=_DASHED, alpha=0.7)
        add_lines(axes, lines, colours.of_train, linewidths=width)
        if panel.run and len(lines) < _CROWDED_FROM:
            for overtaking in panel.run.overtakings:
                if rows := axis.places.get(overtaking.station):
                    axes.plot(overtaking.time, rows[0].place, "o", markersize=9, markerfacecolor="none", color="black")
    keys = [Line2D([], [], color=GREY, linestyle=_DASHED, label="planned")] if planned and runs else []
    if any(run.overtakings for run in runs) and all(len(lines) < _CROWDED_FROM for lines in drawn):
        keys.append(Line2D([], [], color="black", marker="o", markerfacecolor="none", linestyle="", label="overtaking"))
    add_legend(figure, colours, {train for lines in drawn for train in lines}, keys)
    freeze_layout(figure)
    for axes, lines in zip(all_axes, drawn, strict=True):
        label_trains(axes, lines, colours.of_train)
    return figure


def _line_width(count: int) -> float:
    if count < _BUSY_FROM:
        return 1.3
    return 0.9 if count < _CROWDED_FROM else 0.6


class TrainColours(NamedTuple):
    """The colour of each category, and the category of each train."""

    of_category: dict[str | None, str]
    category_of: dict[str, str | None]

    @property
    def of_train(self) -> dict[str, str]:
        return {train: self.of_category[category] for train, category in self.category_of.items()}


def train_colours(model: Model, runs: Sequence[Run] = ()) -> TrainColours:
    categories = {course.id: course.category for course in model.courses}
    categories |= {outcome.train: outcome.category for run in runs for outcome in run.trains}
    return TrainColours(category_colours(model, categories.values()), categories)


def _with_margin(start: float, end: float) -> Window:
    margin = max(0.015 * (end - start), 30)
    return start - margin, end + margin


def actual_lines(axis: Axis, panel: Panel, window: Window | None = None) -> dict[str, Floats]:
    """Each train's line. A train whose routes are not known is drawn from station to station."""
    visits: dict[str, list[Visit]] = {}
    if panel.run:
        for visit in panel.run.visits:
            visits.setdefault(visit.train, []).append(visit)
    lines = {}
    for train in {**visits, **panel.movements}:
        movement = panel.movements.get(train) if axis.is_distance else None
        if movement is None:
            calls = [(visit.station, visit.arrival, visit.left) for visit in visits.get(train, ())]
            lines[train] = np.array(axis.through(calls)).reshape(-1, 2)
        elif window is None or (movement.times[0] <= window[1] and movement.times[-1] >= window[0]):
            lines[train] = axis.actual(movement)
    return lines


def _visible(lines: dict[str, Floats], window: Window | None) -> dict[str, Floats]:
    start, end = window or (-np.inf, np.inf)
    return {
        train: line
        for train, line in lines.items()
        if len(line) > 1
        and line[0, 0] <= end
        and line[-1, 0] >= start
        and np.nanmax(line[:, 1]) > np.nanmin(line[:, 1])
    }


def panel_height(axis: Axis) -> float:
    further_arms = axis.rows[-1].arm if axis.rows else 0
    return min(max(4.2, 0.24 * len(axis.rows) + 1.2) + 0.8 * further_arms, 12)


def draw_frame(axes: Axes, axis: Axis, title: str, window: Window) -> None:
    """Stations down the side and time along. Of stations too close for both names, the one with tracks is named."""
    axes.set_title(title)
    reach = axis.rows[-1].place if axis.rows and axis.rows[-1].place else 1.0
    height_pt = 72 * (panel_height(axis) - 0.75)
    margin = 42 / height_pt * reach  # room for the trains' names
    least_apart = _ROW_PT / height_pt * (reach + 2 * margin)
    tracks_m: dict[str, float] = {}
    for (station, _), length_m in axis.model.track_lengths_m.items():
        tracks_m[station] = max(tracks_m.get(station, 0), length_m)
    ends = {row for arm in {row.arm for row in axis.rows} for row in _ends_of_arm(axis, arm)}
    named: dict[float, str] = {}
    for row, label in sorted(
        zip(axis.rows, axis.labels, strict=True),
        key=lambda pair: (pair[0] not in ends, not tracks_m.get(pair[0].station)),
    ):
        if all(abs(row.place - other) >= least_apart for other in named):
            named[row.place] = label if len(label) <= 26 else label[:25] + "\u2026"
        if axis.is_distance and (half_km := tracks_m.get(row.station, 0) / 2000):
            axes.axhspan(row.place - half_km, row.place + half_km, color="#f0f0f0", linewidth=0, zorder=0)
    axes.hlines([row.place for row in axis.rows], *window, color="#d5d5d5", linewidth=0.6, zorder=0.5)
    axes.set_yticks(list(named), list(named.values()), fontsize=8)
    axes.set_ylim(reach + margin, -margin)
    axes.grid(axis="x")
    axes.set_axisbelow(True)
    clock_axis(axes, *window)


def _ends_of_arm(axis: Axis, arm: int) -> list[AxisStation]:
    rows = [row for row in axis.rows if row.arm == arm]
    return [rows[0], rows[-1]]


def add_lines(axes: Axes, lines: Mapping[str, Floats], colours: Mapping[str, str], **style: Any) -> None:
    thinned = [_thinned(line) for line in lines.values()]
    axes.add_collection(LineCollection(thinned, colors=[colours.get(train, GREY) for train in lines], **style))


def _thinned(line: Floats) -> Floats:
    """The line without the points at which the speed hardly changes, which would make a page large."""
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes = np.diff(line[:, 1]) / np.diff(line[:, 0])
        is_even = abs(np.diff(slopes)) <= 0.01 * abs(slopes[1:])
    is_even[::8] = False
    return line[np.concatenate([[True], ~is_even, [True]])] if len(line) > 2 else line


def add_legend(figure: Figure, colours: TrainColours, trains: set[str], more: Sequence[Artist] = ()) -> None:
    shown = {colours.category_of.get(train) for train in trains}
    keys = [
        Line2D([], [], color=colour, label=name[:24])
        for name, colour in colours.of_category.items()
        if name and name in shown
    ]
    if handles := [*keys[:_MOST_IN_LEGEND], *more]:
        longest = max(len(str(handle.get_label())) for handle in handles)
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 140 // (longest + 6)))


def label_trains(axes: Axes, lines: Mapping[str, Floats], colours: Mapping[str, str]) -> None:
    """Name each line at its start, or else at its end, or else along it. A name that finds no room is left out."""
    if len(lines) > _MOST_LABELS:
        return
    labeller, (start, end) = Labeller(axes), axes.get_xlim()
    for train, line in sorted(lines.items(), key=lambda item: item[1][0, 0]):
        inside = line[(line[:, 0] >= start) & (line[:, 0] <= end) & ~np.isnan(line[:, 1])]
        if len(inside):
            labeller.add(train[:24], _anchors(inside), 6.5, color=colours.get(train, GREY))


def _anchors(line: Floats) -> Iterator[LabelAnchor]:
    for points in (line, line[::-1]):
        moves = np.flatnonzero(points[:, 1] != points[0, 1])
        if len(moves):
            time, place = points[moves[0] - 1]
            yield LabelAnchor(time, place, 0, 1 if points[moves[0], 1] > place else -1, is_upright=True)
    for share in (0.5, 0.3, 0.7, 0.15, 0.85):
        time, place = line[int(share * (len(line) - 1))]
        yield LabelAnchor(time, place, 1, 0)
