"""`otbridge study`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from otbridge.cli.shared import options


def study(
    file: Annotated[
        Path, Argument(metavar="STUDY.toml", help="The layouts, the budget and the configurations to try.")
    ],
    out: options.ResultsFolder = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    decimal_comma: options.DecimalComma = None,
    json: options.Json = False,
) -> None:
    """Grade a station's capacity, with the best look-ahead that fits a time budget."""
    from otbridge.cli.shared.printing import counting, print_json, print_table, printable
    from otbridge.experiments.compare import export_csv, pool
    from otbridge.experiments.evaluation.verdict import verdict
    from otbridge.experiments.study import report
    from otbridge.experiments.study.runner import Study, run_study, versions_of
    from otbridge.support.files import read_toml

    folder = out or Path("otbridge-results") / file.stem
    versions = versions_of(Study.of(read_toml(file), str(file)), file.parent, folder)
    with pool(workers, cluster) as backend, counting("Runs", on_interrupt="The same command resumes.") as progress:
        run_study(versions, backend, progress)
    for version in versions:
        export_csv(version.comparison, decimal_comma)
    page = report.write_report(versions, folder)
    if json:
        return print_json(report.as_json(versions) | {"report": str(page)})
    for version in versions:
        print_table(f"{version.name}: configurations", *report.configuration_table(version))
        print(printable("\n".join([report.time_used(version), *verdict(version.comparison)])))
    print_table("Result", *report.overview_table(versions))
    return print(f"\nReport: {page}")
