"""`otbridge replay`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from otbridge.cli.shared import options

_PICTURE = "PICTURE"


def replay(
    log: Annotated[
        Path, Argument(metavar="LOG", help="A recording, another tool's log, or OpenTrack's results or their folder.")
    ],
    model: options.ModelOption = None,
    policy: options.Policies = None,
    run: Annotated[list[int] | None, Option(min=1, help="Only this run, counted from 1. May repeat.")] = None,
    train: Annotated[list[str] | None, Option(help="Only this train. May repeat.")] = None,
    kind: Annotated[
        list[str] | None, Option(help="Only this kind of message, such as trainArrival. May repeat.")
    ] = None,
    start: Annotated[str | None, Option("--from", metavar="TIME", help="Only from this time on.")] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="Only up to this time.")] = None,
    messages: Annotated[
        bool, Option("--messages", help="List the messages in place of the summary; with --json, under `events`.")
    ] = False,
    stops_csv: Annotated[Path | None, Option(metavar="FILE", help="Write the stops and passes.")] = None,
    positions_csv: Annotated[Path | None, Option(metavar="FILE", help="Write the position reports.")] = None,
    decimal_comma: options.DecimalComma = None,
    graph: Annotated[Path | None, Option(metavar=_PICTURE, help="Draw the train graph, as .png, .svg or .pdf.")] = None,
    speeds: Annotated[Path | None, Option(metavar=_PICTURE, help="Draw the first trains' speed profiles.")] = None,
    line: options.Line = None,
    send: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Send the messages to this dispatcher, as OpenTrack would.")
    ] = None,
    rate: Annotated[
        str, Option("--rate", "--speed", help="For --send: simulated seconds a real second, or `max`.")
    ] = "max",
    keep_open: options.KeepOpen = False,
    console: options.Console = None,
    console_token: options.ConsoleToken = None,
    save_model: options.SaveModel = None,
    tick: options.Tick = 5.0,
    route_mode: options.RouteMode = None,
    code_page: options.CodePage = "cp1250",
    json: options.Json = False,
) -> None:
    """Show the stops and metrics of a log, and what a policy would have commanded."""
    import asyncio
    from contextlib import ExitStack

    from otbridge.api import make_engine
    from otbridge.bridge.replay import replay_log
    from otbridge.bridge.selection import Selection
    from otbridge.cli.shared.printing import print_json
    from otbridge.cli.shared.replay_outputs import ReplayOutputs
    from otbridge.cli.shared.summary import print_summary
    from otbridge.importers.opentrack.results import open_runs

    engine = make_engine(options.model_with_mode(model, route_mode), policy or (), tick)
    selection = Selection(
        run or (), train or (), kind or (), options.time_of("--from", start), options.time_of("--to", end)
    )
    with ExitStack() as stack:
        outputs = ReplayOutputs(log, engine, selection, stack, decimal_comma)
        outputs.ask_for(positions_csv=positions_csv, stops_csv=stops_csv, graph=graph, speeds=speeds)
        listed: dict[str, Iterable[object]] = {"events": outputs.collect_messages()} if messages and json else {}
        if messages and not json:
            outputs.list_messages()
        if send:
            outputs.send_to(send, rate, keep_open=keep_open)
        if console:
            from otbridge.console.replayed import Replayed

            replayed = Replayed(engine)
            outputs.observers.append(replayed.observe)
        summary = replay_log(open_runs(log, engine.model, code_page), engine, selection, outputs.observers)
        if json and not console:  # first, so that a file that Excel holds open hides nothing
            print_json(summary.as_json() | listed)
        elif not (console or messages):
            print_summary(summary, as_json=False, with_stops=True, with_commands=True)
        outputs.finish(summary, line)
        if console:  # the events are printed later, when their temporary file is gone
            listed = {key: list(events) for key, events in listed.items()}
    if console:
        from otbridge.cli.shared.consoles import serve_until_interrupted

        replayed.require_a_run()
        asyncio.run(serve_until_interrupted(replayed, console, save_model, console_token))
        if json:
            print_json(summary.as_json() | listed)
