"""`reschedule` against no policy and its rivals, on seeds from 1001; with no guard; and what it costs.

Usage: python benchmarks/reschedule.py [SEEDS] [MODEL.toml ...]
"""

import sys
import time
from pathlib import Path

from measure import report

import otbridge

MAIN = "weighted_delay_increment_min"
RIVALS = {
    "pardubice": ["overtake:rule=eta", "lookahead"],
    "zdice": ["lookahead"],
    "napajedla": ["closure"],
    "branch": ["lookahead"],
    "terminus": ["lookahead"],
    "junction": ["approach"],
}


def compared(model, arms, seeds, **options):
    comparison = otbridge.compare(model, arms, replications=seeds, seed=1001, workers=2, **options)
    for metric in (MAIN, "weighted_lateness_min", "delay_increment_min", "stuck_trains"):
        rows = [row for row in comparison.rows() if row["metric"] == metric]
        others = [f"{row['arm']} {row['difference']:+.2f} ± {row['high'] - row['difference']:.2f}" for row in rows[1:]]
        print(
            f"{Path(model).stem:10} {metric:28} {rows[0]['arm']} {rows[0]['mean']:.2f};", "; ".join(others), flush=True
        )
    return comparison


def stuck_runs(comparison, arm):
    return sum(row["stuck_trains"] > 0 for row in comparison.rows("runs") if row["arm"] == arm)


def seconds(policy):
    otbridge.simulate("pardubice", policy)
    started = time.process_time()
    for seed in (1001, 1002, 1003):
        otbridge.simulate("pardubice", policy, seed=seed)
    return (time.process_time() - started) / 3


def main(seeds="200", *models):
    own_s, lookahead_s = seconds("reschedule"), seconds("lookahead")
    targets = {f"pardubice takes {own_s:.1f} s, and {lookahead_s:.1f} s with lookahead": own_s <= lookahead_s}
    unguarded = compared("branch", ["none", "reschedule"], int(seeds), quirks="no-deadlock-guard")
    plain, own = stuck_runs(unguarded, "none"), stuck_runs(unguarded, "reschedule")
    targets[f"with no guard, {plain} runs of branch deadlock with no policy, and {own} with it"] = plain and not own
    for model, rivals in (dict.fromkeys(models, ("lookahead",)) | RIVALS).items():
        comparison = compared(model, ["none", "reschedule", *rivals], int(seeds))
        judgement, stuck = comparison.judgements["reschedule"], stuck_runs(comparison, "reschedule")
        targets[f"{Path(model).stem}: {judgement}, with {stuck} stuck runs"] = judgement == "better"
    report({"seconds": own_s, "lookahead_seconds": lookahead_s}, targets)


if __name__ == "__main__":
    main(*sys.argv[1:])
