"""The rules at the heads of the modules of `transport/`, each on the class itself."""

import asyncio
import contextlib
import gzip
import json
import socket
import tempfile

import pytest
from wire import ANY_PORT, closed_port, fake_opentrack, request, take, until

from otbridge import Connection, Delivery, InputError, Unreachable, commands, events
from otbridge.otd import soap
from otbridge.transport import event_sender, inbox, listener, sockets, stray_runs
from otbridge.transport.address import Address
from otbridge.transport.client import CommandClient
from otbridge.transport.event_sender import EventSender
from otbridge.transport.recording import Recorder

# Commands


@contextlib.asynccontextmanager
async def resetting_opentrack(resets):
    """It reads each command, resets so many connections, and answers the later ones."""
    loop, received = asyncio.get_running_loop(), []

    async def serve(server):
        while True:
            connection, _ = await loop.sock_accept(server)
            with connection:
                received.append(await loop.sock_recv(connection, 65536))
                if len(received) <= resets:
                    sockets.reset(connection)
                else:
                    await loop.sock_sendall(connection, b"HTTP/1.1 200 OK\r\n\r\n")

    with socket.create_server(ANY_PORT) as server:
        server.setblocking(False)
        serving = asyncio.create_task(serve(server))
        client = CommandClient(Address(*server.getsockname()), answer_timeout_s=60)
        try:
            yield client, received
        finally:
            await client.close()
            serving.cancel()
            await asyncio.gather(serving, return_exceptions=True)


@pytest.mark.parametrize(
    "command",
    [
        commands.StartSimulation(),
        commands.StepSimulation(),
        commands.SetDepartureCommand(train_id="T"),
        commands.AddTimetableEntry(train_id="T", station_id="B"),
    ],
    ids=lambda command: command.name,
)
async def test_a_command_that_must_not_be_repeated_is_written_once_even_after_a_reset(command):
    async with resetting_opentrack(resets=1) as (client, received):
        assert (await client.send(command), len(received)) == (Delivery.UNCONFIRMED, 1)


@pytest.mark.parametrize(
    ("resets", "delivery", "writes"), [(0, "confirmed", 1), (1, "confirmed", 2), (9, "unconfirmed", 2)]
)
async def test_a_harmless_command_is_written_once_more_after_a_reset(resets, delivery, writes):
    async with resetting_opentrack(resets) as (client, received):
        assert (await client.send(commands.SetSimulationPauseTime(time=5)), len(received)) == (delivery, writes)


async def test_a_harmless_command_that_gets_no_answer_is_not_written_again():
    async with fake_opentrack(answer=b"") as (address, received):
        client, command = CommandClient(address, answer_timeout_s=0.01), commands.SetSimulationPauseTime(time=5)
        assert await client.send(command) is Delivery.UNCONFIRMED
        await client.send(commands.StepSimulation())
        await until(lambda: commands.StepSimulation() in received)
        await client.close()
    assert received.count(command) == 1


async def test_a_peer_that_has_left_two_connections_open_gets_the_half_close_at_once(monkeypatch):
    async def answer_at_the_end(reader, writer):
        await reader.read()
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(answer_at_the_end, *ANY_PORT) as server, asyncio.timeout(60):
        client = CommandClient(Address(*server.sockets[0].getsockname()), answer_timeout_s=600)
        for time_to_close_s in (0, 0, 600):
            monkeypatch.setattr("otbridge.transport.client._PEER_CLOSE_TIMEOUT_S", time_to_close_s)
            assert await client.send(commands.StepSimulation()) is Delivery.CONFIRMED
        await client.close()


async def test_when_closed_connections_keep_too_many_ports_the_next_command_waits_for_one(monkeypatch, caplog):
    monkeypatch.setattr("otbridge.transport.client._MAX_PORTS_KEPT", 2)
    async with fake_opentrack(answer=b"") as (address, received):
        client = CommandClient(address, answer_timeout_s=0.01)
        monkeypatch.setattr("otbridge.transport.client._PEER_CLOSE_TIMEOUT_S", 0)
        for _ in range(2):
            await client.send(commands.StepSimulation())
        assert "running out of ports" not in caplog.text
        waiting = asyncio.create_task(client.send(commands.StepSimulation()))
        await until(lambda: "running out of ports" in caplog.text or waiting.done())
        assert waiting.cancel() and len(received) <= 2
        await client.close()


@pytest.mark.parametrize(
    ("text", "address"), [("9004", "127.0.0.1:9004"), (" localhost:1 ", "127.0.0.1:1"), ("[::1]:65535", "[::1]:65535")]
)
def test_an_address_is_a_host_and_a_port_and_a_bare_port_means_loopback(text, address):
    assert str(Address.parse(text)) == address and Address.parse(text).is_loopback


