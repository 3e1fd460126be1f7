"""Runs the simulator on trains and line profiles from a JSON file: python benchmarks/running_times.py FILE

The file has `trains` (the keys of a model's rolling stock), `paths` (rows of start m, limit km/h, gradient per
mille) and `cases`. Each case runs from standstill to standstill. Published times, where given, are only compared with.
"""

import json
import sys
from pathlib import Path

from otbridge.model.files.toml import build_model
from otbridge.model.trains import RollingStock
from otbridge.simulator.simulation import Simulation


def running_time_s(train, path):
    start_m, length_m = path[0][0], path[-1][0] - path[0][0]
    rows = {row[0] - start_m: row for row in path[:-1]}
    route = {
        "length_m": length_m,
        "from_station": "A",
        "speeds": [(offset, row[1]) for offset, row in rows.items()],
        "gradients": [(offset, row[2]) for offset, row in rows.items()],
        "stations": [{"station": "B", "offset_m": length_m}],
    }
    timetable = [{"station": "A", "departure": 0}, {"station": "B", "stop": True}]
    model = build_model(
        {
            "simulation": {"run_out_s": 7 * 86400, "mass": "point"},
            "rolling_stock": {"train": {key: train[key] for key in RollingStock.model_fields if key in train}},
            "routes": {"path": route},
            "courses": [{"id": "1", "rolling_stock": "train", "timetable": timetable}],
        }
    )
    return next((event.time for event in Simulation(model).run() if event.name == "trainArrival"), None)


def main():
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    data = json.loads(Path(sys.argv[1]).read_bytes())
    cases = data.get("cases") or [{"train": train, "path": path} for train in data["trains"] for path in data["paths"]]
    results = []
    for case in cases:
        time = running_time_s(data["trains"][case["train"]], data["paths"][case["path"]])
        published = case.get("running_time_s")
        beside = f", published {published} s, {100 * (time / published - 1):+.2f} %" if time and published else ""
        print(f"{case['train']} on {case['path']}: {f'{time} s' if time else 'it stalls'}{beside}")
        results.append({"train": case["train"], "path": case["path"], "running_time_s": time})
    print(json.dumps({"cases": results}))


if __name__ == "__main__":
    main()
