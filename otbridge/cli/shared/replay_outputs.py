"""What `replay` can write or send beside its summary."""

import asyncio
import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from typer import Exit

from otbridge.analysis.trace import Traced, Tracer
from otbridge.bridge.replay import Playback
from otbridge.bridge.selection import Selection
from otbridge.cli.shared.printing import printable
from otbridge.cli.shared.streams import output_is_abandoned
from otbridge.engine.engine import Engine
from otbridge.engine.results import Run, Summary
from otbridge.otd.events import TrainPositionReport
from otbridge.otd.message import Event, Group
from otbridge.otd.soap import element
from otbridge.support.clock import format_time, parse_rate
from otbridge.support.errors import InputError
from otbridge.support.spreadsheet import clock_cell, csv_writer, write_csv
from otbridge.transport.address import Address
from otbridge.transport.event_sender import EventSender

_MOST_PROFILES = 8
_MOST_GRAPHS = 4
_POSITION_COLUMNS = ["run", "train", "time", "time_s", "route", "offset_m", "speed_kmh", "acceleration_ms2", "delay_s"]
_STOP_COLUMNS = ["run", "train", "station", "arrival", "departure", "stop", "arrival_delay_s", "departure_delay_s"]


class ReplayOutputs:
    """Choose the outputs, pass `observers` to the replay, and call `finish` after it."""

    def __init__(
        self, log: Path, engine: Engine, selection: Selection, stack: ExitStack, decimal_comma: bool | None
    ) -> None:
        self._engine = engine
        self._log, self._selection, self._stack, self._decimal_comma = log, selection, stack, decimal_comma
        self._paths: dict[str, Path] = {}
        self._profiles: dict[str, list[tuple[float, float]]] = {}
        self._tracers: dict[int, Tracer] = {}
        self.observers: list[Callable[[Event], None]] = []

    def ask_for(self, **paths: Path | None) -> None:
        self._paths = {name: path for name, path in paths.items() if path}
        if any(path.resolve() == self._log.resolve() for path in self._paths.values()):
            raise InputError(f"{self._log} is the log itself. Choose another name to write to.")
        if "positions_csv" in self._paths:
            self._write_position = self._stack.enter_context(
                csv_writer(self._paths["positions_csv"], _POSITION_COLUMNS, self._decimal_comma)
            )
        if self._paths.keys() & {"positions_csv", "speeds"}:
            self.observers.append(self._note_position)
        if "graph" in self._paths:
            self.observers.append(self._trace)

    def _trace(self, event: Event) -> None:
        run = max(self._selection.run, 1)
        if run not in self._tracers and len(self._tracers) < _MOST_GRAPHS:
            self._tracers[run] = Tracer()
        if run in self._tracers:
            self._tracers[run].observe(self._engine.in_model_ids(event))

    def list_messages(self) -> None:
        def show(event: Event) -> None:
            if self._selection.wants_kind(event.name):
                print(printable(f"{format_time(getattr(event, 'time', None)):8} {element(event)}"))
            if output_is_abandoned() and not self._paths and len(self.observers) == 1:
                raise Exit  # nothing else is to be written or sent

        self.observers.append(show)

    def collect_messages(self) -> Iterator[dict[str, Any]]:
        """The messages, to be read after the replay. They are kept in a file, since a log may have millions."""
        spool = self._stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))  # noqa: SIM115

        def keep(event: Event) -> None:
            if self._selection.wants_kind(event.name):
                print(json.dumps({"name": event.name, **event.attributes()}), file=spool)

        def kept() -> Iterator[dict[str, Any]]:
            spool.seek(0)
            yield from map(json.loads, spool)

        self.observers.append(keep)
        return kept()

    def send_to(self, address: str, rate: str, *, keep_open: bool) -> None:
        sender = EventSender(Address.parse(address), keep_open=keep_open)
        self.observers.append(Playback(sender, parse_rate(rate), self._stack.enter_context(asyncio.Runner())))
        self._stack.callback(sender.close)

    def _note_position(self, report: Event) -> None:
        if not isinstance(report, TrainPositionReport):
            return
        run, train = self._selection.run, report.train_id
        if "positions_csv" in self._paths:
            place = [report.route_id, report.route_offset, report.speed, report.acceleration, report.delay]
            self._write_position([run, train, clock_cell(report.time), report.time, *place])
        title = f"{train}, run {run}"
        if "speeds" in self._paths and (title in self._profiles or len(self._profiles) < _MOST_PROFILES):
            self._profiles.setdefault(title, []).append((report.time, report.speed))

    def finish(self, summary: Summary, line: str | None) -> None:
        numbers = sorted(set(self._selection.runs)) or range(1, len(summary.runs) + 1)
        runs = dict(zip(numbers, summary.runs, strict=False))
        if self._paths.keys() & {"graph", "speeds"}:
            self._draw(summary, runs, line)
        if "stops_csv" in self._paths:
            write_csv(self._paths["stops_csv"], _STOP_COLUMNS, _stop_rows(runs), self._decimal_comma)

    def _draw(self, summary: Summary, runs: dict[int, Run], line: str | None) -> None:
        from otbridge.reports.figures import require_picture_name, save_figure
        from otbridge.reports.track_layout import reported_speeds
        from otbridge.reports.train_graph import train_graph

        has_visits = any(run.visits for run in summary.runs)
        for name, group, has_data in (
            ("graph", Group.TIMETABLE, has_visits),
            ("speeds", Group.POSITION, self._profiles),
        ):
            if name in self._paths:
                require_picture_name(self._paths[name])
                if not has_data:
                    raise InputError(f"{self._log}: has no {group} messages to draw.")
        if "graph" in self._paths:
            drawn = list(runs.items())[:_MOST_GRAPHS]
            panels = [(f"Run {number}", Traced(run, self._tracers.get(number, Tracer()))) for number, run in drawn]
            corrections = summary.runs[0].corrections
            model = corrections.model if corrections else self._engine.model
            save_figure(train_graph(model, panels, line=line), self._paths["graph"])
        if "speeds" in self._paths:
            save_figure(reported_speeds(self._profiles), self._paths["speeds"])


def _stop_rows(runs: dict[int, Run]) -> Iterator[list[object]]:
    for number, run in runs.items():
        for visit in run.visits:
            times = clock_cell(visit.arrival), clock_cell(visit.left)
            stops = "yes" if visit.passed is None else "no"
            yield [number, visit.train, visit.station, *times, stops, visit.arrival_delay_s, visit.delay_s]
