"""OpenTrack's own result files, read as runs."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from otbridge.importers.detect import as_text, first_bytes, recognise
from otbridge.importers.logs.reader import Log
from otbridge.importers.opentrack.results.plots import Plot, calls_from_standstills, is_plot, read_plot
from otbridge.importers.opentrack.results.run import ResultCall, ResultRun, TrainResult
from otbridge.importers.opentrack.results.statistics import is_statistics, read_statistics
from otbridge.importers.opentrack.timetable_xml import entry_of, has_actual_times, time_of
from otbridge.importers.parsing.archive import is_zip
from otbridge.importers.parsing.csv_table import sheets_of
from otbridge.importers.parsing.xml_file import Element, children, descendants, required
from otbridge.model.railway import Model
from otbridge.model.service_day import after
from otbridge.otd.message import Event
from otbridge.support.errors import InputError, some
from otbridge.support.files import LEGACY_CODE_PAGE, require_code_page
from otbridge.support.log import log

_USED_PLOTS = ("speed", "distance", "energy")


class Results:
    """The runs in the result files of one folder.

    Plots of courses are added to the run of the folder's timetable. Without a timetable, they form a run together.
    """

    unreadable = 0

    def __init__(self, paths: Sequence[Path], model: Model, code_page: str = LEGACY_CODE_PAGE) -> None:
        self.runs: list[ResultRun] = []
        plots: list[Plot] = []
        for path in paths:
            self._read(path, require_code_page(code_page), plots)
        self._warn_of_calls_outside(paths[0])
        self.shows_every_train = bool(self.runs)  # plots are of some courses only
        self._add_plots(plots, model)
        if not self.runs:
            shows = ", ".join(dict.fromkeys(plot.shows for plot in plots))
            raise InputError(
                f"{paths[0]}: plots {shows}, which gives no run. Use the plot of speed against time (.vt), "
                "of distance against time, or of energy (.Wis)."
            )
        for shows in dict.fromkeys(plot.shows for plot in plots if plot.shows not in _USED_PLOTS):
            log.warning(f"{paths[0].parent}: the plots of {shows} are left out.")

    def _warn_of_calls_outside(self, path: Path) -> None:
        trains = (each for run in self.runs for each in run.trains.values())
        calls = (call for train in trains for call in set(train.calls).difference(train.calls_in_the_area()))
        if stations := sorted({call.station for call in calls}):
            log.warning(f"{path}: calls outside the modelled area are left out, at {some(stations, 20)}.")

    def events(self) -> Iterator[Event]:
        for run in self.runs:
            yield from run.events()

    def _read(self, path: Path, code_page: str, plots: list[Plot]) -> None:
        if as_text(first_bytes(path)).startswith("<") and (root := recognise(path, code_page).root) is not None:
            self.runs.append(_run_of_timetable(path, root))
            return
        for sheet in sheets_of(path, code_page):
            if is_plot(sheet.text):
                plots.append(read_plot(sheet))
            else:
                self.runs += read_statistics(sheet)

    def _add_plots(self, plots: list[Plot], model: Model) -> None:
        """A course's second plot of one kind belongs to the second run."""
        seen = Counter[tuple[str, str]]()
        for plot in sorted(
            (each for each in plots if each.shows in _USED_PLOTS), key=lambda each: _USED_PLOTS.index(each.shows)
        ):
            number = seen[plot.course, plot.shows]
            seen[plot.course, plot.shows] += 1
            if number == len(self.runs):
                self.runs.append(ResultRun())
            train = self.runs[number].trains.setdefault(plot.course, plot.result)
            train.samples = train.samples or plot.result.samples
            if train.energy_kwh is None:
                train.energy_kwh = plot.result.energy_kwh
            course = model.course_by_id.get(plot.course)
            if course and course.timetable and train.samples and not train.calls:
                train.calls = calls_from_standstills(train.samples, model, course)


def _run_of_timetable(path: Path, root: Element) -> ResultRun:
    run = ResultRun()
    for course in descendants(root, "course"):
        name, latest = required(path, course, "courseid"), 0.0
        if name in run.trains:
            raise InputError(f"{path}, line {course.sourceline}: two courses have the ID '{name}'.")
        train = run.trains[name] = TrainResult()
        for element in children(course, "timetableentry"):
            entry = entry_of(path, element)
            times = [entry.get("arrival"), entry.get("departure")]
            times += [time_of(path, element, key, "actual") for key in ("arrivaltime", "departuretime")]
            for place, time in enumerate(times):
                if time is not None:
                    latest = times[place] = after(time, latest)
            call = ResultCall(entry["station"], times[0], times[1], times[2], times[3], entry.get("stop"))
            train.calls.append(call._replace(is_outside=not has_actual_times(element)))
    if not any(call.is_reached for train in run.trains.values() for call in train.calls):
        raise InputError(f"{path}: has no actual times. Export the timetable after a run, or `otbridge import` it.")
    return run


def is_result(path: Path) -> bool:
    data = first_bytes(path)
    text = as_text(data).replace("\r", "\n")
    is_timetable = text.startswith("<") and re.search(r"<(\w+:)?timetable[\s>]", text, re.IGNORECASE) is not None
    return is_timetable or is_zip(data) or is_plot(text) or is_statistics(text)


def open_runs(path: Path, model: Model, code_page: str = LEGACY_CODE_PAGE) -> Log | Results:
    """Open a log, a result file, or OpenTrack's output folder."""
    if path.is_dir():
        if not (files := results_in(path)):
            raise InputError(f"{path}: holds none of OpenTrack's timetable statistics or plot files. Name a file.")
        return Results(files, model, code_page)
    return Results([path], model, code_page) if path.is_file() and is_result(path) else Log(path, code_page)


def results_in(folder: Path) -> list[Path]:
    return without_duplicates([path for path in sorted(folder.iterdir()) if path.is_file() and is_result(path)])


def without_duplicates(paths: Sequence[Path]) -> list[Path]:
    """Drop OT_TimetableStatistics.txt where OT_Timetable.txt is beside it, which has the same rows and their runs."""
    fuller = {path.parent for path in paths if path.stem.lower() == "ot_timetable"}
    return [path for path in paths if not (path.stem.lower() == "ot_timetablestatistics" and path.parent in fuller)]
