"""Keeps policies from stopping or slowing a train where that train would then stall on a gradient."""

from otbridge.engine.intents import Hold, Intent, RouteBar, SpeedCap, TrackChoice
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.stalling import Climbing, Stall


def why_it_would_stall(traffic: Traffic, intent: Intent) -> str | None:
    """None if the intent is harmless. A vital intent always is, since the alternative is a deadlock."""
    course = traffic.model.course_by_id.get(intent.train or "")
    if course is None or (climbing := traffic.climbing(course)).starts_anywhere or getattr(intent, "is_vital", False):
        return None
    train = traffic.train(course.id) or traffic.new_train(course.id, traffic.time)
    place, stall = _stall_under(intent, train, climbing)
    return None if stall is None else f"{train.id} is not {place}, since it would stall: {stall}."


def _stall_under(intent: Intent, train: Train, climbing: Climbing) -> tuple[str, Stall | None]:
    if isinstance(intent, Hold) and (waypoint := train.waypoint(intent.call)):
        return f"held at {intent.station}", climbing.stall_from(waypoint)
    if isinstance(intent, TrackChoice) and (waypoint := train.waypoint(intent.call)):
        stalls = map(climbing.stall_before, waypoint.points)  # it may have to wait for that track
        return f"given a track at {intent.station}", next(filter(None, stalls), None)
    if isinstance(intent, RouteBar):
        stalls = map(climbing.stall_before, filter(None, map(train.route_use_of, intent.routes)))
        return f"kept from route {intent.routes[0]}", next(filter(None, stalls), None)
    if isinstance(intent, SpeedCap) and train.route_use is not None:
        speed_kmh = min(train.speed_kmh or 0.0, intent.speed_kmh) if train.speed_kmh is not None else intent.speed_kmh
        # A cap of zero stops the train, which must then be able to start again.
        stall = climbing.stall_after(train.route_use, train.offset_m, speed_kmh, intent.speed_kmh or float("inf"))
        return "slowed", stall
    return "", None
