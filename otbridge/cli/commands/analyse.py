"""`otbridge analyse`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from otbridge.cli.shared import options


def analyse(
    log: Annotated[Path, Argument(metavar="LOG", help="A recording, another tool's log, or OpenTrack's results.")],
    model: options.ModelOption = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the page. Default: the log's name with -analysis.")
    ] = None,
    run: Annotated[int, Option(min=1, help="Which run of the log, counted from 1.")] = 1,
    line: options.Line = None,
    start: Annotated[str | None, Option("--from", metavar="TIME", help="Where the figures start.")] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="Where they end.")] = None,
    train: Annotated[list[str] | None, Option(help="Draw this train's speed. May repeat.")] = None,
    pictures: options.Pictures = None,
    code_page: options.CodePage = "cp1250",
    json: options.Json = False,
) -> None:
    """Write one page on a run: train graph, stairways, track occupation, speeds and the causes of delay."""
    from otbridge import api
    from otbridge.cli.shared.printing import print_json, print_list, print_table, printable
    from otbridge.reports.analysis import CAUSE_COLUMNS

    first, last = options.time_of("--from", start), options.time_of("--to", end)
    analysis = api.analyse(log, model, run=run, code_page=code_page)
    folder = out or Path(f"{log.resolve().name.partition('.')[0]}-analysis")
    page = analysis.write_report(
        folder / "analysis.html", line=line, start=first, end=last, trains=train or (), pictures=pictures
    )
    if json:
        return print_json(analysis.as_json() | {"report": str(page)})
    if rows := analysis.costliest_causes():
        print_table("The first delays that cost most", CAUSE_COLUMNS, rows)
    print_list("What the log lacks", analysis.lacks)
    return print(printable(f"\nReport: {page}"))
