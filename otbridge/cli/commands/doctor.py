"""`otbridge doctor`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from otbridge.cli.shared import options

if TYPE_CHECKING:
    from otbridge.model.railway import Model
    from otbridge.transport.connection import Connection

_CONSENT = (
    "The probes pause the running simulation, and slow and hold a few trains, so this run's results will be spoiled. "
    "The recording will hold your train, station and route names. Nothing is sent anywhere. Go on?"
)


def doctor(
    model: options.ModelOption = None,
    listen: options.Listen = options.DISPATCHER,
    opentrack: options.OpenTrack = options.OPENTRACK,
    seconds: Annotated[float, Option(min=0, help="The longest to listen for messages.")] = 10,
    probe: Annotated[
        bool, Option("--probe", help="Also try our assumptions on the running simulation. Asks first.")
    ] = False,
    yes: Annotated[bool, Option("--yes", help="Consent to the probes without being asked.")] = False,
    out: Annotated[Path, Option(metavar="DIR", help="For the probes' report and recording.")] = Path("otbridge-doctor"),
    overwrite: options.Overwrite = False,
    route_mode: options.RouteMode = None,
    dime: options.Dime = False,
    code_page: options.CodePage = "cp1250",
    json: options.Json = False,
) -> None:
    """Diagnose a live set-up, and say which setting to change."""
    import asyncio

    from otbridge.cli.shared.printing import print_json, print_table
    from otbridge.transport.connection import Connection

    loaded = options.model_with_mode(model, route_mode)
    recording = out / "recording.jsonl.gz" if probe else None
    if recording:
        options.refuse_to_overwrite(recording, overwrite)
        if not yes:
            typer.confirm(_CONSENT, abort=True, err=True)
    connection = Connection(
        listen, opentrack, record=recording, overwrite=overwrite, use_dime=dime, code_page=code_page
    )
    report = asyncio.run(_examine(connection, loaded, seconds, probe=probe))
    if report["probes"]:
        _write_report(out / "report.md", report)
    if json:
        print_json(report)
    else:
        print_table("Findings", ["What", "State", "Finding"], (row.values() for row in report["findings"]))
        if report["probes"]:
            print_table("Assumptions", ["Claim", "Outcome", "Evidence"], (row.values() for row in report["probes"]))
            print(
                f"\nThe report and the recording are in {out}. Sending them to otbridge's maintainers helps everyone."
            )
    if any(finding["status"] == "problem" for finding in report["findings"]):
        raise typer.Exit(1)


async def _examine(connection: "Connection", model: "Model | None", seconds: float, *, probe: bool) -> dict[str, Any]:
    from contextlib import AsyncExitStack

    from otbridge.doctor import probes
    from otbridge.doctor.checkup import Checkup, DoctorFinding
    from otbridge.support.errors import InputError, OtbridgeError
    from otbridge.support.log import log

    checkup, results = Checkup(connection, model), []
    async with AsyncExitStack() as stack:
        try:
            await stack.enter_async_context(connection)
        except InputError:
            raise
        except OtbridgeError as error:
            findings = [DoctorFinding("Event port", "problem", str(error)), *await checkup.check_command_port()]
        else:
            log.info(f"Listening on {connection.address} for up to {seconds:g} s. A simulation should be running.")
            findings = [
                DoctorFinding("Event port", "ok", f"{connection.address} is free."),
                *await checkup.run(seconds),
            ]
            results = await probes.probe(checkup, log.info) if probe else []
    return {"findings": [finding._asdict() for finding in findings], "probes": [result._asdict() for result in results]}


def _write_report(path: Path, report: dict[str, Any]) -> None:
    import platform
    from importlib.metadata import version

    from otbridge.support.files import write_text

    lines = [
        f"# otbridge {version('otbridge')} on {platform.platform()}",
        "",
        "OpenTrack version and route mode: (please fill in)",
    ]
    for title, entries in report.items():
        lines += [
            "",
            f"## {title.capitalize()}",
            "",
            *("- {}: **{}**. {}".format(*entry.values()) for entry in entries),
        ]
    write_text(path, "\n".join(lines) + "\n")
