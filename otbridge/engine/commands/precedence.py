"""Precedences: "this train before that one, here".

A precedence is a hold or a bar on the second train. It ends when the first train has reserved its *clearing point*: the
last route use that the two trains share there, given as a position along the first train's course.
"""

from collections.abc import Sequence

from otbridge.engine.commands.routing import other_tracks
from otbridge.engine.intents import Hold, Intent, Intents, RouteBar, TrackChoice
from otbridge.engine.state.route_queries import sections_of_route
from otbridge.engine.state.traffic import GIVEN_UP_AFTER_S, Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse

NEAR_M = 1.0


def furthest_route_use(traffic: Traffic, train: Train, *, for_sure: bool = False) -> RouteUse | None:
    """The last route use that the train has reserved. With `for_sure`, an inferred reservation does not count."""
    if for_sure and train in traffic.inferred:
        return train.route_use
    return train.route_use_of(train.last_route or "")


def route_uses_to_come(traffic: Traffic, name: str) -> Sequence[RouteUse]:
    """The route uses that the train, running or still to come, has not reserved and could take."""
    train, course = traffic.trains.get(name), traffic.model.course_by_id.get(name)
    if course is None or (train is None and not traffic.is_to_come(course)):
        return ()
    last = furthest_route_use(traffic, train, for_sure=True) if train else None
    route_graph = traffic.model.route_graph(course)
    if last is None:
        return route_graph.route_uses
    later = route_graph.route_uses[last.number :]
    return [use for use in later if route_graph.decision_point_m(use) > last.nominal_m + NEAR_M]


def clearing_point_for(traffic: Traffic, first: str, routes: Sequence[str]) -> float | None:
    """How far the first train must have reserved to be ahead on these routes. None if it is ahead already."""
    wanted = {section for route in routes for section in sections_of_route(traffic, route)}
    sharing: set[RouteUse] = set()
    for route_use in route_uses_to_come(traffic, first):
        goes_on = not sharing or any(each in sharing and not each.turn for each in route_use.before)
        if goes_on and not wanted.isdisjoint(sections_of_route(traffic, route_use.route)):
            sharing.add(route_use)
    return max((_decision_point_m(traffic, first, route_use) for route_use in sharing), default=None)


def clearing_point_at(traffic: Traffic, first: str, route: str) -> float | None:
    """The clearing point at the first train's next use of one of its own routes."""
    for use in route_uses_to_come(traffic, first):
        if use.route == route:
            return _decision_point_m(traffic, first, use)
    return None


def _decision_point_m(traffic: Traffic, name: str, route_use: RouteUse) -> float:
    return traffic.model.route_graph(traffic.model.course_by_id[name]).decision_point_m(route_use)


def is_past(traffic: Traffic, name: str, clearing_point_m: float) -> bool:
    train = traffic.trains.get(name)
    if train is None:
        course = traffic.model.course_by_id.get(name)
        return course is None or not traffic.is_to_come(course)
    last = furthest_route_use(traffic, train, for_sure=True)
    return last is not None and last.nominal_m >= clearing_point_m - NEAR_M


def why_not_coming(traffic: Traffic, name: str) -> str | None:
    """None unless it is known that nobody should wait for this train."""
    if name in traffic.trains:
        return None
    if name in traffic.plan_changes.cancelled:
        return "is cancelled"
    course = traffic.model.course_by_id.get(name)
    if course is None or name in traffic.latest or traffic.is_to_come(course) or traffic.began_before_we_came(course):
        return None
    return f"is {GIVEN_UP_AFTER_S / 60:g} minutes overdue" if traffic.model.runs(course) else "is not in this run"


def end_precedences(traffic: Traffic, intents: Intents) -> list[str]:
    """Withdraw the precedences that are fulfilled. Returns the policies whose precedences have ended."""
    policies = []
    for precedence in list(intents.precedences):
        if precedence.active and is_past(traffic, precedence.waits_for or "", precedence.clearing_point_m or 0.0):
            first = precedence.waits_for or ""
            how = "has gone ahead" if first in traffic.trains else (why_not_coming(traffic, first) or "is gone")
            intents.withdraw(precedence, traffic.time, f"{first} {how}")
        if not precedence.active:
            del intents.precedences[precedence]
            policies.append(precedence.policy)
    return policies


def route_uses_kept_from(train: Train, intent: Intent) -> list[RouteUse]:
    """The train's next uses of the routes that a hold, a bar or a choice of track denies it."""
    if isinstance(intent, Hold):
        return train.exits(intent.call)
    if isinstance(intent, TrackChoice):
        return other_tracks(train, intent.call, intent.track)
    if isinstance(intent, RouteBar):
        return list(filter(None, map(train.route_use_of, intent.routes)))
    return []
