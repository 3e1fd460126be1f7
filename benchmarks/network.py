"""One connected network of 200 stations and 2,000 trains over 24 hours, against a tenth of it.

A double main line has a single-track branch at every fourth station. Main-line trains overlap one another's stretches,
and on each branch a railcar shuttles, turning round at both ends.
"""

import time

from measure import best_of, report

import otbridge
from otbridge.model.files.toml import build_model
from otbridge.simulator.build.arrays import compiled_model_of
from otbridge.simulator.simulation import Simulation

STOCK = {
    "unit": {"length_m": 150, "mass_t": 250, "max_speed_kmh": 140, "max_effort_kn": 220, "power_kw": 3500},
    "railcar": {"length_m": 50, "mass_t": 90, "max_speed_kmh": 100, "max_effort_kn": 100, "power_kw": 700},
}
DELAYS = {"entry_delay": {"probability": 0.3, "mean_s": 180}, "dwell_delay": {"probability": 0.1, "mean_s": 30}}
MAIN, BRANCH = 4, 6  # stations in each unit of ten
STRETCH = 8


def course(name, stock, stations, start):
    timetable = [{"station": stations[0], "departure": start}, *({"station": s, "dwell_s": 30} for s in stations[1:])]
    return {"id": name, "category": "R", "rolling_stock": stock, "timetable": timetable}


def tables(units):
    """Each unit has ten stations and a hundred trains."""
    main = [f"M{number}" for number in range(MAIN * units)]
    stations = {name: {"tracks": [{"id": track} for track in "3124"]} for name in main}
    lines = [{"id": "main", "speed_kmh": 140, "stations": [{"id": s, "km": 6 * k} for k, s in enumerate(main)]}]
    courses, rotations = [], []
    for unit in range(units):
        branch = [main[MAIN * unit + 1], *(f"B{unit}.{number}" for number in range(BRANCH))]
        stations |= {name: {"tracks": [{"id": "1"}, {"id": "2"}]} for name in branch[1:]}
        places = [{"id": name, "km": 4 * k} | ({} if k else {"main": "4"}) for k, name in enumerate(branch)]
        lines.append({"id": f"b{unit}", "tracks": 1, "speed_kmh": 80, "block_m": 3000, "stations": places})
        shuttles = [course(f"b{unit}.{n}", "railcar", branch[:: (-1) ** n], 600 + 2120 * n) for n in range(40)]
        rotations.append({"courses": [each["id"] for each in shuttles], "turnround_s": 240})
        first = min(MAIN * unit, len(main) - STRETCH)
        stretch = main[first : first + STRETCH]
        offset_s = 420 * (unit % 3)
        courses += shuttles
        courses += [course(f"m{unit}.{n}", "unit", stretch[:: (-1) ** n], offset_s + 1400 * n) for n in range(60)]
    return {
        "simulation": {"supplement_percent": 6},
        "categories": {"R": DELAYS},
        "rolling_stock": STOCK,
        "stations": stations,
        "lines": lines,
        "courses": courses,
        "rotations": rotations,
    }


def seconds(units, repeats):
    """To build the model, derive its times and lay it out; to run it with no events; and to run it with the engine."""
    given, builds = tables(units), []
    for _ in range(repeats):
        started = time.perf_counter()
        model = otbridge.load_model(build_model(given))
        compiled_model_of(model)
        builds.append(time.perf_counter() - started)
    runs = []
    kernel_s = best_of(repeats, lambda: Simulation(model, 1, ()).run())
    engine_s = best_of(repeats, lambda: runs.append(otbridge.simulate(model, seed=1).runs[0].metrics))
    assert len(model.stations) == 10 * units and runs[0]["finished_trains"] == 100 * units, runs[0]
    return {"build": min(builds), "kernel": kernel_s, "run": engine_s}


def main():
    tenth, whole = seconds(2, 3), seconds(20, 2)
    ratios = {part: whole[part] / tenth[part] for part in whole}
    ratios["both"] = (whole["build"] + whole["run"]) / (tenth["build"] + tenth["run"])
    report(
        {f"{part}_s": value for part, value in whole.items()}
        | {f"{part}_ratio": value for part, value in ratios.items()},
        {f"building and running take {ratios['both']:.1f} times what a tenth does (at most 12)": ratios["both"] <= 12},
    )


if __name__ == "__main__":
    main()
