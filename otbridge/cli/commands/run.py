"""`otbridge run`."""

from enum import StrEnum
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from otbridge.cli.shared import options


class _SyncChoice(StrEnum):
    LOCKSTEP = "lockstep"
    FREE = "free"


class RunCommand(TyperCommand):
    """typer has no option whose value may be left out, so a bare `--positions` is given one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = []
        for argument, following in zip(args, [*args[1:], "--"], strict=False):
            is_bare = argument == "--positions" and following.startswith("--")
            given.append("--positions=0" if is_bare else argument)
        return super().parse_args(ctx, given)


def run(
    model: options.ModelOption = None,
    policy: options.Policies = None,
    listen: options.Listen = options.DISPATCHER,
    opentrack: options.OpenTrack = options.OPENTRACK,
    record: options.Record = None,
    overwrite: options.Overwrite = False,
    sync: Annotated[
        _SyncChoice | None, typer.Option(help="Pause at every tick (the default with a policy), or never.")
    ] = None,
    start: Annotated[bool, typer.Option("--start", help="Start the simulation once OpenTrack is reachable.")] = False,
    once: options.Once = False,
    console: options.Console = None,
    console_token: options.ConsoleToken = None,
    save_model: options.SaveModel = None,
    tick: options.Tick = 5.0,
    route_mode: options.RouteMode = None,
    advisory: options.Advisory = False,
    positions: Annotated[
        float | None,
        typer.Option(
            min=0, max=3600, metavar="[SECONDS]", help="Ask every train for position reports. Default: at every tick."
        ),
    ] = None,
    dime: options.Dime = False,
    code_page: options.CodePage = "cp1250",
    json: options.Json = False,
) -> None:
    """Attach to OpenTrack or the mock. With no policy, only listen."""
    import asyncio
    from contextlib import AsyncExitStack

    from otbridge.api import default_sync, make_engine
    from otbridge.bridge.bridge import Bridge, Sync
    from otbridge.cli.shared.interrupts import stopping_on_interrupt
    from otbridge.cli.shared.summary import print_summary
    from otbridge.cli.shared.terminal import call_on_enter
    from otbridge.engine.results import Summary
    from otbridge.support.log import log
    from otbridge.transport.connection import Connection

    engine = make_engine(options.model_with_mode(model, route_mode), policy or (), tick, advisory, positions=positions)
    connection = Connection(listen, opentrack, record=record, overwrite=overwrite, use_dime=dime, code_page=code_page)

    async def serve() -> Summary:
        bridge = Bridge(
            connection, engine, Sync(sync) if sync else default_sync(engine, start=start), start=start, once=once
        )
        with stopping_on_interrupt(bridge):
            async with AsyncExitStack() as stack:
                if console:  # first, so that a port in use leaves no recording behind
                    from otbridge.cli.shared.consoles import announced_console
                    from otbridge.console.live import Live

                    await stack.enter_async_context(announced_console(Live(bridge), console, save_model, console_token))
                await stack.enter_async_context(connection)
                keys = "Enter pauses, and Ctrl-C stops" if call_on_enter(bridge.toggle_pause) else "Ctrl-C stops"
                log.info(f"Listening on {connection.address}. {keys}.")
                return await bridge.run()

    summary = asyncio.run(serve())
    print_summary(summary, as_json=json)
    if once and summary.runs and summary.runs[0].ended == "lost":
        raise typer.Exit(1)
