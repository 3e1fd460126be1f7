"""One run's analysis, as tables and figures."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

from otbridge.analysis.axis_choice import axis_for, single_lines
from otbridge.analysis.causes import KNOCK_ON
from otbridge.analysis.findings import CLOSE_UP_S, Findings
from otbridge.analysis.stairs import boxes_on, clipped_to_boxes, tracks_of
from otbridge.engine.results import Run
from otbridge.reports import run_figures
from otbridge.reports.stairways import Stairs, stairways
from otbridge.reports.train_graph import Panel, Window, actual_lines, draw_train_graph, train_colours
from otbridge.support.clock import format_time, parse_time
from otbridge.support.errors import InputError, suggestion
from otbridge.support.tabular import Rows, Tabular

Time = str | float | None
WHOLE_UP_TO_S = 4.5 * 3600
_MOST_TRAINS, _SPEED_PANELS = 25, 3


class RunViews(Tabular):
    """The tables and figures of one run. `Analysis` adds the page."""

    def __init__(self, findings: Findings, name: str, notes: Sequence[str] = ()) -> None:
        self._findings, self._name, self._model = findings, name, findings.model
        self.run: Run = findings.run
        """The run that is analysed."""
        self.lacks: list[str] = [*notes, *findings.lacks()]
        """What the log or the model does not show, and how to get it."""
        self._colours = train_colours(self._model, [self.run])
        self._panel = Panel("", self.run, findings.movements)

    def __repr__(self) -> str:
        knock_on_min = sum(loss.seconds for loss in self._findings.losses if loss.kind in KNOCK_ON) / 60
        return f"<Analysis of {self._name}: {len(self.run.trains)} trains, {knock_on_min:.1f} min of knock-on delay>"

    def _tables(self) -> dict[str, Callable[[], Rows]]:
        findings = self._findings
        keys = ("train", "section", "start", "end", "start_is_estimate", "end_is_estimate")
        return {
            "first_causes": lambda: (_rounded(cause._asdict()) for cause in findings.first_causes),
            "losses": lambda: (_rounded(loss._asdict()) for loss in findings.losses),
            "blocking_times": lambda: (
                _rounded({key: getattr(block, key) for key in keys})
                for blocks in findings.blocks.values()
                for block in blocks
            ),
            "occupation": lambda: (_rounded(stay._asdict()) for stay in findings.stays),
        }

    def as_json(self) -> dict[str, Any]:
        """The metrics and every table."""
        losses: dict[str, list[dict[str, Any]]] = {}
        for row in self.rows("losses"):
            losses.setdefault(row.pop("train"), []).append(row)
        trains = [
            {key: getattr(outcome, key) for key in ("train", "category", "entry_delay_s", "exit_delay_s")}
            | {"losses": losses.get(outcome.train, [])}
            for outcome in self.run.trains
        ]
        tables = {name: self.rows(name) for name in ("first_causes", "blocking_times", "occupation")}
        return {"metrics": self.run.metrics, "lacks": self.lacks, "trains": trains} | tables

    def _window(self, start: Time, end: Time, length_s: float | None) -> Window | None:
        """The period to draw. A missing end lies `length_s` from the other end, or else at the run's own end."""
        try:
            first, last = (None if time is None else parse_time(time) for time in (start, end))
        except ValueError as error:
            raise InputError(f"{error}.") from None
        if first is None and last is None:
            return self._findings.worst_window(length_s) if length_s else None
        if first is None:
            first = max((last or 0) - (length_s or math.inf), self.run.start)
        if last is None:
            last = min(first + (length_s or math.inf), self.run.end)
        if last <= first or first > self.run.end or last < self.run.start:
            span = f"{format_time(self.run.start)} to {format_time(self.run.end)}"
            raise InputError(
                f"The run is from {span}, so it has nothing from {format_time(first)} to {format_time(last)}."
            )
        return first, last

    def plot_train_graph(self, line: str | None = None, start: Time = None, end: Time = None) -> Figure:
        """The trains' lines beside their planned ones."""
        axis = axis_for(self._model, line, self.run.visits)
        if len(axis.rows) < 2:
            raise InputError("No train is seen at two stations, so there is no train graph.")
        return draw_train_graph(axis, [self._panel], self._window(start, end, None))

    def plot_stairways(self, line: str | None = None, start: Time = None, end: Time = None) -> Figure:
        """The blocking-time stairways. Default: on the longest line, in the hour in which most time is lost."""
        axis, findings = axis_for(self._model, line, self.run.visits), self._findings
        if not line and (longest := single_lines(self._model, 1, self.run.visits)):
            axis = longest[0]
        window = self._window(start, end, CLOSE_UP_S) or (0, 0)
        tracks = (
            tracks_of(axis, (movement.path for movement in findings.movements.values())) if axis.is_distance else []
        )
        if not tracks:
            raise InputError("No train's routes are known on this line, so there are no stairways.")
        lines, panels = actual_lines(axis, self._panel, window), []
        for track in tracks:
            boxes = boxes_on(track, findings.sections, *window)
            panels.append(Stairs(track.title, boxes, clipped_to_boxes(lines, boxes)))
        return stairways(axis, panels, self._colours, window)

    def _stations_in_use(self) -> list[str]:
        """The stations whose tracks trains have used, in the order of the train graph."""
        used = {stay.station for stay in self._findings.stays}
        ordered = dict.fromkeys([*axis_for(self._model, None, self.run.visits).places, *self._model.stations])
        return [station for station in ordered if station in used]

    def plot_occupation(
        self, stations: str | Sequence[str] | None = None, start: Time = None, end: Time = None
    ) -> Figure:
        """Which train stands on which station track, and when."""
        known = self._stations_in_use()
        chosen = [stations] if isinstance(stations, str) else list(stations or known)
        for name in chosen:
            if name not in known:
                raise InputError(f"No train is seen on a track of '{name}'.{suggestion(name, known)}")
        if not chosen:
            raise InputError("No train is seen on a station track, so there is no track occupation.")
        window = self._window(start, end, WHOLE_UP_TO_S / 1.2) or (0, 0)
        return run_figures.occupation(self._model, self._findings.stays, chosen, self._colours, window)

    def plot_speeds(self, trains: str | Sequence[str] | None = None) -> Figure:
        """Speed against distance. Default: for the trains that lost most."""
        movements = self._findings.movements
        worst = [train for train in {**self._findings.lost_s, **movements} if train in movements][:_SPEED_PANELS]
        chosen = [trains] if isinstance(trains, str) else list(trains or worst)
        for train in chosen:
            if train not in movements:
                raise InputError(f"The movement of '{train}' is not known.{suggestion(train, movements)}")
        if not chosen:
            raise InputError("No train's routes are known, so there is no speed against distance.")
        return run_figures.speeds(self._model, [movements[train] for train in chosen], self._colours)

    def plot_losses(self) -> Figure:
        """Each train's lost time, by its cause."""
        trains = [train for train, seconds in self._findings.lost_s.items() if seconds][:_MOST_TRAINS]
        if not trains:
            raise InputError("No train was late, so there are no losses to draw.")
        return run_figures.losses_by_train(self._findings.losses, trains)


def _rounded(row: dict[str, Any]) -> dict[str, Any]:
    return {key: round(float(value), 3) if isinstance(value, float) else value for key, value in row.items()}
