"""No train may get stuck on a railway with reversals and rotations.

Each bundled policy runs on three such scenarios over 200 seeds. Then random networks run with no policy.
Usage: python benchmarks/shapes.py [SEEDS [NETWORKS]]
"""

import random
import sys
from pathlib import Path

from measure import report

from otbridge import load_model
from otbridge.engine.policy.loading import installed_policies
from otbridge.experiments.backends.workers import LocalPool
from otbridge.experiments.definition import parse_arm
from otbridge.experiments.replication import Job, model_json
from otbridge.simulator.simulation import Simulation

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from networks import random_network

SCENARIOS = ["branch", "terminus", "metro-turnback"]
SETTINGS = {"lookahead": ":replications=2"}


def runs_with_lost_trains(pool, scenario, policy, seeds):
    model = load_model(scenario)
    arm, text = parse_arm(policy + SETTINGS.get(policy, "")), model_json(model)
    results = pool.run(Job(0, seed, text, arm, 5.0) for seed in range(1001, 1001 + seeds))
    return [each.seed for each in results if each.metrics.get("finished_trains") != len(model.courses)]


def is_deadlocked(seed):
    simulation = Simulation(random_network(random.Random(seed)), seed, ())
    simulation.run()
    return bool(simulation.deadlock)


def main(seeds=200, networks=400):
    found = {}
    with LocalPool() as pool:
        for scenario in SCENARIOS:
            for policy in installed_policies():
                found[f"{scenario}, {policy}"] = lost = runs_with_lost_trains(pool, scenario, policy, seeds)
                print(scenario, policy, lost, flush=True)
    found["random networks"] = [seed for seed in range(600, 600 + networks) if is_deadlocked(seed)]
    report(
        {name: len(seeds) for name, seeds in found.items()},
        {f"{name}: {len(seeds)} runs with stuck trains {seeds}": not seeds for name, seeds in found.items()},
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
