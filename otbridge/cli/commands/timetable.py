"""`otbridge timetable`."""

from typing import Annotated

from typer import Option

from otbridge.cli.shared import options


def timetable(
    model: options.ModelArgument,
    output: options.Output,
    supplement: Annotated[float, Option(min=0, metavar="PERCENT", help="Added to the shortest running times.")] = 5.0,
    replace: Annotated[bool, Option("--replace", help="Also replace the times that the model gives.")] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Derive planned times from an undisturbed run plus a supplement."""
    from otbridge.model.files.toml import read_model, save_model
    from otbridge.model.validate import require_simulable
    from otbridge.simulator.studies.timetabling import derive_times

    options.refuse_to_overwrite(output, overwrite)
    given = read_model(model)
    require_simulable(given, model)
    save_model(derive_times(given, supplement, replace=replace), output)
    print(f"Wrote {output}: times for {sum(replace or course.lacks_times for course in given.courses)} courses.")
