"""Undoes what a bridge that died has left in force."""

import contextlib

from otbridge.bridge import journal
from otbridge.bridge.journal import RecoveredState, UndoState
from otbridge.engine.sync.lockstep import FAR_FUTURE_S
from otbridge.otd.commands import SetSimulationPauseTime, StartSimulation
from otbridge.support.errors import OtbridgeError
from otbridge.transport.address import Address
from otbridge.transport.connection import Connection


def refuse_if_alive(recovered: RecoveredState, opentrack: Address) -> None:
    if recovered.living_pid is not None:
        raise OtbridgeError(
            f"Another bridge (process {recovered.living_pid}) is steering the OpenTrack at {opentrack}. "
            "Stop that first, with Ctrl-C."
        )


async def undo(connection: Connection, in_force: UndoState) -> None:
    """Send the commands that undo what is in force. Raises `Unreachable`."""
    for command in in_force.undoing:
        await connection.send(command)
    if in_force.pause_time is not None:
        await connection.send(SetSimulationPauseTime(time=FAR_FUTURE_S))
    if in_force.resumes:
        await connection.resume(StartSimulation())


async def release(opentrack: Address, listen: str | None = None) -> RecoveredState | None:
    """Undo what the journal lists, and return the journal's content. Returns None if there is no journal.

    Meanwhile this listens for events, in order to end a stray run that the resume may start.
    """
    recovered = journal.read_journal(opentrack)
    if recovered is None:
        return None
    refuse_if_alive(recovered, opentrack)
    connection = Connection(listen or recovered.listen, opentrack, use_dime=recovered.uses_dime)
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(connection.client.close)
        with contextlib.suppress(OtbridgeError):  # if the port is in use, OpenTrack has a listener anyway
            await stack.enter_async_context(connection)
        await undo(connection, recovered.in_force)
        journal.discard(opentrack)
        await connection.settle_resume()
    return recovered
