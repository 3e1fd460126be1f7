"""Paired runs in which the policies' model may differ from the railway, on seeds that were not used for tuning."""

import logging
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np

import otbridge
from otbridge.api import make_engine
from otbridge.experiments.evaluation.statistics import estimate
from otbridge.simulator.engines import Simulator
from otbridge.simulator.in_process import run_in_process
from otbridge.simulator.quirks import parse_quirks

FIRST_SEED = 2001
SCALED = ("max_speed_kmh", "max_effort_kn", "power_kw", "braking_ms2")


@cache
def model(source, factor=1.0):
    """`name@mode` sets the route mode. The factor scales every train's top speed, effort and braking."""
    name, _, mode = source.partition("@")
    loaded = otbridge.load_model(name).with_route_mode(mode) if mode else otbridge.load_model(name)
    stock = {
        name: each.model_dump() | {key: factor * getattr(each, key) for key in SCALED if getattr(each, key)}
        for name, each in loaded.rolling_stock.items()
    }
    return loaded if factor == 1 else loaded.changed(rolling_stock=stock)


@cache
def _railway(source, railway):
    """`railway` is `sumo`, or the deadlock guard of our simulator. The policies are not told which."""
    if railway in (None, "sumo"):
        return model(source), Simulator(railway or Simulator.BUNDLED)
    return model(source).changed(deadlock_guard=railway), Simulator.BUNDLED


def _figures(source, arm, factor, quirks, railway, seed):
    logging.disable(logging.CRITICAL)
    factor = factor[seed % len(factor)] if isinstance(factor, tuple) else factor
    engine = make_engine(model(source, factor), arm.split("+"), estimates_energy=False)
    simulated, simulator = _railway(source, railway)
    run = run_in_process(engine, seed, railway=simulated, quirks=parse_quirks(quirks), simulator=simulator).runs[0]
    orders = sum(len(each.commands) for each in run.decisions if each.policy in ("eco-drive", "coast"))
    return run.metrics | {
        "energy_kwh": run.simulator["energy_kwh"],
        "unfinished": run.metrics["finished_trains"] < run.metrics["trains"] or bool(run.failed_policies),
        "alarms": sum(each.outcome == "refuted" for each in run.assumptions),
        "orders_a_leg": orders / max(sum(each.arrival is not None for each in run.visits), len(run.trains)),
    }


def runs(source, arm, seeds, *, factor=1.0, quirks="", railway=None):
    """Each metric's values, by seed. Several factors take turns."""
    with ProcessPoolExecutor() as pool:
        figures = partial(_figures, source, arm, factor, quirks, railway)
        found = list(pool.map(figures, range(FIRST_SEED, FIRST_SEED + seeds)))
    return {name: np.array([each.get(name) for each in found], float) for name in found[0]}


def difference(arm, baseline, metric):
    """On the pairs in which both runs finished."""
    count = len(arm[metric])
    finished = (arm["unfinished"] == 0) & (baseline["unfinished"][:count] == 0)
    return estimate((arm[metric] - baseline[metric][:count])[finished])


def knock_on_min(source, seeds):
    """The mean weighted lateness with no policy, minus what remains if each vehicle has the railway to itself."""
    logging.disable(logging.CRITICAL)
    whole, vehicles = model(source), []
    for course in whole.courses:
        if whole.previous_course(course) is None:
            vehicles.append([course])
            while following := whole.next_course(vehicles[-1][-1]):
                vehicles[-1].append(following)
    alone = []
    for courses in vehicles:
        rotations = [{"courses": [each.id for each in courses], "turnround_s": whole.turnround_s(courses[-1])}]
        alone.append(whole.changed(courses=courses, rotations=rotations if len(courses) > 1 else [], policies={}))

    def lateness_min(railway, seed):
        return otbridge.simulate(railway, seed=seed).runs[0].metrics["weighted_lateness_min"]

    numbers = range(FIRST_SEED, FIRST_SEED + seeds)
    return np.mean([lateness_min(whole, seed) - sum(lateness_min(each, seed) for each in alone) for seed in numbers])