@pytest.mark.parametrize("text", ["", "localhost", "65536", "http://localhost:1"])
def test_anything_else_is_no_address(text):
    with pytest.raises(InputError, match="HOST:PORT"):
        Address.parse(text)


# Stray runs

STARTED, STOPPED, CONTINUED = events.SimStarted(time=0), events.SimStopped(time=9), events.SimContinued(time=5)
CREATED = events.TrainCreated(train_id="T", time=0)


@pytest.mark.parametrize(
    ("after_our_resume", "strays"),
    [
        ([STOPPED, STARTED, CREATED, STOPPED, STARTED, CREATED], [STARTED, CREATED, STOPPED]),
        ([events.Ping(time=5), STARTED, events.SimServerStarted()], [STARTED]),
        ([CONTINUED, STOPPED, STARTED, CREATED], []),
        ([events.SimReadyForSimulation(), STARTED, CREATED], []),
    ],
)
def test_a_run_is_a_stray_if_its_start_comes_where_a_continuation_was_due(after_our_resume, strays):
    runs = stray_runs.StrayRuns()
    runs.note_resume()
    assert [event for event in after_our_resume if runs.note_event(event)] == strays


def test_a_stray_run_is_told_to_end_only_once():
    runs = stray_runs.StrayRuns()
    runs.note_resume()
    runs.note_event(STARTED)
    assert runs.must_be_ended
    runs.note_end_sent()
    assert runs.note_event(CREATED) and not runs.must_be_ended


def test_a_start_long_after_our_resume_is_the_user_s(monkeypatch):
    runs = stray_runs.StrayRuns()
    monkeypatch.setattr(stray_runs, "monotonic", lambda: 100)
    runs.note_resume()
    assert runs.is_unsettled
    monkeypatch.setattr(stray_runs, "monotonic", lambda: 110)
    assert not runs.is_unsettled and not runs.note_event(STARTED)


@contextlib.asynccontextmanager
async def connected(**options):
    """A connection, the sender of its OpenTrack's events, and the commands that OpenTrack has got."""
    async with fake_opentrack() as (address, received), Connection(ANY_PORT, address, **options) as connection:
        with contextlib.closing(EventSender(connection.address, keep_open=True)) as sender:
            yield connection, sender, received


async def test_a_stray_run_is_withheld_ended_and_marked_in_the_recording(tmp_path):
    async with connected(record=tmp_path / "log") as (connection, sender, received):
        await connection.resume(commands.StartSimulation())
        await sender.send([STOPPED, STARTED, CREATED])
        await until(lambda: connection.has_stray_run)
        settling = asyncio.create_task(connection.settle_resume())
        await until(lambda: commands.EndSimulation() in received)
        await sender.send([STOPPED, events.Ping(time=1)])
        await settling
        assert await take(connection, 2) == [STOPPED, events.Ping(time=1)]
    assert received == [commands.StartSimulation(), commands.EndSimulation()]
    lines = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()[1:]]
    assert [line.get("stray", False) for line in lines if line["dir"] == "in"] == [False, True, True, True, False]


async def test_a_run_that_is_known_to_have_stopped_is_not_resumed():
    async with connected() as (connection, sender, received):
        await sender.send([STOPPED])
        await until(lambda: connection.has_events)
        assert (await connection.resume(commands.StartSimulation()), received) == (Delivery.UNCONFIRMED, [])


async def test_after_a_resume_that_could_not_be_sent_a_start_is_the_user_s():
    with closed_port() as opentrack:
        async with Connection(ANY_PORT, opentrack) as connection:
            with pytest.raises(Unreachable):
                await connection.resume(commands.StartSimulation(), retry_for_s=0)
            await EventSender(connection.address).send([STARTED, STOPPED])
            assert await take(connection, 2) == [STARTED, STOPPED]


# Events


@pytest.mark.parametrize("options", [{}, {"keep_open": True}, {"use_dime": True}, {"bare": True}], ids=str)
async def test_events_arrive_whole_and_in_order_in_each_form_that_opentrack_sends(options):
    async with connected() as (connection, _, _):
        sender = EventSender(connection.address, **{key: True for key in options if key != "bare"})
        if "bare" in options:
            sender.use_bare_envelopes()
        with contextlib.closing(sender):
            assert await sender.send([STARTED, CREATED]) and await sender.send([CONTINUED])
            assert await take(connection, 3) == [STARTED, CREATED, CONTINUED]
        assert (connection.newest_time, connection.unreadable) == (5, 0)


