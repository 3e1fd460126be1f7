"""Energy and lateness under `eco-drive`: against no policy and `coast`, and together with `reschedule`.

Usage: python benchmarks/eco_drive.py [SEEDS]
"""

import sys

from measure import report
from paired import difference, runs

ARMS = ["coast", "eco-drive", "reschedule", "reschedule+eco-drive"]
METRICS = ["energy_kwh", "weighted_lateness_min", "weighted_delay_increment_min"]


def main(seeds="200"):
    targets = {}
    for scenario in ("metro", "branch", "pardubice"):
        found = {"none": runs(scenario, "none", int(seeds))}
        print(scenario, "none", *(f"{metric} {found['none'][metric].mean():.1f}" for metric in METRICS), flush=True)
        for arm in ARMS:
            found[arm] = own = runs(scenario, arm, int(seeds))
            others = {"eco-drive": ["coast"], "reschedule+eco-drive": ["reschedule"]}.get(arm, [])
            for baseline in ("none", *others):
                figures = (difference(own, found[baseline], metric).text(signed=True) for metric in METRICS)
                print(scenario, arm, "against", baseline, *figures, sep="; ", flush=True)
            stuck, alarms = own["unfinished"].sum(), own["alarms"].sum()
            text = f"{stuck:g} stuck runs, {alarms:g} false alarms, {own['orders_a_leg'].mean():.1f} commands a leg"
            targets[f"{scenario}, {arm}: {text}"] = not stuck and not alarms
            print(text, flush=True)
    report({}, targets)


if __name__ == "__main__":
    main(*sys.argv[1:])
