"""The `otbridge` command. Each command's module imports the heavy parts only when it runs."""

import errno
import io
import os
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from otbridge.cli import (
    analyse,
    calibrate,
    capacity,
    check,
    closure,
    compare,
    demo,
    doctor,
    energy,
    importing,
    mock,
    policies,
    problem,
    quirks,
    release,
    replay,
    rerun,
    run,
    send,
    simulate,
    solve,
    study,
    timetable,
    wsdl,
)
from otbridge.cli.patterns import expanded
from otbridge.support.errors import InputError, OtbridgeError

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo.demo,
    "run": run.run,
    "release": release.release,
    "doctor": doctor.doctor,
    "send": send.send,
    "replay": replay.replay,
    "analyse": analyse.analyse,
    "capacity": capacity.capacity,
    "energy": energy.energy,
    "mock": mock.mock,
    "simulate": simulate.simulate,
    "quirks": quirks.quirks,
    "compare": compare.compare,
    "rerun": rerun.rerun,
    "study": study.study,
    "problem": problem.problem,
    "solve": solve.solve,
    "import": importing.import_files,
    "learn": importing.learn,
    "calibrate": calibrate.calibrate,
    "check": check.check,
    "timetable": timetable.timetable,
    "policies": policies.policies,
    "wsdl": wsdl.wsdl,
}
for name, command in _COMMANDS.items():
    app.command(name, cls=run.RunCommand if name == "run" else None)(command)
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
    from otbridge.support.log import log_to_stderr

    log_to_stderr(as_json=log_json)


def _set_up_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows writes files and pipes in a code page that lacks most names.
            is_ours_to_choose = not stream.isatty() and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if is_ours_to_choose else None, errors="replace")


def _nobody_reads(error: OSError) -> bool:
    """A pipe's reader, such as `head`, has seen enough; or the terminal has been closed."""
    closed = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE, errno.EIO)
    return error.errno in closed and error.filename is None


def main() -> None:
    _set_up_output()
    arguments = sys.argv[1:]
    if sys.platform == "win32":
        arguments = expanded(arguments)
    try:
        try:
            app(arguments, prog_name="otbridge", windows_expand_args=False)
        finally:
            sys.stdout.flush()
    except OSError as error:
        if not _nobody_reads(error):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OtbridgeError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
