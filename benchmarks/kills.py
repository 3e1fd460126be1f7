"""Kills a bridge at seeded random moments of `pardubice`, restarts it, and counts the trains that are stranded.

Usage: python benchmarks/kills.py [RUNS_FOR_EACH_ROUTE_MODE]
"""

import os
import random
import sys
import tempfile
import time
from pathlib import Path

from measure import report
from processes import free_address, otbridge

KILLS_A_RUN = 4


def wait_until_recorded(recording, size):
    while not recording.exists() or recording.stat().st_size < size:
        time.sleep(0.001)


def stranded_trains(mode, seed, folder):
    rng, ours, theirs = random.Random(f"{mode} {seed}"), free_address(), free_address()
    quirks = "no-route-reserved" if seed % 2 else "none"
    bridge = ["run", "--model", "pardubice", "--route-mode", mode, "--policy", "overtake", "--tick", 10, "--once"]
    bridge += ["--listen", ours, "--opentrack", theirs]
    mock = ["mock", "pardubice", "--route-mode", mode, "--seed", seed, "--quirks", quirks, "--once", "--keep-open"]
    mock_log = folder / f"{mode}-{seed}.log"
    with mock_log.open("w") as log, otbridge(*mock, "--listen", theirs, "--dispatcher", ours, log=log) as opentrack:
        for kill in range(KILLS_A_RUN):
            recording = folder / f"{mode}-{seed}-{kill}.jsonl"
            start = ["--start"] if kill == 0 or rng.random() < 0.5 else []
            with otbridge(*bridge, *start, "--record", recording, log=log):
                wait_until_recorded(recording, rng.randrange(2_000, 900_000))
        with otbridge(*bridge, log=log):
            opentrack.wait(600)
    said = mock_log.read_text()
    assert said.count("did not end properly") == KILLS_A_RUN, said
    return sum(line.startswith("  ") for line in said.partition("trains that cannot go on")[2].splitlines())


def main(runs=4):
    with tempfile.TemporaryDirectory() as folder:
        os.environ["OTBRIDGE_STATE_DIR"] = folder
        stranded = {
            mode: sum(stranded_trains(mode, seed, Path(folder)) for seed in range(1, runs + 1))
            for mode in ("automatic", "allowed", "reserved")
        }
    kills = runs * KILLS_A_RUN
    report(stranded, {f"{mode}: {count} stranded after {kills} kills": not count for mode, count in stranded.items()})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
