import asyncio
import errno

import pytest
from wire import closed_port, fake_opentrack, free_port, until

from otbridge import Delivery, Unreachable, commands
from otbridge.transport.address import Address
from otbridge.transport.client import CommandClient

STEP = commands.StepSimulation()


async def test_each_command_is_one_write_on_a_connection_of_its_own(monkeypatch):
    first_reads = []

    async def handle(reader, writer):
        first_reads.append(await reader.read(65536))
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        writer.close()

    with closed_port() as proxy:
        monkeypatch.setenv("http_proxy", f"http://{proxy}")
        async with await asyncio.start_server(handle, "127.0.0.1", 0) as server:
            client = CommandClient(type(proxy)(*server.sockets[0].getsockname()))
            sent = await asyncio.gather(*(client.send(commands.RemoveTrain(train_id=f"Č{n}")) for n in range(3)))
    assert sent == [Delivery.CONFIRMED] * 3
    for number, data in enumerate(first_reads):
        head, body = data.split(b"\r\n\r\n")
        assert head.startswith(b"POST /otd HTTP/1.1") and f"Content-Length: {len(body)}".encode() in head
        assert f'<removeTrain trainID="&#268;{number}"/>'.encode() in body and body.endswith(b"</SOAP-ENV:Envelope>")


async def test_a_refused_connection_is_tried_again():
    address = free_port()
    client = CommandClient(address)
    assert not await client.is_reachable()
    sending = asyncio.create_task(client.send(STEP))
    for _ in range(10):
        await asyncio.sleep(0)
    async with fake_opentrack(address=address) as (_, received):
        assert await sending is Delivery.CONFIRMED
    assert received == [STEP]


async def test_an_unanswered_command_is_unconfirmed_not_resent_and_costs_one_time_out():
    async with fake_opentrack(answer=b"") as (address, received):
        client = CommandClient(address, answer_timeout_s=0.3)
        async with asyncio.timeout(45):  # a time-out for each would take 60 s
            assert [await client.send(STEP) for _ in range(200)] == [Delivery.UNCONFIRMED] * 200
        await until(lambda: len(received) >= 200)
        await client.close()
    assert received == [STEP] * 200


async def test_an_error_status_is_not_taken_for_success():
    async with fake_opentrack(answer=b"HTTP/1.1 500 Oops\r\n\r\n") as (address, _):
        assert await CommandClient(address).send(STEP) is Delivery.REJECTED


async def test_an_unreachable_opentrack_says_what_to_do():
    with closed_port() as address, pytest.raises(Unreachable, match=r"-otd.*--opentrack"):
        await CommandClient(address).send(STEP, retry_for_s=0.02)


@pytest.mark.parametrize("answer", [b"", b"HTTP/1.1 200 OK\r\n\r\n"])
async def test_a_peer_that_reads_to_the_end_gets_a_half_close_after_each_command(answer):
    received = []

    async def handle(reader, writer):
        received.append(await reader.read())
        writer.write(answer)
        writer.close()

    async with await asyncio.start_server(handle, "127.0.0.1", 0) as server:
        client = CommandClient(Address(*server.sockets[0].getsockname()), answer_timeout_s=60)
        async with asyncio.timeout(45):
            deliveries = {await client.send(STEP) for _ in range(300)}
        await until(lambda: len(received) == 300)
    assert deliveries == {Delivery.CONFIRMED if answer else Delivery.UNCONFIRMED}


async def test_a_command_waits_when_the_system_has_no_port_left(monkeypatch, caplog):
    loop, failures = asyncio.get_running_loop(), [OSError(errno.EADDRNOTAVAIL, "no port left")] * 2
    connect = loop.sock_connect

    async def fail_at_first(*arguments):
        if failures:
            raise failures.pop()
        await connect(*arguments)

    async with fake_opentrack() as (address, received):
        client = CommandClient(address)
        await client.send(STEP)
        monkeypatch.setattr(loop, "sock_connect", fail_at_first)
        assert await client.send(STEP, retry_for_s=0) is Delivery.CONFIRMED
    assert (len(received), caplog.text.count("running out of ports")) == (2, 1)
