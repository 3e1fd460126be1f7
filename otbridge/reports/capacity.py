"""The capacity of a stretch, as tables, figures and a page."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from otbridge.analysis import capacity
from otbridge.analysis.capacity import PlacedTrain
from otbridge.analysis.line_section import LineSection
from otbridge.analysis.movement import Floats
from otbridge.analysis.stairs import AxisTrack, Box, track_of
from otbridge.reports.page import Page, TextTable
from otbridge.reports.stairways import Stairs, stairways
from otbridge.reports.train_graph import train_colours
from otbridge.support.clock import format_time
from otbridge.support.tabular import Rows, Tabular

_MOST_BUFFERS = 15
_NOTED_EXTRA_S = 2
_DRAWN_UP_TO_S = 4 * 3600
_LIMITS = (
    "UIC Code 406 recommends at most 75 % in the peak hour and 60 % over a day on mixed and high-speed lines, and 85 % "
    "and 70 % on suburban ones. The figure depends on where the line is cut."
)


class Capacity(Tabular):
    """Headways, buffer times and occupancy of a stretch."""

    def __init__(self, stretch: LineSection, start: float | None, end: float | None) -> None:
        self._stretch, self._period = stretch, capacity.period(stretch, start, end)
        self._occupancy = capacity.occupancy(stretch, *self._period)
        self._peak = capacity.peak_hour(stretch, *self._period)
        self._buffers = capacity.buffers(capacity.planned(stretch, *self._period))
        self.occupancy_percent: float = self._occupancy.percent
        """The share of the period that the compressed timetable takes, after UIC Code 406."""

    def __repr__(self) -> str:
        return f"<Capacity of {self._stretch.axis.name}: occupancy {self.occupancy_percent:g} %>"

    def _tables(self) -> dict[str, Callable[[], Rows]]:
        return {
            "headways": lambda: (headway._asdict() for headway in self._stretch.headways.values()),
            "buffers": lambda: (buffer._asdict() for buffer in self._buffers),
        }

    def as_json(self) -> dict[str, Any]:
        """The occupancy and every table."""
        occupancy, peak = self._occupancy, self._peak
        kinds = {usage.alone.course.id: [course.id for course in usage.courses] for usage in self._stretch.usages}
        return {
            "stations": self._stretch.stations,
            "headways": self.rows("headways"),
            "courses_alike": kinds,
            "buffers": self.rows("buffers"),
            "occupancy_percent": occupancy.percent,
            "compressed_s": occupancy.span_s,
            "trains": len(occupancy.trains),
            "start": occupancy.start,
            "end": occupancy.end,
            "peak_hour": peak and {"start": peak.start, "occupancy_percent": peak.percent, "trains": len(peak.trains)},
            "keeps_conflicts": occupancy.keeps_conflicts,
        }

    def _headline(self) -> list[str]:
        return self.findings()

    def findings(self) -> list[str]:
        occupancy, peak = self._occupancy, self._peak
        period = f"{format_time(occupancy.start)} to {format_time(occupancy.end)}"
        lines = [
            f"{self._stretch.axis.name}, {period}: the occupancy is "
            f"{occupancy.percent:g} %. Its {len(occupancy.trains)} trains compress to {occupancy.span_s / 60:.1f} of "
            f"{(occupancy.end - occupancy.start) / 60:.0f} minutes."
        ]
        if peak:
            lines.append(f"In the fullest hour, from {format_time(peak.start)}, it is {peak.percent:g} %.")
        if conflicts := sum(buffer.buffer_s < 0 for buffer in self._buffers):
            kept = " Some cross or overtake, so compression keeps their overlap." if occupancy.keeps_conflicts else ""
            lines.append(f"{conflicts} pairs of trains conflict as they are planned.{kept}")
        return [*lines, _LIMITS]

    def headway_table(self) -> TextTable:
        def note(opposing: bool, extra_s: float) -> str:
            notes = ["opposing"] if opposing else []
            if extra_s > _NOTED_EXTRA_S:
                notes.append(f"{extra_s:g} s more than the stairways give")
            return ", ".join(notes)

        rows = [
            [first, second, f"{headway_s:g}", critical, note(opposing, extra_s)]
            for first, second, headway_s, critical, opposing, extra_s in self._stretch.headways.values()
        ]
        columns = ["First", "Second", ">Headway (s)", "Critical section", "Note"]
        if any(row[-1] for row in rows):
            return columns, rows
        return columns[:-1], [row[:-1] for row in rows]

    def buffer_table(self) -> TextTable:
        rows = [
            [format_time(buffer.time), buffer.first, buffer.second, f"{buffer.buffer_s:.0f}", buffer.section]
            for buffer in self._buffers[:_MOST_BUFFERS]
        ]
        return ["Time", "First", "Second", ">Buffer (s)", "Section"], rows

    def _stairs(self, title: str, trains: Sequence[PlacedTrain]) -> Stairs:
        axis, usages = self._stretch.axis, sorted(self._stretch.usages, key=lambda usage: -len(usage.blocks))
        track = AxisTrack(title, track_of(axis, (usage.alone.movement.path for usage in usages if usage.runs_along), 1))
        boxes, lines = [], dict[str, Floats]()
        for course, usage, start in trains:
            on_track = (block for block in usage.blocks if block.section in track.spans)
            boxes += [Box(course.id, start + b.start, start + b.end, *track.spans[b.section]) for b in on_track]
            line = axis.actual(usage.alone.movement) + (start - usage.alone.start, 0)  # noqa: RUF005
            first, last = min(b.start for b in usage.blocks), max(b.end for b in usage.blocks)
            line = line[(line[:, 0] >= start + first) & (line[:, 0] <= start + last)]
            lines[course.id] = np.vstack([lines[course.id], [[start, np.nan]], line]) if course.id in lines else line
        return Stairs(title, boxes, lines)

    def plot_compression(self) -> Figure:
        """The stairways as planned and as compressed; of a long period, those of its fullest hour."""
        shown = self._occupancy
        if self._peak and shown.end - shown.start > _DRAWN_UP_TO_S:
            shown = self._peak
        ids = {(train.course.id, id(train.usage)) for train in shown.trains}
        planned = [
            train
            for train in capacity.planned(self._stretch, shown.start, shown.end)
            if (train.course.id, id(train.usage)) in ids
        ]
        panels = [self._stairs("As planned", planned), self._stairs(f"Compressed: {shown.percent:g} %", shown.trains)]
        times = [time for panel in panels for box in panel.boxes for time in (box.start, box.end)]
        begins = min((box.start for box in panels[1].boxes), default=shown.start)
        window = (min(times, default=shown.start) - 60, max([*times, shown.end]) + 60)
        marks = [(begins + shown.span_s, "the first train could come again")]
        return stairways(self._stretch.axis, panels, train_colours(self._stretch.model), window, marks)

    def write_report(self, path: str | Path, *, pictures: str | None = None) -> Path:
        """An HTML page with the findings, the compression and the tables."""
        page = Page(f"Capacity: {self._stretch.axis.name}", pictures)
        page.text("\n".join(self.findings()), key=True)
        page.heading("Compression")
        caption = "Each train keeps its running and its place in the order, and is pushed as early as it will go."
        page.figure(self.plot_compression(), caption, "compression")
        page.heading("Minimum headways")
        page.text(
            f"The least time from the first train to the second at {self._stretch.axis.labels[0]}, so that neither is "
            "hindered on the stretch. They touch in the critical section. Each course stands for those that run alike."
        )
        page.table(*self.headway_table())
        if self._buffers:
            page.heading("Smallest buffer times")
            page.text(
                "The gap between two planned trains' stairways where they come closest. Below zero, they conflict."
            )
            page.table(*self.buffer_table())
        return page.save(Path(path))
