"""Chooses the path that SUMO gets for each train.

Rules:
- A path reaches up to the next switch. As the train is about to brake for that signal, it asks for the route beyond.
- At a fork, a train takes the first route that is permitted and that `switches.py` and `loops.py` give it.
- A train brakes for a signal that it may not pass. A route that is barred is taken back, if the train can still stop.
- A train asks for no route beyond a stop on a station track until it is about to leave.
"""

import math

from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.settings import RouteMode
from otbridge.model.validate import stays_on_track
from otbridge.simulator.sumo import loops, switches, timetable
from otbridge.simulator.sumo.network import Edge, Passage
from otbridge.simulator.sumo.train import STOPPING_GAP_M, Railway, Step, Train

LEAD_STEPS = 4
"""A signal is near from this many time steps before the train would have to brake for it, and `NEAR_M` before that."""
NEAR_M = 50.0


def reach_m(train: Train, step_s: float) -> float:
    """Within this distance, a signal or a restriction is near."""
    return train.speed_ms * (train.speed_ms / (2 * train.braking_ms2) + LEAD_STEPS * step_s) + NEAR_M


def _is_open(railway: Railway, train: Train, use: RouteUse, before: RouteUse | None) -> bool:
    """A closure keeps trains from entering, but lets those inside go on. A diversion is open only while it lasts."""
    model, closed = railway.model, railway.closed
    diverts = model.routes[use.route].diversion_for
    if diverts is not None and diverts not in closed:
        return False
    if not use.next and (following := railway.next_train(train)) and stays_on_track(train.graph, following.graph):
        return start_from(following, train.graph.final_track(use)) is not None
    if closed.isdisjoint(model.sections_by_route[use.route]):
        return True
    return before is not None and not closed.isdisjoint(model.sections_by_route[before.route])


def may_take(railway: Railway, train: Train, use: RouteUse, before: RouteUse | None) -> bool:
    is_permitted = railway.model.simulation.route_mode is RouteMode.AUTOMATIC or use in train.permitted
    return is_permitted and _is_open(railway, train, use, before)


def start_from(train: Train, track: str | None) -> RouteUse | None:
    """The train's best first route use from this section."""
    return next((use for use in train.graph.first_route_uses if track and train.graph.platform(use) == track), None)


def is_about_to_leave(railway: Railway, train: Train) -> bool:
    """SUMO needs a time step to clear a signal for a train that has just got its path."""
    return timetable.leaving_time(train) <= railway.time + 2 * railway.step_s


def _waits_at_stop_in(railway: Railway, train: Train, step: Step | None) -> bool:
    """Whether the train is to stop on a station track in this step, or stands at a stop and is not about to leave."""
    if train.at_stop and not is_about_to_leave(railway, train):
        return True
    ahead = (call for call in train.calls[train.next_call :] if call.stops and call.arrived_at == math.inf)
    return step is not None and any(
        step.use in call.waypoint.points and call.waypoint.points[step.use].track for call in ahead
    )


def _before(train: Train, number: int) -> RouteUse | None:
    return train.steps[number - 1].use if number else None


def _take_back(railway: Railway, train: Train) -> None:
    """Cut the path at the first switch that the train may no longer pass, and before which it can still stop."""
    stopping_m = train.position_m + train.braking_m(railway.step_s) - STOPPING_GAP_M
    for number in range(train.entered_step + 1, train.given):
        step, is_start = train.steps[number], number == train.first_step
        has_switch = step.use.route in railway.network.switch_routes
        if not (train.at_stop if is_start else has_switch and step.start_m >= stopping_m):
            continue
        is_kept = _waits_at_stop_in(railway, train, train.steps[number - 1] if number else None)
        if is_kept or not may_take(railway, train, step.use, _before(train, number)):
            train.given = number
            del train.steps[number + 1 if is_start else number :]
            return


def obstacle(railway: Railway, train: Train, use: RouteUse) -> Train | None:
    """A train that keeps this train from being given the route use."""
    return switches.obstacle(railway, train, use) or loops.obstacle(railway, train, use)


