"""Messages a second through the bridge, recording on, against a plain aiohttp server that only parses them.

The sender is a process of its own that never reads, like OpenTrack. Every run must receive every message.
"""

import asyncio
import multiprocessing
import socket
import statistics
import tempfile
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
ROUNDS = 5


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
    requests = [http.request(soap.encode(event), "127.0.0.1") for event in position_reports(count)]
    connection = None
    for request in requests:
        if connection is None:
            connection = socket.socket()
            connection.connect(("127.0.0.1", port))
        connection.sendall(request)
        if not keep_open:
            connection.close()
            connection = None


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
        sender.join()
        return self.count / seconds


async def plain_aiohttp():
    watch = Stopwatch(COUNT)

    async def handle(request):
        watch.tick(soap.decode_events(soap.payload_text(await request.read())[0]))
        return web.Response()

    application = web.Application()
    application.router.add_post("/otd", handle)
    runner = web.AppRunner(application, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, backlog=65535).start()
    rate = await watch.rate(runner.addresses[0][1], keep_open=False)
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
    rounds = [[asyncio.run(run) for run in (plain_aiohttp(), bridge(False), bridge(True))] for _ in range(ROUNDS)]
    baseline, each, kept_open = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    report(
        {"aiohttp_per_s": baseline, "connection_each_per_s": each, "kept_open_per_s": kept_open},
        {
            f"a connection for each message: {each / baseline:.1f} times aiohttp (target 2)": each >= 2 * baseline,
            f"kept open: {kept_open / baseline:.1f} times aiohttp (target 8)": kept_open >= 8 * baseline,
        },
    )


if __name__ == "__main__":
    main()
