"""`otbridge send`."""

from typing import Annotated

from typer import Argument, Option

from otbridge.cli.shared import options


def send(
    name: Annotated[str, Argument(metavar="NAME", help="The command, such as setRequestedSpeed.")] = "",
    attributes: Annotated[
        list[str] | None, Argument(metavar="[ATTRIBUTE=VALUE]...", help="Times may be HH:MM:SS.")
    ] = None,
    opentrack: options.OpenTrack = options.OPENTRACK,
    model: Annotated[
        str | None, Option("--model", metavar="MODEL", help="Check the IDs against this model first.")
    ] = None,
    dime: options.Dime = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the envelope, and send nothing.")] = False,
    show_list: Annotated[bool, Option("--list", help="List the commands and their attributes.")] = False,
) -> None:
    """Send one command to OpenTrack."""
    import asyncio

    from otbridge.otd import soap
    from otbridge.otd.catalogue import build_command
    from otbridge.support.errors import InputError, OtbridgeError
    from otbridge.transport.address import Address
    from otbridge.transport.client import CommandClient, Delivery

    if show_list:
        return _print_commands()
    if not name:
        raise InputError("Name a command. `otbridge send --list` shows them all.")
    for attribute in attributes or ():
        if "=" not in attribute:
            raise InputError(f"""'{attribute}' is not attribute=value. Quote a value with spaces: trainID="Os 5002".""")
    command = build_command(name, dict(attribute.split("=", 1) for attribute in attributes or ()))
    if model is not None:
        from otbridge.engine.run_warnings import doubtful_ids
        from otbridge.model.files.toml import read_model

        loaded = read_model(model)
        if doubts := list(doubtful_ids(command, loaded, loaded.course_by_id)):
            raise InputError(f"{model}: {doubts[0]}")
    if dry_run:
        return print(soap.encode(command))

    async def deliver() -> Delivery:
        client = CommandClient(Address.parse(opentrack), use_dime=dime)
        try:
            return await client.send(command)
        finally:
            await client.close()

    delivery = asyncio.run(deliver())
    if delivery is Delivery.REJECTED:
        raise OtbridgeError(f"{opentrack} answered {command.name} with an error. Is that OpenTrack's command port?")
    note = (
        "" if delivery is Delivery.CONFIRMED else " No answer came, so it is unconfirmed; some versions never answer."
    )
    return print(f"Sent {soap.element(command)}{note}")


def _print_commands() -> None:
    from otbridge.otd.catalogue import COMMANDS, attributes_of

    for name, command in COMMANDS.items():
        print(
            name,
            *(attribute.name if attribute.required else f"[{attribute.name}]" for attribute in attributes_of(command)),
        )
        print(f"    {command.__doc__}")
