"""The `otbridge` command. Each command's module imports the heavy parts only when it runs."""

import os
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from otbridge.cli.commands import (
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
from otbridge.cli.shared.patterns import expanded
from otbridge.cli.shared.streams import nobody_reads, set_up_output
from otbridge.support.errors import InputError, OtbridgeError

_GROUPS: dict[str, dict[str, Callable[..., None] | typer.Typer]] = {
    "Start here": {"demo": demo.demo, "policies": policies.policies},
    "Attach to OpenTrack": {
        "run": run.run,
        "doctor": doctor.doctor,
        "release": release.release,
        "send": send.send,
    },
    "Make a model": {
        "import": importing.import_files,
        "learn": importing.learn,
        "check": check.check,
        "timetable": timetable.timetable,
        "calibrate": calibrate.calibrate,
    },
    "Run without a licence": {
        "simulate": simulate.simulate,
        "mock": mock.mock,
        "quirks": quirks.quirks,
        "wsdl": wsdl.wsdl,
    },
    "Look at a run": {"replay": replay.replay, "analyse": analyse.analyse},
    "Compare policies": {"compare": compare.compare, "rerun": rerun.rerun, "study": study.study},
    "Plan": {
        "capacity": capacity.capacity,
        "energy": energy.energy,
        "closure": closure.app,
        "problem": problem.problem,
        "solve": solve.solve,
    },
}


class _GroupedCommands(TyperGroup):
    """Lists the commands in `--help` under the titles of their groups."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in _GROUPS.items():
            with formatter.section(title):
                sentences = (self.commands[name].get_short_help_str(limit=200) for name in names)
                formatter.write_dl([(name.ljust(width), text) for name, text in zip(names, sentences, strict=True)])


app = typer.Typer(cls=_GroupedCommands, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for group in _GROUPS.values():
    for name, command in group.items():
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, cls=run.RunCommand if name == "run" else None)(command)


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


def main() -> None:
    set_up_output()
    arguments = sys.argv[1:]
    if sys.platform == "win32":
        arguments = expanded(arguments)
    try:
        try:
            app(arguments, prog_name="otbridge", windows_expand_args=False)
        finally:
            sys.stdout.flush()
    except OSError as error:
        if not nobody_reads(error):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OtbridgeError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
