"""`otbridge replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from otbridge.cli import options


def replay(
    log: Annotated[Path, Argument(metavar="LOG", help="A recording, or another tool's log; gzipped or not.")],
    model: options.ModelOption = None,
    policy: options.Policies = None,
    tick: options.Tick = 5.0,
    route_mode: options.RouteMode = None,
    code_page: options.CodePage = "cp1250",
    json: options.Json = False,
) -> None:
    """Show the stops and metrics of a log, and what a policy would have commanded."""
    from otbridge.api import make_engine
    from otbridge.bridge.replay import replay_log
    from otbridge.cli.summary import print_summary
    from otbridge.importers.logs import Log

    engine = make_engine(options.model_with_mode(model, route_mode), policy or (), tick)
    print_summary(replay_log(Log(log, code_page), engine), as_json=json, with_stops=True, with_commands=True)
