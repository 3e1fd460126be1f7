"""`otbridge release`."""

from typing import Annotated

from typer import Option

from otbridge.cli.shared import options


def release(
    opentrack: options.OpenTrack = options.OPENTRACK,
    listen: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where to listen meanwhile. Default: where that bridge did.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Undo what a bridge that died has left in force at OpenTrack."""
    import asyncio

    from otbridge.bridge import recovery
    from otbridge.cli.shared.printing import print_json, printable
    from otbridge.otd.soap import element
    from otbridge.transport.address import Address

    address = Address.parse(opentrack)
    recovered = asyncio.run(recovery.release(address, listen))
    undone = [element(command) for command in recovered.in_force.undoing] if recovered else []
    resumed = bool(recovered and recovered.in_force.resumes)
    if json:
        print_json({"found": recovered is not None, "undone": undone, "resumed": resumed})
        return
    if recovered is None:
        print(f"No bridge has left anything in force at {address}.")
        return
    print(
        printable("\n  ".join([f"Sent {len(undone)} commands to undo holds, dwells, caps and barred routes.", *undone]))
    )
    if recovered.in_force.pause_time is not None:
        print("The pause time is taken back" + (", and the run is resumed." if resumed else "."))
    if recovered.gives_routes:
        print(
            "In this route mode trains get their routes from the bridge. Start `otbridge run` again for them to go on."
        )
