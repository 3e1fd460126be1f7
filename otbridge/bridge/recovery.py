"""Undoes what a bridge that died has left in force."""

import contextlib

from otbridge.bridge import journal
from otbridge.bridge.journal import RecoveredState, UndoState
from otbridge.engine.sync.lockstep import FAR_FUTURE_S
from otbridge.otd.commands import SetSimulationPauseTime, StartSimulation
from otbridge.support.errors import OtbridgeError
from otbridge.transport.address import Address
from otbridge.transport.connection import Connection


def refuse_if_alive(leftovers: RecoveredState, opentrack: Address) -> None:
    if leftovers.living_pid is not None:
        raise OtbridgeError(
            f"Another bridge (process {leftovers.living_pid}) is steering the OpenTrack at {opentrack}. "
            "Stop that first, with Ctrl-C."
        )


async def undo(connection: Connection, in_force: UndoState) -> None:
    """Raises `Unreachable`."""
    for command in in_force.undoing:
        await connection.send(command)
    if in_force.pause_time is not None:
        await connection.send(SetSimulationPauseTime(time=FAR_FUTURE_S))
    if in_force.resumes:
        await connection.resume(StartSimulation())


async def release(opentrack: Address, listen: str | None = None) -> RecoveredState | None:
    """What was undone, if there was anything. It listens meanwhile, to see that its resume starts no new run."""
    leftovers = journal.read_leftovers(opentrack)
    if leftovers is None:
        return None
    refuse_if_alive(leftovers, opentrack)
    connection = Connection(listen or leftovers.listen, opentrack, use_dime=leftovers.uses_dime)
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(connection.client.close)
        with contextlib.suppress(OtbridgeError):  # whoever has the port keeps OpenTrack content
            await stack.enter_async_context(connection)
        await undo(connection, leftovers.in_force)
        journal.discard(opentrack)
        await connection.settle_resume()
    return leftovers
