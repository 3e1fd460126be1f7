"""`reschedule` against no policy and its rivals; with its model 5 % off; with no guard; and what it costs.

Usage: python benchmarks/reschedule.py [SEEDS] [SINGLE_TRACK.toml ...]
"""

import sys
import time
from pathlib import Path

from measure import report
from paired import difference, runs

import otbridge

MAIN = "weighted_delay_increment_min"
RIVALS = {
    "branch": ["lookahead"],
    "pardubice": ["overtake:rule=eta", "lookahead"],
    "terminus": ["lookahead"],
    "junction": ["approach"],
    "junction@allowed": ["approach"],
    "zdice": ["lookahead"],
    "napajedla": ["closure"],
    "line270": ["overtake:rule=eta", "lookahead"],
}


def seconds(policy):
    otbridge.simulate("pardubice", policy)
    started = time.process_time()
    for seed in (1001, 1002, 1003):
        otbridge.simulate("pardubice", policy, seed=seed)
    return (time.process_time() - started) / 3


def targets_on(source, rivals, seeds):
    name, plain, own = Path(source).stem, runs(source, "none", seeds), runs(source, "reschedule", seeds)
    gain, stuck = difference(own, plain, MAIN), own["unfinished"].sum()
    costs = {
        metric: difference(own, plain, metric).text() for metric in ("weighted_lateness_min", "delay_increment_min")
    }
    print(name, f"none {plain[MAIN].mean():.1f};", gain.text(), costs, f"worst {max(own[MAIN] - plain[MAIN]):+.0f}")
    targets = {
        f"{name}: {gain.text()} against no policy, with {stuck:g} stuck runs": gain.interval[1] < 0 and not stuck
    }
    for rival in rivals:
        other = runs(source, rival, seeds)
        against = difference(own, other, MAIN)
        print(name, rival, difference(other, plain, MAIN).text(), "against it", against.text(), flush=True)
        targets[f"{name}: {against.text()} against {rival}"] = against.interval[0] <= 0
    for factor in (0.95, 1.05):
        off = runs(source, "reschedule", max(seeds // 8, 2), factor=factor)
        print(name, factor, difference(off, plain, MAIN).text(), "against exact", difference(off, own, MAIN).text())
        targets[f"{name}, model times {factor}: {off['unfinished'].sum():g} stuck runs"] = not off["unfinished"].any()
    return targets


def main(seeds="200", *models):
    own_s, lookahead_s = seconds("reschedule"), seconds("lookahead")
    targets = {f"pardubice takes {own_s:.1f} s, and {lookahead_s:.1f} s with lookahead": own_s <= lookahead_s}
    for source, rivals in (dict.fromkeys(models, ("lookahead",)) | RIVALS).items():
        targets |= targets_on(source, rivals, int(seeds))
    plain, own = (
        runs("branch", arm, int(seeds), quirks="no-deadlock-guard")["unfinished"].sum()
        for arm in ("none", "reschedule")
    )
    targets[f"with no guard, {plain:g} runs of branch deadlock with no policy, and {own:g} with it"] = plain and not own
    report({"seconds": own_s, "lookahead_seconds": lookahead_s}, targets)


if __name__ == "__main__":
    main(*sys.argv[1:])
