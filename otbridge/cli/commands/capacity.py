"""`otbridge capacity`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from otbridge.cli.shared import options


def capacity(
    model: options.ModelArgument,
    first: Annotated[str, Option("--from", metavar="STATION", help="Where the stretch starts.")],
    last: Annotated[str, Option("--to", metavar="STATION", help="Where it ends.")],
    start: Annotated[
        str | None, Option(metavar="TIME", help="Where the period starts. Default: as the model does.")
    ] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="Where it ends.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the page. Default: the model's name with -capacity.")
    ] = None,
    pictures: options.Pictures = None,
    json: options.Json = False,
) -> None:
    """Work out minimum headways, buffer times and occupancy after UIC 406, and draw the compressed stairways."""
    from otbridge import api
    from otbridge.cli.shared.printing import print_json, print_table, printable

    analysis = api.capacity(
        model, first, last, start=options.time_of("--start", start), end=options.time_of("--end", end)
    )
    page = analysis.write_report((out or Path(f"{Path(model).stem}-capacity")) / "capacity.html", pictures=pictures)
    if json:
        return print_json(analysis.as_json() | {"report": str(page)})
    print_table(f"Minimum headways at {first}; each course stands for those that run alike", *analysis.headway_table())
    if analysis.rows("buffers"):
        print_table("Smallest buffer times", *analysis.buffer_table())
    return print(printable("\n".join(["", *analysis.findings(), "", f"Report: {page}"])))