def _ask(railway: Railway, train: Train, choices: list[RouteUse], before: RouteUse | None) -> RouteUse | None:
    """The first of these route uses that the train is given now."""
    permitted = [use for use in choices if may_take(railway, train, use, before)]
    train.is_barred = not permitted
    if not permitted:
        train.waits_for = None
        return None
    train.waits_for = switches.train_ahead(railway, train) if train.given > train.first_step else None
    if train.waits_for is None:
        for use in permitted:
            other = obstacle(railway, train, use)
            if other is None:
                train.asked_at, train.waits_for = math.inf, None
                return use
            train.waits_for = train.waits_for or other
    train.asked_at, train.route_at_time = min(train.asked_at, railway.time), railway.time
    return None


def _start(railway: Railway, train: Train) -> None:
    """For a train at its origin, or one that has changed ends: ask for a route from the track on which it stands."""
    present, before, passages = (
        train.steps[train.first_step],
        _before(train, train.first_step),
        railway.network.passages,
    )
    starts = before.next if before else train.graph.first_route_uses
    own = [use for use in starts if _standing_place(passages[use]) == _standing_place(present.passage)]
    if use := _ask(railway, train, own, before):
        train.steps[train.first_step] = Step(use, passages[use], present.start_m)
        train.given += 1


def _standing_place(passage: Passage) -> tuple[Edge, float]:
    return passage.platform or passage.edges[0], passage.start_m


def _extend(railway: Railway, train: Train) -> None:
    """Add steps up to the first switch that is not near, or that the train is not given."""
    near_m = train.position_m + reach_m(train, railway.step_s)
    number = max(train.head_step, train.first_step)
    while (last := train.steps[number]).use.next and not last.use.turn:
        number += 1
        is_near = last.end_m <= near_m
        if not is_near:
            train.route_at_m = min(train.route_at_m, last.end_m)
        if number == len(train.steps):
            use: RouteUse | None = last.use.next[0]
            if len(last.use.next) > 1 or last.use.next[0].route in railway.network.switch_routes:
                asks = is_near and train.authority_m == math.inf and not _waits_at_stop_in(railway, train, last)
                use = _ask(railway, train, list(last.use.next), last.use) if asks else None
            if use is None:
                train.authority_m = min(train.authority_m, last.end_m)
                return
            train.steps.append(Step(use, railway.network.passages[use], last.end_m))
            train.given += 1
        can_stop = last.end_m >= train.position_m + train.braking_m(railway.step_s) - STOPPING_GAP_M
        if is_near and can_stop and not may_take(railway, train, train.steps[number].use, last.use):
            train.authority_m, train.is_barred = min(train.authority_m, last.end_m), True


def choose_path(railway: Railway, train: Train) -> None:
    """Set the train's steps and its authority, give SUMO the path, and note when to choose again."""
    train.authority_m = train.route_at_m = train.route_at_time = math.inf
    train.is_barred = False
    _take_back(railway, train)
    if train.given == train.first_step and is_about_to_leave(railway, train):
        _start(railway, train)
    if train.given > train.first_step:
        _extend(railway, train)
    else:
        train.authority_m = train.position_m + STOPPING_GAP_M
    if train.at_stop and not is_about_to_leave(railway, train):
        waits_for_feeder = bool(train.calls[train.next_call].connections)
        ready_at = railway.time if waits_for_feeder else timetable.leaving_time(train) - 2 * railway.step_s
        train.route_at_time = min(train.route_at_time, ready_at)
        train.is_barred = ready_at == math.inf
    _locate_calls(train)
    _send_path(railway, train)


def _send_path(railway: Railway, train: Train) -> None:
    first = train.steps[train.first_step]
    edges = [edge for step in train.steps[train.first_step : train.given] for edge in step.passage.edges]
    edges = [first.passage.platform, *edges] if first.passage.platform else edges or list(first.passage.edges)
    edges = edges[edges.index(train.edges[0]) :]
    if edges != train.edges:
        vehicle = railway.sumo.vehicle
        vehicle.setRoute(train.vehicle, [edge.id for edge in edges[vehicle.getRouteIndex(train.vehicle) :]])
        train.edges = edges


def _locate_calls(train: Train) -> None:
    starts_m = {step.use: step.start_m for step in train.steps[train.head_step :]}
    for call in train.calls[train.next_call + (1 if train.at_stop else 0) :]:
        on_path = (starts_m[use] + point.offset_m for use, point in call.waypoint.points.items() if use in starts_m)
        call.position_m = next(on_path, math.nan)
