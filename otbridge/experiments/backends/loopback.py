"""A bridge and a mock in one process, joined by real sockets."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from otbridge.bridge.bridge import Bridge, Sync
from otbridge.engine.engine import Engine
from otbridge.mock.server import Mock
from otbridge.simulator.application import Application
from otbridge.transport.address import Address
from otbridge.transport.connection import Connection
from otbridge.transport.event_sender import EventSender

_ANY_PORT = Address("127.0.0.1", 0)


@asynccontextmanager
async def attached_to_mock(
    application: Application, engine: Engine, *, recording: Path | None = None, once: bool = True
) -> AsyncIterator[Bridge]:
    """A bridge in lockstep with a mock, both on free loopback ports. `Bridge.run` starts the simulation."""
    sender, ready = EventSender(_ANY_PORT, keep_open=True), asyncio.Event()
    mock = Mock(application, _ANY_PORT, sender, server_delay_s=0, on_ready=ready.set)
    async with Connection(_ANY_PORT, mock.address, record=recording, overwrite=True) as connection:
        sender.redirect(connection.address)
        serving = asyncio.create_task(mock.serve())
        serving.add_done_callback(lambda _: ready.set())
        try:
            await ready.wait()
            if not serving.done():
                yield Bridge(connection, engine, Sync.LOCKSTEP, start=True, once=once)
        finally:
            serving.cancel()
            with suppress(asyncio.CancelledError):
                await serving
