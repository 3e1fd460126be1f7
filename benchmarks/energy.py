"""`eco-drive` and `coast` in the simulator, against least energies that others have computed; and what planning costs.

    python benchmarks/energy.py OPTIMA.json

The file is not included. It has `trains` (as rolling stock), `paths` (`length_m`, `speeds`, `gradients`) and `cases`
(`train`, `path`, `slack_s`, `energy_kwh`). Each train gets its case's slack over its own flat-out time.
"""

import json
import sys
from itertools import product
from pathlib import Path
from statistics import median

from measure import best_of, report

import otbridge
from otbridge import planning
from otbridge.api import make_engine
from otbridge.model.files.toml import build_model
from otbridge.simulator.in_process import run_in_process

START = 3600.0
ECO, COAST = "eco-drive:reserve_s=0", "coast:reserve_s=0"


def railway(stock, path, running_s):
    route = path | {"from_station": "A", "stations": [{"station": "B", "offset_m": path["length_m"]}]}
    timetable = [{"station": "A", "departure": START}, {"station": "B", "arrival": START + running_s}]
    course = {"id": "T", "rolling_stock": "stock", "timetable": timetable, "appears_before_s": 60}
    tables = {"rolling_stock": {"stock": stock}, "routes": {"A-B": route}, "courses": [course]}
    return build_model(tables | {"simulation": {"mass": "point"}})


def outcome(model, policy, real=None):
    """Energy, lateness, and the commands that were sent for driving."""
    run = run_in_process(make_engine(model, policy), 0, railway=real).runs[0]
    return run.simulator["energy_kwh"], run.trains[0].exit_delay_s, sum(len(each.commands) for each in run.decisions)


def unlike(stock, mass, resistance):
    forces = {key: value * resistance for key, value in stock["resistance_n"].items()}
    return stock | {"mass_t": stock["mass_t"] * mass, "resistance_n": forces}


def planning_s(stock, path, times):
    """For the path laid end to end so many times."""
    lengths_m = [number * path["length_m"] for number in range(times)]
    changes = [
        [(start + at, value) for start in lengths_m for at, value in path[key]] for key in ("speeds", "gradients")
    ]

    def plan():
        driving = planning.Driving(otbridge.RollingStock(**stock), times * path["length_m"], *changes)
        driving.least_energy(1.1 * driving.flat_out().time_s)

    return best_of(5, plan)


def main(source):
    data = json.loads(Path(source).read_text(encoding="utf-8"))
    gaps, lateness, commands, off_late, off_savings = {ECO: [], COAST: []}, {ECO: [], COAST: []}, [], [], []
    for case in (each for each in data["cases"] if each["slack_s"]):
        stock, path = data["trains"][case["train"]], data["paths"][case["path"]]
        running_s = outcome(railway(stock, path, 0), ())[1] + case["slack_s"]
        model, line = railway(stock, path, running_s), f"{case['path']:26} {case['slack_s']:5.0f} s:"
        for policy in gaps:
            energy_kwh, late_s, sent = outcome(model, policy)
            gaps[policy].append(100 * (energy_kwh / case["energy_kwh"] - 1))
            lateness[policy].append(late_s)
            commands += [sent] * (policy == ECO)
            line += f" {policy.split(':')[0]} {gaps[policy][-1]:+5.1f} %, {late_s:+4.1f} s, {sent:2} commands;"
        for factors in product((0.9, 1.1), repeat=2):
            real = railway(unlike(stock, *factors), path, running_s)
            (plain_kwh, plain_s, _), (energy_kwh, late_s, sent) = outcome(model, (), real), outcome(model, ECO, real)
            off_late.append(late_s - max(plain_s, 0))
            off_savings.append(100 * (1 - energy_kwh / plain_kwh))
            line += f" {off_late[-1]:+.0f} s {off_savings[-1]:.0f} % {sent}"
        print(line, f"(exact: {100 * (1 - outcome(model, ECO)[0] / outcome(model, ())[0]):.0f} %)", flush=True)

    name, path = min(data["paths"].items(), key=lambda each: abs(each[1]["length_m"] - 30_000))
    stock = data["trains"][next(case["train"] for case in data["cases"] if case["path"] == name)]
    pardubice = otbridge.load_model("pardubice")
    plain_s = best_of(5, lambda: run_in_process(make_engine(pardubice, (), estimates_energy=False), 1))
    once_s, tenfold_s = planning_s(stock, path, 1), planning_s(stock, path, 10)
    typical, worst, latest = median(gaps[ECO]), max(gaps[ECO]), max(lateness[ECO])
    figures = {"median_percent": typical, "worst_percent": worst, "latest_s": latest, "planning_ms": 1000 * once_s}
    figures |= {"coast_median_percent": median(gaps[COAST]), "coast_worst_percent": max(gaps[COAST])}
    figures |= {"least_saving_off": min(off_savings), "median_saving_off": median(off_savings)}
    report(
        figures,
        {
            f"the median is {typical:+.1f} % from the optima (at most 3)": typical <= 3,
            f"the worst is {worst:+.1f} % (at most 8)": worst <= 8,
            f"the latest is {latest:+.1f} s (at most 2)": latest <= 2,
            f"coast is at most {max(lateness[COAST]):+.1f} s late (at most 2)": max(lateness[COAST]) <= 2,
            f"with the train 10 % off, the latest is {max(off_late):+.1f} s (at most 5)": max(off_late) <= 5,
            f"a leg takes {min(commands)} to {max(commands)} commands (under 20)": max(commands) < 20,
            f"planning {name} takes {once_s / plain_s:.2f} plain runs of pardubice (under 1)": once_s < plain_s,
            f"ten times the length takes {tenfold_s / once_s:.1f} times as long (at most 12)": tenfold_s <= 12 * once_s,
        },
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
