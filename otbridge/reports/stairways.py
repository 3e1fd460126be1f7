"""Blocking-time stairways. A panel shows the sections of one path, so no two boxes in it lie on different tracks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from otbridge.analysis.axis import Axis
from otbridge.analysis.movement import Floats
from otbridge.analysis.stairs import Box
from otbridge.reports.figures import GREY, new_figure
from otbridge.reports.labels import freeze_layout
from otbridge.reports.train_graph import (
    WIDTH,
    TrainColours,
    Window,
    add_legend,
    add_lines,
    draw_frame,
    label_trains,
    panel_height,
)


class Stairs(NamedTuple):
    """One panel: the boxes on one track, and the trains' lines."""

    title: str
    boxes: Sequence[Box]
    lines: Mapping[str, Floats]


def stairways(
    axis: Axis, panels: Sequence[Stairs], colours: TrainColours, window: Window, marks: Iterable[tuple[float, str]] = ()
) -> Figure:
    """A figure of these panels. `marks` are times, each with a text, that are marked in the last panel."""
    figure, of_train = new_figure(WIDTH, 0.4 + panel_height(axis) * len(panels)), colours.of_train
    all_axes = figure.subplots(len(panels), squeeze=False)[:, 0]
    for axes, panel in zip(all_axes, panels, strict=True):
        draw_frame(axes, axis, panel.title, window)
        for is_estimate in (False, True):
            boxes = [box for box in panel.boxes if box.is_estimate == is_estimate]
            corners = [[(b.start, b.low), (b.end, b.low), (b.end, b.high), (b.start, b.high)] for b in boxes]
            edges = [of_train.get(box.train, GREY) for box in boxes]
            axes.add_collection(
                PolyCollection(
                    corners,
                    facecolors=[to_rgba(edge, 0.1 if is_estimate else 0.25) for edge in edges],
                    edgecolors=edges,
                    linewidths=0.4,
                    linestyles=":" if is_estimate else "-",
                )
            )
        add_lines(axes, panel.lines, of_train, linewidths=1.0)
    for time, text in marks:
        all_axes[-1].axvline(time, color="black", linewidth=0.8, linestyle="--")
        all_axes[-1].annotate(
            text,
            (time, 1),
            (-3, 3),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            ha="right",
            fontsize=8,
        )
    keys = []
    if any(box.is_estimate for panel in panels for box in panel.boxes):
        keys.append(Patch(facecolor="#f0f0f0", edgecolor=GREY, linestyle=":", label="estimated"))
    add_legend(figure, colours, {box.train for panel in panels for box in panel.boxes}, keys)
    freeze_layout(figure)
    for axes, panel in zip(all_axes, panels, strict=True):
        label_trains(axes, panel.lines, of_train)
    return figure
