import asyncio
import contextlib
import http.client
import json
import socket

import pytest
from wire import ANY_PORT, post, request, take, until

from otbridge import Connection, OtbridgeError, events
from otbridge.otd import soap
from otbridge.transport import inbox
from otbridge.transport.listener import MAX_CONNECTIONS


def pings(count):
    return [request(events.Ping(time=number)) for number in range(count)]


@pytest.fixture
async def connection(tmp_path):
    async with Connection(ANY_PORT, record=tmp_path / "log.jsonl") as opened:
        yield opened


@pytest.mark.parametrize("kept_open", [False, True])
async def test_nothing_is_lost_or_reordered_from_a_sender_that_never_reads(connection, kept_open):
    count = 50_000 if kept_open else 3000
    payloads = [b"".join(pings(count))] if kept_open else pings(count)
    _, received = await asyncio.gather(asyncio.to_thread(post, connection.address, *payloads), take(connection, count))
    assert [event.time for event in received] == list(range(count))


async def test_a_blocked_consumer_keeps_nobody_from_being_accepted_and_loses_nothing(connection, monkeypatch):
    monkeypatch.setattr(inbox, "MAX_IN_MEMORY", 50)
    post(connection.address, *pings(400))
    assert status_of(connection.address, **{"User-Agent": "curl"}) == 200  # all this while our own loop stands still
    assert len(connection._inbox._events) == 50
    assert [event.time for event in await take(connection, 401)] == [*range(400), 7]
    post(connection.address, *pings(100))
    assert [event.time for event in await take(connection, 100)] == list(range(100))


async def test_past_the_limit_on_disk_the_sender_waits_and_nothing_is_lost(connection, monkeypatch):
    monkeypatch.setattr(inbox, "MAX_IN_MEMORY", 50)
    monkeypatch.setattr(inbox, "MAX_BYTES_ON_DISK", 5000)
    await asyncio.to_thread(post, connection.address, *pings(150))
    await until(lambda: not connection._inbox.has_room())
    assert [event.time for event in await take(connection, 150)] == list(range(150))


async def test_order_is_that_of_acceptance_not_of_arrival(connection):
    first, second = pings(2)
    with socket.create_connection(connection.address) as early:
        early.sendall(first[:50])
        post(connection.address, second)
        for _ in range(20):
            await asyncio.sleep(0)
        early.sendall(first[50:])
    assert [event.time for event in await take(connection, 2)] == [0, 1]


async def test_a_stalled_connection_loses_its_place_but_not_its_message(connection):
    first, second = pings(2)
    with socket.create_connection(connection.address) as stalled:
        stalled.sendall(first[:50])
        post(connection.address, second)
        assert (await take(connection, 1))[0].time == 1
        stalled.sendall(first[50:])
        assert (await take(connection, 1))[0].time == 0


async def test_idle_connections_are_bounded_and_do_not_push_out_opentracks(connection):
    with contextlib.ExitStack() as stack:
        kept = stack.enter_context(socket.create_connection(connection.address))
        kept.sendall(pings(1)[0])
        idle = [stack.enter_context(socket.create_connection(connection.address)) for _ in range(MAX_CONNECTIONS + 20)]
        post(connection.address, pings(2)[1])
        await take(connection, 2)
        idle[0].settimeout(30)
        assert await asyncio.to_thread(idle[0].recv, 1) == b""
        kept.sendall(pings(3)[2])
        assert (await take(connection, 1))[0].time == 2


def status_of(address, **headers):
    with contextlib.closing(http.client.HTTPConnection(*address, timeout=30)) as client:
        client.request("POST", "/otd", soap.encode(events.Ping(time=7)), headers)
        return client.getresponse().status


async def test_a_client_that_waits_gets_its_200_and_opentrack_gets_nothing(connection):
    assert await asyncio.to_thread(status_of, connection.address, **{"User-Agent": "curl"}) == 200
    with socket.create_connection(connection.address, timeout=30) as opentrack:
        opentrack.sendall(pings(1)[0])
        opentrack.shutdown(socket.SHUT_WR)
        assert await asyncio.to_thread(opentrack.recv, 100) == b""
    assert [event.time for event in await take(connection, 2)] == [7, 0]


async def test_a_web_page_is_refused(connection):
    assert await asyncio.to_thread(status_of, connection.address, Origin="http://127.0.0.1") == 403
    post(connection.address, *pings(1))
    assert (await take(connection, 1))[0].time == 0


async def test_bad_messages_are_counted_logged_and_recorded(connection, tmp_path, caplog):
    bad = ["<ping", "<ping/>", "<ping time='inf'/>", "<ping time='1'/>" + " " * 2**20]
    await asyncio.to_thread(post, connection.address, *map(request, bad), *pings(1))
    assert (await take(connection, 1))[0].time == 0
    assert connection.unreadable == caplog.text.count("could not be read") == 4
    lines = [json.loads(line) for line in (tmp_path / "log.jsonl").read_text().splitlines()[1:5]]
    assert [line["xml"] for line in lines] == [*bad[:3], ""]
    assert "1 MiB" in lines[3]["unreadable"]


async def test_a_port_in_use_says_what_to_do_and_leaves_no_recording(connection, tmp_path):
    with pytest.raises(OtbridgeError, match=r"in use.*--listen"):
        await Connection(connection.address, record=tmp_path / "second.jsonl").__aenter__()
    assert not (tmp_path / "second.jsonl").exists()


def raw_request(body, *headers):
    head = ["POST /otd HTTP/1.1", "Host: 127.0.0.1", *headers, f"Content-Length: {len(body)}", "", ""]
    return "\r\n".join(head).encode() + body


async def test_an_offer_of_http_2_is_ignored(connection):
    offer = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAEAAEAAAAIAAAAB")
    bodies = [soap.encode(events.Ping(time=number)).encode() for number in range(2)]
    post(connection.address, b"".join(raw_request(body, *offer) for body in bodies))
    assert [event.time for event in await take(connection, 2)] == [0, 1]


@pytest.mark.parametrize(
    ("encoding", "declaration", "headers"),
    [
        ("iso-8859-2", '<?xml version="1.0" encoding="ISO-8859-2"?>', ()),
        ("iso-8859-2", "", ("Content-Type: text/xml; charset=ISO-8859-2",)),
        ("utf-16", "", ()),
    ],
)
async def test_a_declared_encoding_is_honoured(connection, encoding, declaration, headers):
    envelope = soap.encode(events.TrainCreated(train_id="NAME", time=1)).partition("?>")[2]
    post(connection.address, raw_request((declaration + envelope.replace("NAME", "Žďár")).encode(encoding), *headers))
    assert (await take(connection, 1))[0].train_id == "Žďár"
