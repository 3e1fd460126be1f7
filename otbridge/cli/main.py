"""The `otbridge` command. Each command's module imports the heavy parts only when it runs."""

import io
import os
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from otbridge.cli import (
    check,
    closure,
    compare,
    demo,
    doctor,
    importing,
    mock,
    policies,
    replay,
    rerun,
    run,
    send,
    simulate,
    study,
    timetable,
    wsdl,
)
from otbridge.errors import InputError, OtbridgeError

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo.demo,
    "run": run.run,
    "doctor": doctor.doctor,
    "send": send.send,
    "replay": replay.replay,
    "mock": mock.mock,
    "simulate": simulate.simulate,
    "compare": compare.compare,
    "rerun": rerun.rerun,
    "study": study.study,
    "import": importing.import_files,
    "learn": importing.learn,
    "check": check.check,
    "timetable": timetable.timetable,
    "policies": policies.policies,
    "wsdl": wsdl.wsdl,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)
app.add_typer(closure.app, name="closure")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"otbridge {version('otbridge')}")
        raise typer.Exit


@app.callback()
def _options(
    log_json: Annotated[bool, typer.Option("--log-json", help="Write the log as JSON lines.")] = False,
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Middleware, control policies and a simulator for the OpenTrack API (OTD). Start with `otbridge demo`."""
    from otbridge.log import log_to_stderr

    log_to_stderr(as_json=log_json)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page cannot show every name
    try:
        app(prog_name="otbridge")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OtbridgeError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
