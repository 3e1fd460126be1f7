"""With an exact model and no quirk, no run may raise an alarm: each scenario with its policies, over 200 seeds.

The seeds take turns among the three route modes. Usage: python benchmarks/false_alarms.py [SEEDS]
"""

import sys

from measure import report

from otbridge import load_model
from otbridge.experiments.backends.workers import LocalPool
from otbridge.experiments.definition import parse_arm
from otbridge.experiments.replication import Job, model_json

ARMS = {
    "pardubice": ["overtake", "overtake:rule=eta+connections+coast"],
    "junction": ["approach+speed-limit", "eco-drive"],
    "metro": ["coast+depart"],
    "line270": ["connections"],
    "napajedla": ["closure"],
    "branch": ["overtake+closure+coast", "reschedule"],
    "terminus": ["connections+depart"],
    "zdice": ["lookahead:replications=1,horizon_s=600"],
}
MODES = ["automatic", "allowed", "reserved"]


def main(seeds=200):
    alarms = {}
    with LocalPool() as pool:
        for scenario, arms in ARMS.items():
            models = [model_json(load_model(scenario).changed(route_mode=mode)) for mode in MODES]
            for arm in arms:
                jobs = (Job(0, seed, models[seed % 3], parse_arm(arm), 5.0) for seed in range(1001, 1001 + seeds))
                alarms[f"{scenario}, {arm}"] = [
                    (result.seed, result.note, refuted)
                    for result in pool.run(jobs)
                    if (refuted := [told for outcome, told in result.assumptions.values() if outcome == "refuted"])
                    or result.note
                ]
    for name, found in alarms.items():
        for alarm in found:
            print(name, *alarm)
    report(
        {name: len(found) for name, found in alarms.items()},
        {f"{name}: {len(found)} of {seeds} runs raise an alarm": not found for name, found in alarms.items()},
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
