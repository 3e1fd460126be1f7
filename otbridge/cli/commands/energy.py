"""`otbridge energy`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from otbridge.cli.shared import options


def energy(
    model: options.ModelArgument,
    course: Annotated[str, Option(metavar="ID", help="The course to drive.")],
    running_time: Annotated[
        float | None, Option(metavar="SECONDS", help="For all legs together, without dwells. Default: the timetable's.")
    ] = None,
    slack_percent: Annotated[
        float | None, Option(metavar="PERCENT", help="Or this much more than the least running time.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the page and the table. Default: the model's name with -energy.")
    ] = None,
    pictures: options.Pictures = None,
    decimal_comma: options.DecimalComma = None,
    json: options.Json = False,
) -> None:
    """Work out a course's speed profile of least energy, share its slack among its legs, and write the advice."""
    from otbridge import api
    from otbridge.cli.shared.printing import print_json, print_table, printable

    advice = api.energy_advice(model, course, running_time_s=running_time, slack_percent=slack_percent)
    folder = out or Path(f"{Path(model).stem}-energy")
    page = advice.write_report(folder / "energy.html", pictures=pictures)
    table = advice.write_advice(folder / "advice.csv", decimal_comma=decimal_comma)
    if json:
        return print_json(advice.as_json() | {"report": str(page), "table": str(table)})
    print_table("Running times without dwells, and net energies", *advice.leg_table())
    return print(printable("\n".join(["", *advice.findings(), "", f"Report: {page}", f"Advice: {table}"])))
