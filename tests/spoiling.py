"""A railway and a model of it that is wrong in one way, and what a run on the two should show."""

import logging
import random
from typing import NamedTuple

from pairings import timetabled_network, with_parameters

from otbridge import Model
from otbridge.api import make_engine
from otbridge.model.files.toml import model_tables
from otbridge.simulator.in_process import run_in_process


class Spoiled(NamedTuple):
    railway: Model
    model: Model
    kinds: set[str]
    """A run must name one of these kinds of difference, if it meets the subject."""
    subject: str


def with_times_moved(model, seconds, trains=None):
    moved = (each.shifted(each.id, seconds) if trains is None or each.id in trains else each for each in model.courses)
    start = max(model.start_time + min(seconds, 0), 0) if trains is None else model.start_time
    return model.changed(courses=list(moved), start=start)


def without_course(model, name):
    pairs = [each for each in model.turnround_after.values() if name not in (each.arriving, each.leaving)]
    return model.changed(
        courses=[each for each in model.courses if each.id != name],
        rotations=[{"courses": [each.arriving, each.leaving], "turnround_s": each.least_s} for each in pairs],
        halts=[each for each in model.halts if each.train != name],
        policies={key: values for key, values in model.policies.items() if name not in str(values)},
    )


def with_id_renamed(model, old, new):
    def renamed(value):
        if isinstance(value, dict):
            return {renamed(key): renamed(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [renamed(item) for item in value]
        return new if value == old else value

    return Model.model_validate(renamed(model_tables(model)))


def _shift(model, rng):
    seconds = rng.choice([-1800, -600, -90, 90, 600, 1800])
    return Spoiled(model, with_times_moved(model, seconds), {"planned-times"}, "")


def _shift_one(model, rng):
    alone = [each for each in model.courses if not model.previous_course(each) and not model.next_course(each)]
    if not alone:  # in the reserved route mode, nothing shows when a train that takes over a vehicle is to start
        return _shift(model, rng)
    name = rng.choice(alone).id
    return Spoiled(model, with_times_moved(model, rng.choice([120, 600, 7200]), {name}), {"planned-times"}, name)


def _rename_station(model, rng):
    station = rng.choice(rng.choice(model.courses).timetable).station
    return Spoiled(model, with_id_renamed(model, station, "OLD"), {"stations"}, station)


def _rename_route(model, rng):
    route = rng.choice(model.route_graph(rng.choice(model.courses)).main)
    return Spoiled(model, with_id_renamed(model, route, "OLD"), {"routes", "refused-routes"}, route)


def _drop(model, rng):
    """The model lacks a train."""
    name = rng.choice(model.courses).id
    return Spoiled(model, without_course(model, name), {"extra-trains"}, name)


def _add(model, rng):
    """The model has a train twice, and the railway once."""
    course = rng.choice(model.courses)
    twin = course.shifted("Ghost", rng.randrange(60, 600))
    return Spoiled(model, model.changed(courses=[*model.courses, twin]), {"missing-trains"}, "Ghost")


def _cancel(model, rng):
    name = rng.choice(model.courses).id
    return Spoiled(without_course(model, name).changed(start=model.start_time), model, {"missing-trains"}, name)


def _delay_by_hours(model, rng):
    name = rng.choice([each for each in model.courses if not model.previous_course(each)]).id
    late_s = 3600 * rng.choice([2.5, 3])
    courses = [each.changed(entry_delay_s=late_s) if each.id == name else each for each in model.courses]
    return Spoiled(model.changed(courses=courses), model, {"missing-trains"}, name)


SPOILS = {
    "shift": _shift,
    "shift one": _shift_one,
    "rename station": _rename_station,
    "rename route": _rename_route,
    "drop": _drop,
    "add": _add,
    "cancel": _cancel,
    "delay by hours": _delay_by_hours,
}


def run_on(railway, model, policies=(), seed=0, **options):
    logging.disable(logging.CRITICAL)
    try:
        engine = make_engine(model, policies, estimates_energy=False)
        return run_in_process(engine, seed, railway=railway, **options).runs[0]
    finally:
        logging.disable(logging.NOTSET)


def named_kinds(run):
    """By the warnings. One that the run has since disproved, as a missing train does that appears, still counts."""
    words = {
        "start-time": "OpenTrack starts the run",
        "planned-times": "OpenTrack plans",
        "missing-trains": "is missing",
        "extra-trains": ": Train '",
        "stations": ": Station '",
        "routes": ": Route '",
        "refused-routes": "stands before route",
    }
    return {kind for kind, text in words.items() if any(text in warning for warning in run.warnings)}


def stranded(run, plain):
    """The trains that finish with no policy, and not with one."""
    return {each.train for each in plain.trains if each.finished} - {each.train for each in run.trains if each.finished}


def faults(spoil, policy, route_mode, seed):
    """What goes wrong when the policy runs on a random network whose model is spoiled in this way."""
    railway, model, kinds, subject = SPOILS[spoil](timetabled_network(seed, route_mode), random.Random(seed))
    plain, seen = run_on(railway, model, seed=seed), []
    run = run_on(railway, model, with_parameters(policy, model), seed, observers=[seen.append])
    found = [f"{name} failed: {error}" for name, error in run.failed_policies.items()]
    if "refused-routes" not in named_kinds(run) & kinds:  # nobody can know which trains will need such a route
        found += [f"{name} is stranded" for name in sorted(stranded(run, plain))]
    if spoil != "rename route" and plain.metrics["stuck_trains"]:
        found.append("a train is stuck with no policy")
    if _can_matter(spoil, subject, model, run, seen) and not kinds & named_kinds(run):
        found.append(f"{subject or 'the shift'} is not named")
    return found + [f"{kind} is named wrongly" for kind in named_kinds(run) - kinds - _ALSO_TRUE.get(spoil, set())]


_ALSO_TRUE = {"shift": {"start-time"}, "shift one": {"start-time"}, "drop": {"start-time", "missing-trains"}}
"""A train that waits for the vehicle of a dropped course is later than the model can explain."""


def _can_matter(spoil, subject, model, run, events):
    if spoil == "rename route":
        return run.metrics["stuck_trains"] or any(getattr(each, "route_id", None) == subject for each in events)
    if spoil in ("add", "cancel"):
        return model.course_by_id[subject].start + 900 <= run.end
    return True
