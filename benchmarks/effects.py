"""The tables of docs/effects.md: each bundled policy against no policy, on our simulator and on SUMO.

Usage: python benchmarks/effects.py [CROWDED_SINGLE_LINE.toml] [POLICY ...]

It needs the extra `sumo`, and takes about an hour on two cores. Policies' names choose some of the rows.
"""

import sys
from pathlib import Path

from measure import report
from paired import difference, knock_on_min, runs

LATENESS, INCREMENT = "weighted_lateness_min", "weighted_delay_increment_min"
AIMS = {
    "reschedule": LATENESS,
    "lookahead": LATENESS,
    "overtake": INCREMENT,
    "closure": INCREMENT,
    "approach": INCREMENT,
}
"""The policies that aim at delay, each with its metric."""
FURTHER_METRICS = {
    "coast": "energy_kwh",
    "eco-drive": "energy_kwh",
    "connections": "connections_broken",
    "closure": "delay_increment_min",
    "overtake": "delay_increment_min",
    "approach": "energy_kwh",
}
SINGLE_TRACK = ("crowded", "branch", "napajedla")
"""There, `reschedule` is also measured with the guard `direction`."""
ROWS = [
    ("reschedule", "crowded branch napajedla line270 zdice terminus junction pardubice", 100),
    ("reschedule:objective=exit-delay", "pardubice", 100),
    ("overtake", "pardubice", 100),
    ("overtake:rule=eta", "pardubice line270", 100),
    ("closure", "napajedla", 100),
    ("approach", "junction", 100),
    ("lookahead", "junction", 100),
    ("lookahead", "zdice", 50),
    ("coast", "metro branch pardubice", 20),
    ("eco-drive", "metro branch pardubice", 20),
    ("connections", "line270", 30),
    ("closure:method=cycle", "napajedla", 30),
    ("lookahead", "pardubice branch napajedla terminus line270", 30),
    ("reschedule", "metro metro-turnback signalling", 30),
]
BASELINES = {"connections": "connections:rule=never"}


_baselines = {}


def baseline(source, arm, railway, seeds):
    """Kept for later rows, which need no more seeds."""
    key = (source, arm, railway)
    if key not in _baselines or len(_baselines[key]["unfinished"]) < seeds:
        _baselines[key] = runs(source, arm, seeds, railway=railway)
    return _baselines[key]


def measure(arm, name, source, railway, seeds):
    """Prints one row, and returns its targets."""
    policy = arm.partition(":")[0]
    plain, own = (
        baseline(source, BASELINES.get(policy, "none"), railway, seeds),
        runs(source, arm, seeds, railway=railway),
    )
    finished = plain["unfinished"][:seeds] == 0
    cells = []
    for metric in filter(None, (LATENESS, INCREMENT, FURTHER_METRICS.get(policy))):
        if finished.sum() > 1:
            cells.append(
                f"{difference(own, plain, metric).text(signed=True)} of {plain[metric][:seeds][finished].mean():.1f}"
            )
        else:
            cells.append(f"{own[metric][own['unfinished'] == 0].mean():.1f} in all")
    stuck = own["unfinished"].sum()
    worst = max((own[LATENESS] - plain[LATENESS][:seeds])[finished & (own["unfinished"] == 0)], default=0)
    deadlocks = f"{(~finished).sum()} and {stuck:g} of {seeds}"
    print("|", " | ".join([arm, name, railway, *cells, deadlocks, f"worst {worst:+.0f}"]), "|", flush=True)
    aim = INCREMENT if "exit-delay" in arm else AIMS.get(policy)
    targets = {}
    if aim and finished.sum() > 1 and "cycle" not in arm:
        targets[f"{arm} on {name}, {railway}: not clearly worse"] = difference(own, plain, aim).interval[0] <= 0
    if policy == "reschedule":
        targets[f"{arm} on {name}, {railway}: no deadlock"] = not stuck
    return targets


def main(*arguments):
    crowded = next((each for each in arguments if Path(each).suffix), None)
    chosen, targets = [each for each in arguments if each != crowded], {}
    for name, source in (("crowded", crowded), ("branch", "branch")):
        if source:
            print(f"{name}: {knock_on_min(source, 100):.1f} min of the lateness with no policy are knock-on delay")
    for arm, names, seeds in ROWS:
        for name in names.split() if not chosen or arm.partition(":")[0] in chosen else ():
            source = crowded if name == "crowded" else name
            has_guards = name in SINGLE_TRACK and arm == "reschedule"
            for railway in ("full", "direction", "sumo") if has_guards else ("full", "sumo"):
                if source:
                    targets |= measure(arm, name, source, railway, seeds)
    report({}, targets)


if __name__ == "__main__":
    main(*sys.argv[1:])
