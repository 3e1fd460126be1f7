"""Peak memory of `otbridge replay` on a million messages, beside that on one run."""

import json
import sys
import tempfile
from pathlib import Path

from measure import peak_memory_mb, report

import otbridge
from otbridge import events
from otbridge.otd import soap
from otbridge.transport.recording import Recorder

MILLION = 1_000_000


def replay(path):
    output, peak = peak_memory_mb([sys.executable, "-m", "otbridge", "replay", str(path), "--json"])
    return sum(json.loads(output)["messages"].values()), peak


def write_many_runs(one_run, path):
    header, *lines = one_run.read_text(encoding="utf-8").splitlines(keepends=True)
    incoming = [line for line in lines if line.startswith('{"dir": "in"')]
    with path.open("w", encoding="utf-8") as file:
        file.write(header)
        for _ in range(MILLION // len(incoming) + 1):
            file.writelines(incoming)


def write_only_stops(path):
    """The worst case, since every stop is kept for the summary."""
    with Recorder(path) as recorder:
        for number in range(MILLION // 2):
            train, station = divmod(number, 50)
            values = {"train_id": f"Os {train}", "station_id": f"S{station}", "delay": 0.0}
            time = 600.0 * train + 120 * station
            recorder.write("in", soap.encode(events.TrainArrival(time=time, **values)))
            recorder.write("in", soap.encode(events.TrainDeparture(time=time + 30, **values)))
            if station == 0:
                recorder.flush()


def main():
    with tempfile.TemporaryDirectory() as name:
        one, many, stops = (Path(name) / f"{stem}.jsonl" for stem in ("one", "many", "stops"))
        otbridge.simulate("pardubice", "overtake", seed=1, record=one)
        write_many_runs(one, many)
        write_only_stops(stops)
        (_, small), (count, large), (stop_count, worst) = replay(one), replay(many), replay(stops)
    report(
        {"one_run_mb": small, "million_mb": large, "million_stops_mb": worst},
        {
            f"{count} messages: {large:.0f} MB, {large / small:.2f} times one run (target 200 MB)": large < 200,
            f"{stop_count} arrivals and departures: {worst:.0f} MB (target 200 MB)": worst < 200,
        },
    )


if __name__ == "__main__":
    main()