async def test_while_nobody_listens_events_are_lost_and_the_user_is_told_once(caplog):
    with closed_port() as address:
        sender = EventSender(address)
        assert [await sender.send([STARTED]), await sender.send([STARTED]), await sender.send([])] == [
            False,
            False,
            True,
        ]
    assert caplog.text.count("Nobody listens") == 1


@pytest.mark.parametrize("comes_fast", [False, True])
async def test_a_sender_that_has_closed_is_reset_only_when_connections_come_fast(comes_fast, monkeypatch):
    resets = []
    monkeypatch.setattr(listener, "_MAX_NORMAL_CLOSES", 2 if comes_fast else 500)
    monkeypatch.setattr(listener, "reset", lambda connection: resets.append(connection.close()))
    async with connected() as (connection, _, _):
        for _ in range(4):
            with socket.create_connection(connection.address) as peer:
                peer.sendall(request(CREATED))
        await take(connection, 4)
        await until(lambda: not comes_fast or resets)
    assert bool(resets) is comes_fast


async def test_a_connection_keeps_its_turn_while_the_rest_of_a_message_is_still_to_come(monkeypatch):
    monkeypatch.setattr(listener, "STALL_S", 60)
    monkeypatch.setattr(listener, "LINGER_S", 0)
    async with connected() as (connection, sender, _):
        with socket.create_connection(connection.address) as first:
            first.sendall(request(STARTED) + request(CREATED)[:-20])
            await take(connection, 1)
            await sender.send([STOPPED])
            await connection.send(commands.StepSimulation())  # gives the listener a chance to go wrong
            first.sendall(request(CREATED)[-20:])
            assert await take(connection, 2) == [CREATED, STOPPED]


async def test_after_a_refusal_no_connection_is_tried_for_a_moment(monkeypatch):
    with closed_port() as address:
        monkeypatch.setattr(event_sender, "monotonic", lambda: 100)
        sender = EventSender(address)
        assert not await sender.send([STARTED])
    async with connected() as (connection, _, _):
        sender.redirect(connection.address)
        assert not await sender.send([CREATED])
        monkeypatch.setattr(event_sender, "monotonic", lambda: 103)
        assert await sender.send([STOPPED]) and await take(connection, 1) == [STOPPED]


def put_pings(box, times):
    for time in times:
        box.put(soap.encode(events.Ping(time=time)), [events.Ping(time=time)])


def test_events_that_are_spilled_to_disk_keep_their_order(monkeypatch):
    monkeypatch.setattr(inbox, "MAX_IN_MEMORY", 3)
    monkeypatch.setattr(inbox, "_READ_BACK_BYTES", 10)
    with contextlib.closing(inbox.Inbox()) as box:
        put_pings(box, range(6))
        times = [box.take().time for _ in range(3)]
        assert box
        put_pings(box, range(6, 9))
        assert times + [event.time for event in iter(box.take, None)] == list(range(9))
        assert not box


def test_if_the_disk_fails_no_event_is_lost_and_a_full_memory_makes_the_sender_wait(monkeypatch):
    def fail(**_):
        raise OSError("the disk is full")

    monkeypatch.setattr(inbox, "MAX_IN_MEMORY", 3)
    monkeypatch.setattr(tempfile, "TemporaryFile", fail)
    box = inbox.Inbox()
    put_pings(box, range(5))
    assert not box.has_room()
    assert [event.time for event in iter(box.take, None)] == list(range(5)) and box.has_room()


@pytest.mark.parametrize("name", ["log.jsonl", "log.jsonl.GZ"])
def test_a_recording_is_a_header_and_then_one_line_a_message(tmp_path, name):
    path = tmp_path / "new folder" / name
    with Recorder(path) as recorder:
        recorder.write("out", '<a b="č"/>\n')
        recorder.write("in", "<b", "cp1250", "cut off")
    data = gzip.decompress(path.read_bytes()) if name.endswith("GZ") else path.read_bytes()
    header, *lines = map(json.loads, data.splitlines())
    assert (header["format"], header["version"]) == ("otbridge-recording", 1)
    assert lines == [
        {"dir": "out", "xml": '<a b="č"/>\n'},
        {"dir": "in", "xml": "<b", "encoding": "cp1250", "unreadable": "cut off"},
    ]


async def test_what_has_been_sent_or_received_is_on_disk_before_the_recording_is_closed(tmp_path):
    async with connected(record=tmp_path / "log") as (connection, sender, _):
        await connection.send(commands.StepSimulation())
        assert "stepSimulation" in (tmp_path / "log").read_text()
        await sender.send([CREATED])
        await until(lambda: "trainCreated" in (tmp_path / "log").read_text())
