"""Messages a second through the bridge, recording on, against a plain aiohttp server that only parses them.

The sender is a process of its own that never reads, like OpenTrack. Every run must receive every message.
On a connection that is kept open, both servers get the same sender, which then reads and drops what aiohttp answers.
"""

import asyncio
import multiprocessing
import select
import socket
import statistics
import tempfile
import threading
import time
from contextlib import nullcontext
from pathlib import Path

from aiohttp import web
from measure import report

from otbridge import Connection, events
from otbridge.bridge.bridge import Bridge
from otbridge.engine.engine import Engine
from otbridge.otd import http, soap

COUNT = 10_000
ROUNDS = 3


def position_reports(count, trains=20):
    for number in range(count):
        train, second = number % trains, number // trains
        yield events.TrainPositionReport(
            train_id=f"Os {train}",
            route_id=f"Topo-{second // 40}-R:A-B",
            route_offset=second % 40 * 30.0,
            time=21600.0 + second,
            delay=0.0,
            speed=108.0,
            acceleration=0.0,
        )


def send(port, count, keep_open):
    requests = [http.request(soap.encode(event), "127.0.0.1", keep_open=keep_open) for event in position_reports(count)]
    connection = None
    for request in requests:
        if connection is None:
            connection = socket.socket()
            connection.connect(("127.0.0.1", port))
            if keep_open:
                (reader := threading.Thread(target=drop_answers, args=[connection])).start()
        connection.sendall(request)
        if not keep_open:
            connection.close()
            connection = None
    if keep_open:
        reader.join(120)


def drop_answers(connection):
    """Until they cease, since closing sooner would discard what the server has not read."""
    while select.select([connection], [], [], 3)[0] and connection.recv(65536):
        pass


class Stopwatch:
    def __init__(self, count):
        self.count, self.seen, self.started, self.done = count, 0, 0.0, asyncio.Event()

    def tick(self, _event):
        self.seen += 1
        if self.seen == 1:
            self.started = time.perf_counter()
        elif self.seen == self.count:
            self.done.set()

    async def rate(self, port, keep_open):
        sender = multiprocessing.get_context("spawn").Process(target=send, args=(port, self.count, keep_open))
        sender.start()
        await asyncio.wait_for(self.done.wait(), 120)
        seconds = time.perf_counter() - self.started
        await asyncio.to_thread(sender.join)
        return self.count / seconds


async def plain_aiohttp(keep_open):
    watch = Stopwatch(5 * COUNT if keep_open else COUNT)

    async def handle(request):
        watch.tick(soap.decode_events(soap.payload_text(await request.read())[0]))
        return web.Response()

    application = web.Application()
    application.router.add_post("/otd", handle)
    runner = web.AppRunner(application, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, backlog=65535).start()
    rate = await watch.rate(runner.addresses[0][1], keep_open)
    await runner.cleanup()
    return rate


async def bridge(keep_open, beside=None, count=None):
    """`beside` is an async context manager for the bridge, such as a console."""
    watch = Stopwatch(count or (5 * COUNT if keep_open else COUNT))
    with tempfile.TemporaryDirectory() as folder:
        async with Connection("127.0.0.1:0", record=Path(folder) / "run.jsonl") as connection:
            attached = Bridge(connection, Engine(), None)
            attached.observers.append(watch.tick)
            running = asyncio.create_task(attached.run())
            async with (beside or nullcontext)(attached):
                rate = await watch.rate(connection.address.port, keep_open)
            attached.stop()
            await running
    return rate


def main():
    ratios = {}
    for keep_open in (False, True):
        rounds = [(asyncio.run(plain_aiohttp(keep_open)), asyncio.run(bridge(keep_open))) for _ in range(ROUNDS)]
        baseline, ours = (statistics.median(rates) for rates in zip(*rounds, strict=True))
        print(f"kept open: {keep_open}; aiohttp {baseline:.0f} a second, ours {ours:.0f}")
        ratios["kept_open" if keep_open else "connection_each"] = ours / baseline
    each = ratios["connection_each"]
    report(ratios, {f"a connection for each message: {each:.1f} times aiohttp (target 2)": each >= 2})


if __name__ == "__main__":
    main()
