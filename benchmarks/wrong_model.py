"""What a policy loses against no policy when its model is wrong in one way. No policy may strand a train.

Each seed spoils another train, station or route, and the seeds take turns among the three route modes. The policies
that save energy arrive less early on purpose, so they are judged by weighted lateness at the exit.
Usage: python benchmarks/wrong_model.py [SEEDS]
"""

import random
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from pathlib import Path
from statistics import fmean

from measure import report

from otbridge import load_model

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from spoiling import SPOILS, Spoiled, named_kinds, run_on, stranded

SCENARIOS = ["pardubice", "branch"]
FOR_DELAY = ["overtake", "overtake:rule=eta", "lookahead", "reschedule", "approach"]
FOR_ENERGY = ["coast", "eco-drive"]
MODES = ["automatic", "allowed", "reserved"]
BOUND_MIN = 10


@cache
def scenario(name, mode):
    return load_model(name).with_route_mode(mode)


def minutes(run, policy):
    if policy in FOR_DELAY:
        return run.metrics["weighted_delay_increment_min"]
    return sum(each.weight * max(each.exit_delay_s or 0, 0) for each in run.trains) / 60


def losses(case):
    """By policy: the loss in weighted minutes, and how many trains it strands."""
    name, spoil, seed = case
    exact = scenario(name, MODES[seed % len(MODES)])
    railway, model, *_ = SPOILS[spoil](exact, random.Random(seed)) if spoil else Spoiled(exact, exact, set(), "")
    plain = run_on(railway, model, seed=seed)
    if "refused-routes" in named_kinds(plain):
        return {}  # trains are stuck whatever a policy does
    runs = {policy: run_on(railway, model, policy, seed) for policy in FOR_DELAY + FOR_ENERGY}
    return {
        policy: (minutes(run, policy) - minutes(plain, policy), len(stranded(run, plain)) + len(run.failed_policies))
        for policy, run in runs.items()
    }


def main(seeds=9):
    worst_means, worst_runs, strandings = {}, {}, 0
    with ProcessPoolExecutor() as pool:
        for name, spoil in product(SCENARIOS, [None, *SPOILS]):
            found = list(filter(None, pool.map(losses, [(name, spoil, 1001 + n) for n in range(seeds)])))
            lost = {policy: [each[policy][0] for each in found] for policy in found[0]}
            strandings += sum(count for each in found for _, count in each.values())
            cells = (f"{policy} {fmean(each):+.1f} ({max(each):+.1f})" for policy, each in lost.items())
            print(name, spoil or "exact", f"[{len(found)}]", *cells, flush=True)
            key = name if spoil else f"{name}, exact"
            worst_means[key] = max([worst_means.get(key, 0), *map(fmean, lost.values())])
            worst_runs[key] = max([worst_runs.get(key, 0), *map(max, lost.values())])
    targets = {
        f"{name}: at worst {worst_means[name]:+.1f} min a run (target {BOUND_MIN})": worst_means[name] <= BOUND_MIN
        for name in SCENARIOS
    }
    figures = worst_means | {f"{key}, worst single run": value for key, value in worst_runs.items()}
    report(figures, targets | {f"{strandings} trains are stranded": not strandings})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
