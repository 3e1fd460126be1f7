"""`otbridge compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from otbridge.cli.shared import options

if TYPE_CHECKING:
    from otbridge.experiments.evaluation.comparison import PairedResults

_SOURCE_HELP = "A model, an experiment file, or a folder of results to show again."


def compare(
    source: Annotated[str | None, Argument(metavar="MODEL|EXPERIMENT.toml", help=_SOURCE_HELP)] = None,
    arm: Annotated[
        list[str] | None, Option(metavar="POLICY[+POLICY]", help="`none`, or policies. The first is the baseline.")
    ] = None,
    sweep: Annotated[
        list[str] | None, Option(metavar="POLICY.KEY=A,B,...", help="One arm for each value. May repeat.")
    ] = None,
    replications: Annotated[
        int | None, Option("-n", "--replications", help="How many seeds; with --until, the most. Default: 100.")
    ] = None,
    seed: Annotated[int | None, Option(help="The first seed. Default: 1.")] = None,
    metric: Annotated[
        str | None, Option(help="What the verdict goes by. Default: weighted_delay_increment_min.")
    ] = None,
    until: Annotated[
        float | None, Option(metavar="HALF_WIDTH", help="Go on until every interval of the verdict is this narrow.")
    ] = None,
    timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="The longest that one simulated run may take.")
    ] = None,
    route_mode: options.RouteMode = None,
    quirks: options.Quirks = None,
    engine: options.Engine = None,
    out: options.ResultsFolder = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    program: Annotated[
        Path | None, Option(metavar="OpenTrack.exe", help="Start this for each run. Needs --run-file.")
    ] = None,
    run_file: Annotated[
        Path | None, Option(metavar="FILE", help="OpenTrack's run file. It is copied, not changed.")
    ] = None,
    opentrack: Annotated[str | None, Option(metavar="HOST:PORT", help="Use the OpenTrack that is open there.")] = None,
    listen: options.Listen = options.DISPATCHER,
    recordings: Annotated[
        list[str] | None, Option(metavar="[NAME=]PATTERN", help="An arm of existing recordings. Repeats.")
    ] = None,
    decimal_comma: options.DecimalComma = None,
    report: Annotated[bool, Option(help="Write the HTML report.")] = True,
    json: options.Json = False,
) -> None:
    """Run policies on the same delays, and say which is better."""
    from otbridge.cli.shared.printing import counting
    from otbridge.experiments import compare as experiments
    from otbridge.experiments.definition import Experiment
    from otbridge.experiments.evaluation.comparison import PairedResults
    from otbridge.experiments.store import FILE_NAME, Store

    flags: dict[str, Any] = {
        "replications": replications,
        "seed": seed,
        "metric": metric,
        "until": until,
        "timeout_s": timeout,
        "route_mode": route_mode,
        "quirks": quirks,
        "engine": engine,
    }
    flags |= _arm_flags(arm or [], sweep or [], recordings or [])
    if program or run_file or opentrack:
        paths = {"program": program and str(program.absolute()), "run_file": run_file and str(run_file.resolve())}
        flags["opentrack"] = {key: value for key, value in paths.items() if value} | {
            "address": opentrack,
            "listen": listen,
        }
    given = {key: value for key, value in flags.items() if value not in (None, [], {})}

    if source and (Path(source) / FILE_NAME).is_file():
        with Store(Path(source)) as store:
            comparison = PairedResults(store, replications, Experiment.of(given, "otbridge compare").metric)
    else:
        tables, base = _experiment_tables(source)
        experiment = Experiment.of(tables | given, source if "arms" in tables and source else "otbridge compare")
        with counting("Runs", on_interrupt="What is finished is stored; the same command resumes.") as progress:
            comparison = experiments.compare(experiment, progress, base=base, out=out, workers=workers, cluster=cluster)
    experiments.export_csv(comparison, decimal_comma)
    _show(comparison, as_json=json, with_report=report)
    if not comparison.metrics():
        raise Exit(1)


def _arm_flags(arms: list[str], sweeps: list[str], recordings: list[str]) -> dict[str, Any]:
    from otbridge.engine.policy.loading import split_outside_brackets

    recorded_arms, values = [], {}
    for text in recordings:
        name, _, pattern = text.rpartition("=")
        recorded_arms.append({"name": name or None, "recordings": pattern})
    for text in sweeps:
        key, _, listed = text.partition("=")
        values[key] = [value.strip() for value in split_outside_brackets(listed, ",") if value.strip()]
    return {"arms": [*arms, *recorded_arms], "sweep": values}


def _experiment_tables(source: str | None) -> tuple[dict[str, Any], Path]:
    """The experiment's tables and their folder. A file with the key `arms` or `model` is an experiment file."""
    from otbridge.support.files import read_toml

    if source and Path(source).is_file():
        tables = {key.lower(): value for key, value in read_toml(Path(source)).items()}
        if "arms" in tables or "model" in tables:
            return tables, Path(source).parent
    return {"model": source}, Path()


def _show(comparison: "PairedResults", *, as_json: bool, with_report: bool) -> None:
    from otbridge.cli.shared.printing import print_json, printable
    from otbridge.experiments.evaluation.verdict import as_json as as_json_document
    from otbridge.support.errors import InputError
    from otbridge.support.log import log

    page = None
    if with_report:
        from otbridge.experiments.output.report import write_report

        try:
            page = write_report(comparison)
        except InputError as error:  # the results are shown all the same
            log.warning(f"There is no report. {error}")
    if as_json:
        return print_json(as_json_document(comparison) | {"report": page and str(page)})
    print_comparison(comparison)
    return print(printable(f"\nReport: {page}" if page else f"\nResults: {comparison.folder}"))


def print_comparison(comparison: "PairedResults") -> None:
    from otbridge.cli.shared.printing import print_table, printable
    from otbridge.experiments.evaluation.verdict import verdict
    from otbridge.experiments.output import tables

    for table in tables.metric_tables(comparison):
        print_table("Means and paired differences, with 95 % intervals", *table)
    for table in tables.grade_tables(comparison):
        print_table("Mean delay increment (s) and capacity grade", *table)
    print_table("What the metrics mean", *tables.meaning_table(comparison))
    if comparison.shows_assumptions:
        print_table("What the runs showed of our assumptions about OpenTrack", *tables.assumption_table(comparison))
    if comparison.troubles:
        print_table("Runs that went wrong", *tables.trouble_table(comparison))
    print(printable("\n".join(["", *(f"Warning: {warning}" for warning in comparison.warnings), *verdict(comparison)])))
