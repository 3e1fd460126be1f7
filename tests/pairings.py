"""Two bundled policies at once on a random network, and what went wrong."""

import logging
import random
from collections import Counter
from itertools import pairwise

from networks import random_network
from otbridge_policies.speed_limit import SpeedLimit

from otbridge import Policy, load_model
from otbridge.api import make_engine
from otbridge.simulator.in_process import run_in_process

POLICIES = [
    *("overtake:rule=eta,threshold_s=30", "lookahead:replications=1", "reschedule:replications=1,effort=10000"),
    *("closure", "connections", "depart:headway_s=150", "always-wait", "priority-list"),
    *("approach", "coast", "eco-drive", "speed-limit"),
]
STANDSTILL_S = 180.0
_DELAY = {"probability": 0.5, "mean_s": 100}


class Standstills(Policy):
    """Notes when every train has stood for long although one is due, and all that is ordered has no end time."""

    def on_start(self, traffic, control):
        self.found, self._since = [], traffic.time

    def on_tick(self, traffic, control):
        trains = traffic.trains.values()
        holds = [hold for train in trains for hold in control.holds(train)]
        waits_for_a_time = any(train.station and train.ready_time() > traffic.time for train in trains)
        waits_for_a_newcomer = any(
            getattr(each, "waits_for", None) not in (None, *traffic.trains) for each in traffic.others_intents()
        )
        is_excused = waits_for_a_time or waits_for_a_newcomer or any(hold.until for hold in holds)
        if is_excused or not trains or not traffic.others_intents() or not all(train.stands for train in trains):
            self._since = traffic.time
        self._since = max([self._since, *(train.last_moved for train in trains)])
        if traffic.time - self._since >= STANDSTILL_S:
            self.found.append(f"all stand at {traffic.time:g}")
            self._since = traffic.time


def with_parameters(policy, model):
    between = (pair for each in model.courses for pair in pairwise(entry.station for entry in each.timetable))
    first, second = Counter(between).most_common(1)[0][0]
    route = model.route_graph(model.courses[0]).main[0]
    return {
        "closure": f"closure:between=[{first},{second}]",
        "depart:headway_s=150": f"{policy},station={second}",
        "speed-limit": SpeedLimit(speed_kmh=40, start_route=route, end_route=route, end_offset_m=300),
    }.get(policy, policy)


def timetabled_network(seed, route_mode):
    model = load_model(random_network(random.Random(seed)).changed(route_mode=route_mode, supplement_percent=7))
    return model.changed(
        courses=[each.changed(category="Os") for each in model.courses],
        categories={"Os": {"entry_delay": _DELAY, "dwell_delay": _DELAY | {"cap_s": 60}}},
    )


def troubles(pair, seed):
    logging.disable(logging.CRITICAL)
    modes = ["allowed", "reserved"] + ["automatic"] * ("always-wait" not in pair)
    model = timetabled_network(seed, modes[seed % len(modes)])
    watcher = Standstills()
    try:
        engine = make_engine(model, [*(with_parameters(each, model) for each in pair), watcher], estimates_energy=False)
        run = run_in_process(engine, seed).runs[0]
    finally:
        logging.disable(logging.NOTSET)
    return [
        *run.failed_policies.items(),
        *(f"{each.train} is unfinished" for each in run.trains if not each.finished),
        *watcher.found[:1],
    ]
