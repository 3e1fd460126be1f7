"""`otbridge check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from otbridge.cli.shared import options
from otbridge.support.clock import format_time

if TYPE_CHECKING:
    from otbridge.model.railway import Model
    from otbridge.model.timetable.conflicts import TimetableConflict


def check(
    model: options.ModelArgument,
    layout: Annotated[
        Path | None, Option(metavar="PICTURE", help="Draw the track layout, as .png, .svg or .pdf.")
    ] = None,
    graph: Annotated[Path | None, Option(metavar="PICTURE", help="Draw the planned train graph.")] = None,
    line: options.Line = None,
    json: options.Json = False,
) -> None:
    """Validate a model, run each course alone, find the timetable's conflicts, and draw it."""
    import sys

    from otbridge.api import load_model
    from otbridge.cli.shared.model_summary import describe, print_description
    from otbridge.cli.shared.printing import print_json, print_list
    from otbridge.model.validate import ModelError

    try:
        loaded = load_model(model)
    except ModelError as error:
        problems = [{"file": model, "key": key, "cause": cause} for key, cause in error.problems]
        if json:
            print_json({"stations": None, "routes": None, "courses": None, "problems": problems})
        print(*(ModelError([problem], model) for problem in error.problems), sep="\n", file=sys.stderr)
        raise Exit(2) from None
    description = describe(loaded)
    conflicts = _conflicts(loaded, can_simulate=not description["simulator_needs"])
    if layout or graph:
        _draw(loaded, layout, graph, line)
    if json:
        return print_json(description | {"problems": [], "conflicts": [conflict._asdict() for conflict in conflicts]})
    print(f"{model} is valid.")
    print_description(description)
    if not conflicts:
        return print("No timetable conflict was found.")
    return print_list("Timetable conflicts", [_conflict_line(conflict) for conflict in conflicts])


def _conflict_line(conflict: "TimetableConflict") -> str:
    trains = f"{conflict.train} and {conflict.other}" if conflict.other else conflict.train
    return f"{format_time(conflict.time)} {conflict.station}: {trains}: {conflict.cause}"


def _conflicts(model: "Model", *, can_simulate: bool) -> "list[TimetableConflict]":
    from otbridge.model.timetable.conflicts import planned_conflicts
    from otbridge.model.timetable.suitability import unsuitable_trains

    conflicts = [*planned_conflicts(model), *unsuitable_trains(model)]
    if can_simulate:
        from otbridge.simulator.studies.conflicts import simulated_conflicts

        conflicts += simulated_conflicts(model)
    return sorted(conflicts, key=lambda conflict: conflict.time)


def _draw(model: "Model", layout: Path | None, graph: Path | None, line: str | None) -> None:
    from otbridge.reports.figures import save_figure
    from otbridge.reports.track_layout import plot_layout
    from otbridge.reports.train_graph import plot_timetable

    figures = {layout: plot_layout(model)} if layout else {}
    if graph:
        figures[graph] = plot_timetable(model, line)
    for path, figure in figures.items():
        save_figure(figure, path)
