"""The page of `otbridge analyse`."""

from collections.abc import Sequence
from pathlib import Path

from otbridge.analysis.axis_choice import axis_for
from otbridge.analysis.causes import KNOCK_ON, MEANINGS, Loss
from otbridge.analysis.findings import CLOSE_UP_S
from otbridge.engine.metrics.names import format_metric, metric_label, metric_meaning
from otbridge.reports.page import Page
from otbridge.reports.run_views import WHOLE_UP_TO_S, RunViews, Time
from otbridge.support.clock import format_time

CAUSE_COLUMNS = ["Train", "Where", "Why", ">Own (min)", ">Knock-on (min)", ">Trains hit"]
_MOST_ROWS = 20
_TRACKS_PER_FIGURE, _MOST_OCCUPATION_FIGURES = 36, 4


class Analysis(RunViews):
    """One run's tables and figures, and the page that holds them all."""

    def write_report(
        self,
        path: str | Path,
        *,
        line: str | None = None,
        start: Time = None,
        end: Time = None,
        trains: Sequence[str] = (),
        pictures: str | None = None,
    ) -> Path:
        """An HTML page with all figures. With `pictures` as png, svg or pdf, each is also saved beside the page."""
        page, run = Page(f"Analysis: {self._name}", pictures), self.run
        page.text(f"{len(run.trains)} trains from {format_time(run.start)} to {format_time(run.end)}.")
        if self.lacks:
            page.text("\n".join(self.lacks), key=True)
        metrics = ((name, value) for name, value in run.metrics.items() if value is not None)
        rows = [(metric_label(name), format_metric(value), metric_meaning(name)) for name, value in metrics]
        page.table(["Metric", ">Value", "Meaning"], rows)
        self._add_graphs(page, line, start, end)
        self._add_occupation(page, start, end)
        if self._findings.movements or trains:
            page.heading("Speed against distance")
            which = "" if trains else " These are the trains that lost most."
            caption = f"The black line is the limit, and a dotted one the train's own top speed.{which}"
            page.figure(self.plot_speeds(trains), caption, "speeds")
        self._add_causes(page)
        return page.save(Path(path))

    def _add_graphs(self, page: Page, line: str | None, start: Time, end: Time) -> None:
        run = self.run
        axis = axis_for(self._model, line, run.visits)
        if len(axis.rows) < 2:
            return
        page.heading("Train graph")
        drawn = set(axis.places)
        away = len({visit.station for visit in run.visits} - drawn)
        caption = "Each line follows a train's head. A grey band is the length of a station's tracks."
        if away:
            caption += f" {away} stations are not on it; choose another line with --line."
        page.figure(self.plot_train_graph(line, start, end), caption, "train-graph")
        if start is None and end is None and run.end - run.start > WHOLE_UP_TO_S:
            close_up = self.plot_train_graph(line, *self._findings.worst_window(2 * CLOSE_UP_S))
            page.figure(
                close_up, "The two hours in which most time is lost. Choose others with --from and --to.", "close-up"
            )
        if axis.is_distance and any(axis.hops(movement.path) for movement in self._findings.movements.values()):
            page.heading("Blocking-time stairways")
            caption = (
                "A box is the time for which a train keeps a section from all others, from the setting of its route "
                "to the release behind its tail. A gap in a stairway is a train on another track."
            )
            page.figure(self.plot_stairways(line, start, end), caption, "stairways")

    def _add_occupation(self, page: Page, start: Time, end: Time) -> None:
        groups, tracks = list[list[str]](), _TRACKS_PER_FIGURE
        for station in self._stations_in_use():
            count = sum(name == station for name, _ in self._model.track_lengths_m)
            if tracks + count > _TRACKS_PER_FIGURE:
                groups, tracks = [*groups, []], 0
            groups[-1].append(station)
            tracks += count
        if groups:
            page.heading("Track occupation")
        for number, stations in enumerate(groups[:_MOST_OCCUPATION_FIGURES], 1):
            figure = self.plot_occupation(stations, start, end)
            page.figure(figure, "Each station track, and the trains that have it.", f"occupation-{number}")
        if more := sum(map(len, groups[_MOST_OCCUPATION_FIGURES:])):
            page.text(f"{more} more stations are not drawn. --json has them, and the library draws any of them.")

    def _where(self, loss: Loss) -> str:
        start, end = self._model.station_name(loss.start), self._model.station_name(loss.end)
        return f"at {start}" if start == end else f"{start} to {end}"

    def costliest_causes(self) -> list[list[str]]:
        rows = []
        for cause in self._findings.first_causes[: _MOST_ROWS // 2]:
            if not cause.is_worth_naming:
                continue
            minutes = [f"{seconds / 60:.1f}" for seconds in (cause.own_s, cause.knock_on_s)]
            where = self._model.station_name(cause.station)
            rows.append([cause.train, where, MEANINGS[cause.kind], *minutes, str(cause.trains_hit)])
        return rows

    def _add_causes(self, page: Page) -> None:
        findings = self._findings
        if not self.run.visits:
            return
        page.heading("Causes of delay")
        if not any(findings.lost_s.values()):
            page.text("No train was late.")
            return
        caption = "The trains that lost most. Each bar's parts, less the time made up, add up to the delay at the exit."
        page.figure(self.plot_losses(), caption, "losses")
        if rows := self.costliest_causes():
            page.text("Which first delays cost most. Knock-on delay is what others lost through one, directly or not.")
            page.table(CAUSE_COLUMNS, rows)
        largest = sorted((loss for loss in findings.losses if loss.kind in KNOCK_ON), key=lambda loss: -loss.seconds)
        if largest:
            page.text(f"The largest of the {len(largest)} losses to other trains and to holds. --json has them all.")
            page.table(["Train", "By", "Where", ">Lost (s)", "Why", "To"], map(self._loss_row, largest[:_MOST_ROWS]))

    def _loss_row(self, loss: Loss) -> list[str]:
        lost = f"{loss.seconds:.0f}"
        return [loss.train, format_time(loss.time), self._where(loss), lost, MEANINGS[loss.kind], loss.to or ""]
