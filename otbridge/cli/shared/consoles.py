"""Opens the console for the commands that have one."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from otbridge.cli.shared.interrupts import on_interrupt
from otbridge.console.server import console
from otbridge.console.source import ConsoleSource
from otbridge.support.log import log
from otbridge.transport.address import Address


@asynccontextmanager
async def announced_console(
    source: ConsoleSource, address: str, save_to: Path | None, token: str | None
) -> AsyncIterator[None]:
    """Serve the console, and log its address."""
    async with console(source, Address.parse(address), save_to=save_to, token=token) as url:
        log.info(f"The console is at {url}")
        yield


async def serve_until_interrupted(source: ConsoleSource, address: str, save_to: Path | None, token: str | None) -> None:
    interrupted = asyncio.Event()
    with on_interrupt(interrupted.set):
        async with announced_console(source, address, save_to, token):
            log.info("Ctrl-C stops.")
            await interrupted.wait()
