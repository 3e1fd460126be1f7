"""`otbridge check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from otbridge.cli.shared import options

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
    """Validate a model, find its timetable's conflicts, and draw it."""
    import sys

    from otbridge.api import load_model
    from otbridge.cli.shared.model_summary import describe, print_description
    from otbridge.cli.shared.printing import print_json, print_list
    from otbridge.model.validate import ModelError
    from otbridge.support.clock import format_time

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
        return print_json(description | {"problems": [], "conflicts": [each._asdict() for each in conflicts]})
    print(f"{model} is valid.")
    print_description(description)
    lines = [
        f"{format_time(c.time)} {c.station}: {c.train}{f' and {c.other}' if c.other else ''}: {c.cause}"
        for c in conflicts
    ]
    return print_list("Timetable conflicts", lines) if lines else print("No timetable conflict was found.")


def _conflicts(model: "Model", *, can_simulate: bool) -> "list[TimetableConflict]":
    from otbridge.model.timetable.conflicts import planned_clashes

    found = list(planned_clashes(model))
    if can_simulate:
        from otbridge.simulator.studies.conflicts import simulated_conflicts

        found += simulated_conflicts(model)
    return sorted(found, key=lambda each: each.time)


def _draw(model: "Model", layout: Path | None, graph: Path | None, line: str | None) -> None:
    from otbridge.reports.figures import save_figure
    from otbridge.reports.track_layout import plot_layout
    from otbridge.reports.train_graph import plot_timetable

    figures = {layout: plot_layout(model)} if layout else {}
    for path, figure in (figures | ({graph: plot_timetable(model, line)} if graph else {})).items():
        save_figure(figure, path)
