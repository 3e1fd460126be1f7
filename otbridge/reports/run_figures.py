"""Figures of one run: the occupation of station tracks, speed against distance, and the causes of delay."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from otbridge.analysis.blocking import Stay
from otbridge.analysis.causes import MEANINGS, Loss, LossKind
from otbridge.analysis.movement import Movement
from otbridge.model.railway import Model
from otbridge.reports.figures import GREY, clock_axis, new_figure
from otbridge.reports.labels import LabelAnchor, Labeller, freeze_layout
from otbridge.reports.train_graph import WIDTH, TrainColours, Window, add_legend

_MOST_LABELS = 300
_LOSS_COLOURS: dict[LossKind, str] = {
    "entry": "#b5b5b5",
    "dwell": "#7f7f7f",
    "running": "#404040",
    "train": "#d55e00",
    "hold": "#0072b2",
    "vehicle": "#b8578d",
    "signal": "#e69f00",
    "made up": "#009e73",
}


def _natural_order(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)


def occupation(
    model: Model, stays: Sequence[Stay], stations: Sequence[str], colours: TrainColours, window: Window
) -> Figure:
    """A row for each track. A pale bar is the blocking time, and the full one within it the stop."""
    rows: dict[tuple[str, str], float] = {}
    place = 0.0
    for station in stations:
        for track in sorted((track for name, track in model.track_lengths_m if name == station), key=_natural_order):
            rows[station, track], place = place, place + 1
        place += 0.6
    figure, of_train = new_figure(WIDTH, 1.0 + 0.27 * place), colours.of_train
    axes = figure.add_subplot()
    shown = [
        stay for stay in stays if stay[:2] in rows and stay.blocked_from < window[1] and stay.blocked_until > window[0]
    ]
    blocked = [(stay, stay.blocked_from, stay.blocked_until) for stay in shown]
    standing = [(stay, stay.arrival, stay.departure) for stay in shown if stay.arrival and stay.departure]
    for spans, alpha in ((blocked, 0.35), (standing, 1.0)):
        bars = [[(time, rows[stay.station, stay.track]) for time in times] for stay, *times in spans]
        shades = [to_rgba(of_train.get(stay.train, GREY), alpha) for stay, *_ in spans]
        axes.add_collection(LineCollection(bars, colors=shades, linewidths=7, capstyle="butt"))
    first_tracks = dict(reversed(rows.keys()))
    names = [
        f"{model.station_name(station)[:26]}   {track[:12]}" if first_tracks[station] == track else track[:12]
        for station, track in rows
    ]
    axes.set_yticks(list(rows.values()), names, fontsize=8)
    axes.set_ylim(place - 0.9, -0.9)
    axes.grid()
    axes.set_axisbelow(True)
    clock_axis(axes, *window)
    keys = [Patch(color=GREY, label="standing"), Patch(color=GREY, alpha=0.35, linewidth=0, label="blocked")]
    add_legend(figure, colours, {stay.train for stay in shown}, keys)
    freeze_layout(figure)
    labeller = Labeller(axes)
    for stay in sorted(shown, key=lambda stay: stay.blocked_from - stay.blocked_until)[:_MOST_LABELS]:
        middle = (max(stay.blocked_from, window[0]) + min(stay.blocked_until, window[1])) / 2
        labeller.add(
            stay.train[:16], [LabelAnchor(middle, rows[stay[:2]], gap_pt=4.2)], 6, color=of_train.get(stay.train)
        )
    return figure


def speeds(model: Model, movements: Sequence[Movement], colours: TrainColours) -> Figure:
    """For each train: its speed under the limit, and below that the gradient."""
    has_slopes = [
        any(np.nan_to_num(slope) for _, slope in movement.path.profile("gradients")) for movement in movements
    ]
    heights = [height for has_slope in has_slopes for height in ((1.75, 0.55) if has_slope else (1.75,))]
    figure = new_figure(WIDTH, 0.5 + sum(heights) + 0.55 * len(movements))
    panels = iter(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
    speed_panels = []
    for movement, has_slope in zip(movements, has_slopes, strict=True):
        axes = next(panels)
        speed_panels.append(axes)
        _draw_speed(axes, model, movement, colours.of_train.get(movement.trace.id, GREY))
        if has_slope:
            axes.tick_params(labelbottom=False)
            below = next(panels)
            _draw_gradient(below, movement)
            below.set_xlim(axes.get_xlim())
    figure.supxlabel("Distance run (km)", fontsize=9)
    freeze_layout(figure)
    for axes, movement in zip(speed_panels, movements, strict=True):
        labeller, top = Labeller(axes), axes.get_ylim()[1]
        for mark in sorted(movement.path.marks, key=lambda mark: not mark.track):
            anchors = [
                LabelAnchor(mark.stop_m / 1000, top, right, -1, gap_pt=gap) for gap in (1, 10) for right in (0, 1, -1)
            ]
            labeller.add(model.station_name(mark.station)[:24], anchors, 7, color="#444444")
    return figure


def _steps(movement: Movement, key: str) -> tuple[list[float], list[float]]:
    places_m, values = zip(*movement.path.profile(key), strict=True)
    return [place_m / 1000 for place_m in (*places_m, movement.path.starts_m[-1])], [*values, values[-1]]


def _draw_speed(axes: Axes, model: Model, movement: Movement, train_colour: str) -> None:
    (places_m, speeds_kmh), (limit_km, limits) = movement.speeds_kmh(), _steps(movement, "speeds")
    axes.step(limit_km, limits, where="post", color="black", linewidth=0.8, label="limit")
    top_kmh = model.top_speed_kmh(movement.course)
    if top_kmh and top_kmh < np.nanmax([0, *limits]):
        axes.axhline(top_kmh, color="black", linewidth=0.6, linestyle=":")
    axes.plot(places_m / 1000, speeds_kmh, color=train_colour, linewidth=1.4)
    highest = max(np.nanmax([10, *limits]), speeds_kmh.max(initial=0))
    axes.vlines(
        [mark.stop_m / 1000 for mark in movement.path.marks],
        0,
        1.08 * highest,
        color="#dddddd",
        linewidth=0.6,
        zorder=0,
    )
    note = "" if movement.trace.reports else ": mean speeds between its events"
    axes.set(title=movement.trace.id[:40] + note, ylabel="km/h", ylim=(0, 1.32 * highest))
    axes.set_xlim(-0.01 * limit_km[-1], 1.01 * limit_km[-1])


def _draw_gradient(axes: Axes, movement: Movement) -> None:
    places_km, slopes = _steps(movement, "gradients")
    axes.fill_between(places_km, np.nan_to_num(slopes), step="post", color="#b9a07a", linewidth=0)
    axes.axhline(0, color="#888888", linewidth=0.5)
    axes.set_ylabel("\u2030")


def losses_by_train(losses: Sequence[Loss], trains: Sequence[str]) -> Figure:
    """A bar for each train, in parts. The diamond is their sum, which is its delay at the exit."""
    minutes: dict[LossKind, dict[str, float]] = defaultdict(lambda: dict.fromkeys(trains, 0.0))
    for loss in losses:
        if loss.train in trains:
            minutes[loss.kind][loss.train] += loss.seconds / 60
    figure = new_figure(WIDTH, 1.5 + 0.22 * len(trains))
    axes, lost, rows = figure.add_subplot(), np.zeros(len(trains)), np.arange(len(trains))
    for kind in (kind for kind in _LOSS_COLOURS if kind in minutes):
        widths = np.array(list(minutes[kind].values()))
        axes.barh(
            rows, widths, 0.7, left=0 if kind == "made up" else lost, color=_LOSS_COLOURS[kind], label=MEANINGS[kind]
        )
        lost = lost + widths
    axes.plot(lost, rows, "D", color="black", markersize=4, markeredgecolor="white", label="delay at the exit")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(rows, [train[:24] for train in trains], fontsize=8)
    axes.set(xlabel="Minutes", ylim=(len(trains) - 0.4, -0.6))
    axes.grid(axis="x")
    axes.set_axisbelow(True)
    figure.legend(loc="outside lower center", ncols=4)
    return figure
