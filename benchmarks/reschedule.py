"""`reschedule` against no policy and its rivals; with its model 5 % off, each way by turns; and with no guard.

Usage: python benchmarks/reschedule.py [SEEDS] [SINGLE_TRACK.toml ...]
"""

import sys
from pathlib import Path

from measure import report
from paired import difference, runs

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
    off = runs(source, "reschedule", seeds, factor=(0.95, 1.05))
    off_gain, stuck = difference(off, plain, MAIN), off["unfinished"].sum()
    print(name, "5 % off", off_gain.text(), "against exact", difference(off, own, MAIN).text(), flush=True)
    targets[f"{name}, 5 % off: {off_gain.text()}, with {stuck:g} stuck runs"] = off_gain.interval[1] < 0 and not stuck
    return targets


def main(seeds="200", *models):
    targets = {}
    for source, rivals in (dict.fromkeys(models, ("lookahead",)) | RIVALS).items():
        targets |= targets_on(source, rivals, int(seeds))
    plain, own = (
        runs("branch", arm, int(seeds), quirks="no-deadlock-guard")["unfinished"].sum()
        for arm in ("none", "reschedule")
    )
    targets[f"with no guard, {plain:g} runs of branch deadlock with no policy, and {own:g} with it"] = plain and not own
    report({}, targets)


if __name__ == "__main__":
    main(*sys.argv[1:])
