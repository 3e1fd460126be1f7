"""The listener's throughput with the console open in Chromium, against the same bridge with no console."""

import asyncio
import statistics
import sys
from contextlib import asynccontextmanager
from pathlib import Path

from listener import bridge
from measure import report

from otbridge.console.live import Live
from otbridge.console.server import console
from otbridge.transport.address import Address

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsers import open_page

ROUNDS = 5


@asynccontextmanager
async def watched(attached):
    async with console(Live(attached), Address("127.0.0.1", 0)) as url, open_page(url) as page:
        await page.wait_for_selector("#live-controls")
        await asyncio.sleep(3)  # the browser's own start is not the console's cost
        yield


def main():
    figures, targets = {}, {}
    for name, keep_open, count in (("connection_each", False, 20_000), ("kept_open", True, 100_000)):
        rounds = [[asyncio.run(bridge(keep_open, beside, count)) for beside in (None, watched)] for _ in range(ROUNDS)]
        cost = figures[f"{name}_cost"] = 1 - statistics.median(beside / alone for alone, beside in rounds)
        targets[f"{name}: an open console costs {cost:.0%} of the throughput (target 20 %)"] = cost <= 0.2
    report(figures, targets)


if __name__ == "__main__":
    main()
