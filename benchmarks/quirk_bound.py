"""Under no single quirk may a policy that aims at delay strand a train at Pardubice, or cost over 10 minutes a run.

Each policy runs beside no policy, under each quirk and in each route mode. Each quirk runs alone, and again with
`no-route-reserved`, as in the real capture. A case that looks dear gets more seeds.
Usage: python benchmarks/quirk_bound.py [SEEDS]
"""

import sys
from itertools import product
from statistics import fmean

from measure import report

from otbridge import load_model
from otbridge.experiments.backends.workers import LocalPool
from otbridge.experiments.definition import MAIN_METRIC, parse_arm
from otbridge.experiments.replication import Job, model_json
from otbridge.simulator.quirks import OF_THE_WIRE, Quirk

ARMS = ["none", "overtake", "overtake:rule=eta", "approach", "priority-list", "lookahead:replications=3"]
MODES = ["automatic", "allowed", "reserved"]
ALONE = [(quirk,) for quirk in sorted(set(Quirk) - OF_THE_WIRE)]
QUIRKS = ALONE + [(*each, Quirk.NO_ROUTE_RESERVED) for each in ALONE if Quirk.NO_ROUTE_RESERVED not in each]
BOUND_MIN = 10
CLOSER_LOOK_ABOVE_MIN, CLOSER_LOOK_SEEDS = 5, 20


def changes(pool, model, quirks, arms, seeds):
    """For each arm but the first: its mean cost in minutes against the first, and how many runs lose a train."""
    seeds = range(1001, 1001 + seeds)
    jobs = (Job(n, seed, model, parse_arm(arm), 5.0, None, quirks) for n, arm in enumerate(arms) for seed in seeds)
    metrics = {(arms[each.arm], each.seed): each.metrics for each in pool.run(jobs)}
    pairs = {arm: [(metrics[arm, seed], metrics[arms[0], seed]) for seed in seeds] for arm in arms[1:]}
    return {
        arm: (
            fmean(own[MAIN_METRIC] - plain[MAIN_METRIC] for own, plain in runs),
            sum(own["finished_trains"] < plain["finished_trains"] for own, plain in runs),
        )
        for arm, runs in pairs.items()
    }


def main(seeds=3):
    worst, stranding = {}, 0
    with LocalPool() as pool:
        for mode, quirks in product(MODES, QUIRKS):
            model = model_json(load_model("pardubice").changed(route_mode=mode))
            found = changes(pool, model, quirks, ARMS, seeds)
            if dear := [arm for arm, (cost, _) in found.items() if cost > CLOSER_LOOK_ABOVE_MIN]:
                found |= changes(pool, model, quirks, ["none", *dear], CLOSER_LOOK_SEEDS)
            print(mode, *quirks, *(f"{arm} {cost:+.1f} ({lost})" for arm, (cost, lost) in found.items()), flush=True)
            for arm, (cost, lost) in found.items():
                worst[arm], stranding = max(worst.get(arm, cost), cost), stranding + lost
    targets = {
        f"{arm}: at worst {cost:+.1f} min (target {BOUND_MIN})": cost <= BOUND_MIN for arm, cost in worst.items()
    }
    report(worst, targets | {f"{stranding} runs strand a train": not stranding})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
