"""The cost of the full deadlock guard, and the policies' gains when routes are asked for at another time.

Usage: python benchmarks/signalling.py [SEEDS] [SINGLE_TRACK.toml ...]
"""

import sys
from pathlib import Path

import numpy as np
from measure import report
from paired import difference, model, runs

from otbridge.simulator.simulation import Simulation

MAIN = "weighted_lateness_min"
GUARD_SEEDS = range(1001, 1201)
POLICIES = [("zdice", "lookahead"), ("zdice", "reschedule")]
REQUESTS = ["routes-asked-earlier", "routes-asked-later"]


def weighted_exit_delays_min(source, guard):
    """By seed; NaN for a run that ends in a deadlock. An early train counts as on time."""
    railway, delays = model(source).changed(route_mode="automatic", deadlock_guard=guard), []
    for seed in GUARD_SEEDS:
        simulation = Simulation(railway, seed, groups=())
        simulation.run()
        trains = simulation.world.trains
        delays.append(np.nan if simulation.deadlock else trains["spec"]["weight"] @ trains["delay_s"].clip(0) / 60)
    return np.array(delays)


def guard_targets(source):
    name = Path(source).stem
    full, direction, none = (weighted_exit_delays_min(source, guard) for guard in ("full", "direction", "none"))
    deadlocks = [int(np.isnan(each).sum()) for each in (full, direction, none)]
    print(name, "deadlocks with full, direction and none:", deadlocks, f"; full {np.nanmean(full):.1f} min", flush=True)
    targets = {f"{name}: {deadlocks[0]} deadlocks with the full guard": not deadlocks[0]}
    if (both := ~np.isnan(full + direction)).any():
        ratio = full[both].mean() / direction[both].mean()
        targets[f"{name}: full costs {ratio:.3f} times direction on {both.sum()} runs (at most 1.15)"] = ratio <= 1.15
    return targets


def request_targets(scenario, policy, seeds):
    def gain(quirks):
        return difference(
            runs(scenario, policy, seeds, quirks=quirks), runs(scenario, "none", seeds, quirks=quirks), MAIN
        )

    usual, targets = gain(""), {}
    print(scenario, policy, usual.text(), flush=True)
    for quirks in (f"{quirk},{besides}" for besides in ("", "no-route-reserved") for quirk in REQUESTS):
        own = gain(quirks)
        text = f"{scenario}, {policy}, {quirks.strip(',')}: {own.text()}, {own.mean / usual.mean:.0%} of the gain"
        print(text, flush=True)
        targets[text] = own.mean <= 2 / 3 * usual.mean
    return targets


def main(seeds="40", *models):
    targets = {}
    for source in ("branch", *models):
        targets |= guard_targets(source)
    for scenario, policy in POLICIES:
        targets |= request_targets(scenario, policy, int(seeds))
    report({}, targets)


if __name__ == "__main__":
    main(*sys.argv[1:])
