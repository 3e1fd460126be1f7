"""SUMO behind OTD: each bundled course alone on both simulators, and what the adapter costs. Needs the extra `sumo`.

The cost is that of `pardubice` with `overtake`, against SUMO alone with the same reads. For that baseline, the run's
calls into libsumo are noted, and then made again with no adapter, engine or policy. The two take turns, and each one's
fastest round counts.
"""

import logging
import time
from itertools import pairwise

import libsumo
from measure import report

import otbridge
from otbridge.model.files.toml import bundled_scenarios
from otbridge.simulator.sumo import library

ROUNDS = 5


def alone(model, course):
    return model.changed(courses=[course], rotations=[], halts=[], policies={})


def running_s(model, engine):
    """Without the dwells, and without waiting for the timetable."""
    visits = otbridge.simulate(model, engine=engine).runs[0].visits
    return sum(later.reached - earlier.left for earlier, later in pairwise(visits))


def worst_difference_percent(name):
    model, seen, worst = otbridge.load_model(name), set(), 0.0
    for course in model.courses:
        kind = (model.route_graph(course), course.rolling_stock, tuple(entry.stops for entry in course.timetable))
        if kind not in seen:
            seen.add(kind)
            ours, theirs = (running_s(alone(model, course), engine) for engine in ("bundled", "sumo"))
            worst = max(worst, 100 * (theirs / ours - 1), key=abs)
    return worst


class Noting:
    """Stands for libsumo or one of its parts, and notes each call."""

    def __init__(self, target, calls):
        self._target, self._calls = target, calls

    def __getattr__(self, name):
        member = getattr(self._target, name)
        if isinstance(member, type):
            return member if issubclass(member, Exception) else Noting(member, self._calls)

        def call(*arguments, **keywords):
            self._calls.append((member, arguments, keywords))
            return member(*arguments, **keywords)

        return call


def seconds(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def cost_ratio():
    model, calls, load = otbridge.load_model("pardubice"), [], library.libsumo

    def bridged():
        return otbridge.simulate(model, "overtake", seed=1, engine="sumo").runs[0]

    def sumo_alone():
        for function, arguments, keywords in calls:
            function(*arguments, **keywords)

    library.libsumo = lambda: Noting(libsumo, calls)
    assert bridged().metrics["overtakings"] > 0
    library.libsumo = load
    rounds = [(seconds(bridged), seconds(sumo_alone)) for _ in range(ROUNDS)]
    bridged_s, alone_s = map(min, zip(*rounds, strict=True))
    print(f"with the adapter and overtake {bridged_s:.2f} s; SUMO alone {alone_s:.2f} s for {len(calls)} calls")
    return bridged_s / alone_s


def main():
    logging.disable(logging.CRITICAL)
    differences, ratio = {name: worst_difference_percent(name) for name in bundled_scenarios()}, cost_ratio()
    targets = {
        f"{name}: a lone train's running time differs by at most {percent:+.2f} % (target 2)": abs(percent) <= 2
        for name, percent in differences.items()
    }
    report(
        differences | {"cost": ratio}, targets | {f"the run costs {ratio:.1f} times SUMO alone (target 5)": ratio <= 5}
    )


if __name__ == "__main__":
    main()
