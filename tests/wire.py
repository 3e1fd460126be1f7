"""Real sockets and processes for tests."""

import asyncio
import contextlib
import json
import socket
import subprocess
import sys

import pytest

from otbridge import Connection, Group, save_model
from otbridge.api import make_engine
from otbridge.bridge.bridge import Bridge, Sync
from otbridge.mock.server import Mock
from otbridge.otd import http, soap
from otbridge.otd.framing import Framer
from otbridge.simulator.application import Application
from otbridge.simulator.engines import Simulator
from otbridge.simulator.events import DEFAULT_GROUPS
from otbridge.simulator.quirks import parse_quirks
from otbridge.transport.address import Address
from otbridge.transport.event_sender import EventSender

ANY_PORT = Address("127.0.0.1", 0)
OTBRIDGE = [sys.executable, "-m", "otbridge"]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process on Windows")


def request(message, **options):
    return http.request(message if isinstance(message, str) else soap.encode(message), "127.0.0.1", **options)


def post(address, *payloads):
    """Like OpenTrack: a connection for each, and no reading."""
    for payload in payloads:
        with socket.create_connection(address) as connection:
            connection.sendall(payload)


async def until(condition, timeout_s=60):
    async with asyncio.timeout(timeout_s):
        while not (found := condition()):
            await asyncio.sleep(0.005)
    return found


async def take(connection, count):
    async with asyncio.timeout(60):
        return [await anext(connection) for _ in range(count)]


@contextlib.contextmanager
def closed_port():
    """A port of ours on which nobody listens."""
    with socket.socket() as bound:
        bound.bind(ANY_PORT)
        yield Address(*bound.getsockname())


def free_port():
    with closed_port() as address:
        return address


@contextlib.asynccontextmanager
async def fake_opentrack(answer=b"HTTP/1.1 200 OK\r\n\r\n", address=ANY_PORT):
    """Yields its address and the list of commands that it has got. With no `answer` it keeps silent."""
    commands = []

    async def handle(reader, writer):
        framer = Framer()
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(65536):
                for frame in framer.feed(data):
                    commands.extend(soap.decode_commands(soap.payload_text(frame.body)[0]))
                    writer.write(answer)

    server = await asyncio.start_server(handle, *address)
    try:
        yield Address(*server.sockets[0].getsockname()), commands
    finally:
        server.close()


@contextlib.asynccontextmanager
async def serving(mock):
    task = asyncio.create_task(mock.serve())
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@contextlib.asynccontextmanager
async def mock_and_connection(
    model,
    seed=0,
    keep_open=True,
    dime=False,
    record=None,
    rate=float("inf"),
    quirks=(),
    groups=DEFAULT_GROUPS,
    simulator=Simulator.BUNDLED,
    **options,
):
    sender = EventSender(ANY_PORT, keep_open=keep_open, use_dime=dime)
    mock = Mock(
        Application(model, seed, groups, rate, parse_quirks(quirks), simulator=simulator),
        ANY_PORT,
        sender,
        **{"server_delay_s": 0} | options,
    )
    async with Connection(ANY_PORT, mock.address, use_dime=dime, record=record) as connection:
        sender.redirect(connection.address)
        async with serving(mock):
            yield mock, connection


@contextlib.asynccontextmanager
async def model_and_mock(folder, model, seed=0, rate=float("inf")):
    """For a bridge in a process of its own. Yields the mock's application, and the flags that lead to it."""
    save_model(model, folder / "model.toml")
    listen, ready = free_port(), asyncio.Event()
    application = Application(model, seed, DEFAULT_GROUPS - {Group.SERVER}, rate)
    mock = Mock(application, ANY_PORT, EventSender(listen, keep_open=True), server_delay_s=0, on_ready=ready.set)
    async with serving(mock):
        await ready.wait()
        yield application, ["--model", folder / "model.toml", "--listen", listen, "--opentrack", mock.address]


async def over_tcp(model, policies=(), sync=Sync.LOCKSTEP, **options):
    async with mock_and_connection(model, **options) as (_, connection), asyncio.timeout(200):
        return await Bridge(connection, make_engine(model, policies), sync, start=True, once=True).run()


def cli(*arguments, code=0, cwd=None):
    done = subprocess.run(
        [*OTBRIDGE, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        timeout=250,
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


@contextlib.contextmanager
def started(*arguments, ready, stdin=subprocess.DEVNULL):
    """A command that keeps running; yields once its log has a line with `ready` in it."""
    options = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*OTBRIDGE, *map(str, arguments)], **options) as process:
        try:
            process.ready_line = next((text for text in process.stderr if ready in text), None)
            assert process.ready_line, "it ended before it was ready"
            yield process
        finally:
            process.kill()
