"""`otbridge mock`."""

from typing import Annotated

from typer import Option

from otbridge.cli.shared import options

_FAULTS_HELP = "Misbehave: refuse[=CHANCE], silent[=CHANCE], late[=SECONDS], vanish[=TIME], joined by commas."
_GROUPS_HELP = "The message groups to send, joined by commas, or `all`. Default: all but InfraPart."


def mock(
    model: options.ModelArgument,
    listen: options.Listen = options.OPENTRACK,
    dispatcher: Annotated[str, Option(metavar="HOST:PORT", help="Where to send events.")] = options.DISPATCHER,
    seed: options.Seed = 0,
    once: options.Once = False,
    rate: Annotated[str, Option(help="Simulated seconds a real second, or `max`.")] = "max",
    groups: Annotated[str | None, Option(help=_GROUPS_HELP)] = None,
    route_mode: options.RouteMode = None,
    keep_open: options.KeepOpen = False,
    dime: options.Dime = False,
    faults: Annotated[list[str] | None, Option(help=_FAULTS_HELP)] = None,
    quirks: options.Quirks = None,
    engine: options.Engine = None,
) -> None:
    """Serve a simulator over OTD, in place of OpenTrack. It waits for startSimulation."""
    import asyncio
    import contextlib

    from otbridge.cli.shared.interrupts import on_interrupt
    from otbridge.mock.faults import Faults
    from otbridge.mock.server import Mock
    from otbridge.simulator.application import Application
    from otbridge.simulator.engines import differences, parse_simulator
    from otbridge.simulator.events import parse_groups
    from otbridge.simulator.quirks import parse_quirks
    from otbridge.support.clock import parse_rate
    from otbridge.support.log import log
    from otbridge.transport.address import Address
    from otbridge.transport.event_sender import EventSender

    loaded = options.simulable_model(model, route_mode)
    simulator = parse_simulator(engine)
    application = Application(
        loaded, seed, parse_groups(groups), parse_rate(rate), parse_quirks(quirks), simulator=simulator
    )
    for difference in differences(simulator, loaded):
        log.warning(difference)
    sender = EventSender(Address.parse(dispatcher), keep_open=keep_open, use_dime=dime)

    async def serve() -> None:
        server = Mock(application, Address.parse(listen), sender, once=once, faults=Faults.parse(faults or ()))
        serving = asyncio.create_task(server.serve())
        with on_interrupt(serving.cancel), contextlib.suppress(asyncio.CancelledError):
            await serving

    asyncio.run(serve())
