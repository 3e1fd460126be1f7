"""Time-distance graphs."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otbridge.analysis.diagram import Axis, Line
from otbridge.engine.overtakings import Overtaking
from otbridge.engine.results import Run
from otbridge.engine.train import Visit
from otbridge.model.railway import Model
from otbridge.reports.figures import clock_axis, colour, new_figure

_MOST_LABELS = 80


def train_graph(
    model: Model, runs: Sequence[tuple[str, Run | None]], window: tuple[float, float] | None = None
) -> Figure:
    """One panel for each titled run, on the same axes. With no run, the panel shows the plan."""
    axis = Axis(model, [visit for _, run in runs if run for visit in run.visits])
    panel_height = min(max(3.4, 0.2 * len(axis.rows) + 1), 14)
    figure = new_figure(11, 0.4 + panel_height * len(runs))
    categories = {course.id: course.category for course in model.courses}
    categories |= {each.train: each.category for _, run in runs if run for each in run.trains}
    colours = {name: colour(number) for number, name in enumerate(dict.fromkeys(categories.values()))}
    planned = {course.id: axis.planned(course) for course in model.courses}
    panels = [_actual_lines(axis, run) if run else planned for _, run in runs]
    times = [time for lines in panels for line in lines.values() if len(line) > 1 for time, _ in line]
    start, end = window or (min(times, default=0) - 60, max(times, default=0) + 60)

    for number, ((title, run), lines) in enumerate(zip(runs, panels, strict=True), 1):
        axes = figure.add_subplot(len(runs), 1, number)
        axes.set_title(title)
        axes.set_yticks([row.place for row in axis.rows], axis.labels)
        axes.grid()
        axes.invert_yaxis()
        clock_axis(axes, start, end)
        shown = {train: line for train, line in lines.items() if _is_shown(line, start, end)}
        for train, line in shown.items():
            ink = colours.get(categories.get(train), colour(0))
            if run and planned.get(train):
                axes.plot(*zip(*planned[train], strict=True), color=ink, linewidth=0.6, linestyle=":", alpha=0.7)
            axes.plot(*zip(*line, strict=True), color=ink, linewidth=1.3)
            if len(shown) <= _MOST_LABELS and start <= line[0][0] <= end:
                _label(axes, train, line, ink)
        _mark_overtakings(axes, axis, run.overtakings if run else ())
        axes.margins(y=0.2)
    _add_legend(
        figure,
        colours,
        with_plan=bool(planned) and any(run for _, run in runs),
        with_overtakings=any(run and run.overtakings for _, run in runs),
    )
    return figure


def _actual_lines(axis: Axis, run: Run) -> dict[str, Line]:
    by_train: dict[str, list[Visit]] = {}
    for visit in run.visits:
        by_train.setdefault(visit.train, []).append(visit)
    return {train: axis.actual(visits) for train, visits in by_train.items()}


def _is_shown(line: Line, start: float, end: float) -> bool:
    return len({place for _, place in line}) > 1 and line[0][0] <= end and line[-1][0] >= start


def _label(axes: Axes, train: str, line: Line, ink: str) -> None:
    runs_down_the_page = next((place for _, place in line if place != line[0][1]), 0) > line[0][1]
    offset, anchor = ((0, 3), "bottom") if runs_down_the_page else ((0, -3), "top")
    label = axes.annotate(
        train[:24],
        line[0],
        offset,
        textcoords="offset points",
        rotation=90,
        ha="center",
        va=anchor,
        color=ink,
        fontsize=6,
    )
    label.set_in_layout(False)


def _mark_overtakings(axes: Axes, axis: Axis, overtakings: Sequence[Overtaking]) -> None:
    for each in overtakings:
        for row in axis.places.get(each.station, ()):
            axes.plot(each.time, row.place, "o", markersize=10, markerfacecolor="none", color="black")


def _add_legend(figure: Figure, colours: dict[str | None, str], *, with_plan: bool, with_overtakings: bool) -> None:
    handles = [Line2D([], [], color=ink, label=name) for name, ink in list(colours.items())[:20] if name]
    if with_plan:
        handles.append(Line2D([], [], color="#555555", linestyle=":", linewidth=0.8, label="planned"))
    if with_overtakings:
        handles.append(
            Line2D([], [], color="black", marker="o", markerfacecolor="none", linestyle="", label="overtaking")
        )
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 11))
