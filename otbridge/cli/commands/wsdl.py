"""`otbridge wsdl`."""

from typing import Annotated

from typer import Option

from otbridge.cli.shared import options


def wsdl(
    opentrack: options.OpenTrack = options.OPENTRACK,
    dispatcher: Annotated[str, Option(metavar="HOST:PORT", help="Where events are taken.")] = options.DISPATCHER,
) -> None:
    """Print a WSDL of all commands and events."""
    from otbridge.otd.wsdl import wsdl as derive
    from otbridge.transport.address import Address

    print(derive(str(Address.parse(opentrack)), str(Address.parse(dispatcher))), end="")
