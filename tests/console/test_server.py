import asyncio
import contextlib
import socket

import aiohttp
import pytest
from wire import ANY_PORT, fake_opentrack, post, request, until

from otbridge import Connection, events
from otbridge.bridge.bridge import Bridge
from otbridge.console.access import Access
from otbridge.console.live import Live
from otbridge.console.server import console
from otbridge.engine.engine import Engine
from otbridge.transport.address import Address


@contextlib.asynccontextmanager
async def served(**options):
    async with fake_opentrack() as (opentrack, received), Connection(ANY_PORT, opentrack) as connection:
        bridge = Bridge(connection, Engine(), None)
        source = Live(bridge)
        async with (
            console(source, ANY_PORT, **options) as url,
            aiohttp.ClientSession(url.partition("/?")[0].rstrip("/")) as session,
        ):
            session.received, session.bridge, session.source, session.address = (
                received,
                bridge,
                source,
                Address.parse(url.split("/")[2]),
            )
            yield session


pytestmark = pytest.mark.filterwarnings("ignore:Setting custom ClientSession")


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"json": {}}, 200),
        ({"json": {}, "headers": {"Host": "other.example"}}, 403),
        ({"json": {}, "headers": {"Origin": "http://other.example"}}, 403),
        ({"json": {}, "headers": {"Origin": "null"}}, 403),
        ({"data": "{}"}, 415),
        ({"json": []}, 400),
    ],
)
async def test_only_the_consoles_own_page_may_command(options, status):
    async with served() as session:
        assert (await session.post("/api/stop", **options)).status == status
        assert len(session.received) == (status == 200)


async def test_a_token_is_needed_beyond_loopback():
    assert Access("127.0.0.1").token is None is Access("::1").token
    assert len(Access("0.0.0.0").token) >= 32
    async with served(token="secret") as session:
        paths = ("/", "/api/state", "/api/state?token=wrong", "/api/state?token=secret")
        assert [(await session.get(path)).status for path in paths] == [401, 401, 401, 200]


async def test_only_the_pages_own_files_are_served():
    async with served() as session:
        assert [(await session.get(path)).status for path in ("/main.js", "/server.py", "/..%2Fserver.py")] == [
            200,
            404,
            404,
        ]


async def test_a_tab_that_never_reads_holds_nothing_up_and_nothing_piles_up():
    async with served() as session:
        running = asyncio.create_task(session.bridge.run())
        with socket.create_connection(session.address) as tab:
            tab.sendall(b"GET /api/railway HTTP/1.1\r\nHost: localhost\r\n\r\n" * 500)
            pings = b"".join(request(events.TrainCreated(train_id="a", time=time)) for time in range(6000))
            await asyncio.to_thread(post, session.bridge.connection.address, pings)
            await until(lambda: (current_run := session.bridge.engine.current_run) and current_run.traffic.time == 5999)
        session.bridge.stop()
        await running
    assert len(list(session.source.messages(None, ""))) == 2000
