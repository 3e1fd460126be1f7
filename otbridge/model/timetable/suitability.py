"""Where a train does not suit the track that it is to use. The model alone shows that, with no simulation."""

from collections.abc import Iterator

from otbridge.model.dynamics import LEAST_BRAKING_MS2
from otbridge.model.paths.profile import sections_behind
from otbridge.model.railway import Model
from otbridge.model.stalling import Climbing
from otbridge.model.timetable.conflicts import TimetableConflict
from otbridge.model.trains import Course, RollingStock
from otbridge.support.errors import some


def unsuitable_trains(model: Model) -> Iterator[TimetableConflict]:
    """Of several courses that have the same train on the same routes, only the first is named."""
    seen = set()
    for course in model.courses:
        stock, route_graph = model.stock_of(course), model.route_graph(course)
        if stock is None or course.start is None or not route_graph.main or (route_graph, stock) in seen:
            continue
        seen.add((route_graph, stock))
        for find in (_too_long_for_its_start, _brakes_too_weak, _distant_signal_too_near):
            if cause := find(model, course, stock):
                yield TimetableConflict(course.start, course.id, None, course.timetable[0].station, cause)


def _too_long_for_its_start(model: Model, course: Course, stock: RollingStock) -> str | None:
    route_graph, station, train_m = model.route_graph(course), course.timetable[0].station, stock.length_m or 0.0
    first = route_graph.first_route_uses[0]
    track = model.network.origin_track(first.route, station)
    track_m = model.track_lengths_m.get((station, track or ""), 0.0)
    if not 0 < track_m < train_m or course.entry_speed_kmh:
        return None
    behind = (model.sections_by_route[each.route][each.number] for each in sections_behind(route_graph, first, train_m))
    blocked = [section for section in behind if section != route_graph.platform(first)]
    effect = f"Until it leaves, its tail blocks {some(blocked)}" if blocked else "The model has no track for its tail"
    return f"it is {train_m:g} m long, but starts on track {track}, which has {track_m:g} m. {effect}"


def _brakes_too_weak(model: Model, course: Course, stock: RollingStock) -> str | None:
    route_graph = model.route_graph(course)
    if model.simulation.mass != "spread" or not any(model.routes[route].gradients for route in route_graph.main):
        return None
    climbing = Climbing(model, course)
    for route_use in route_graph.main_route_uses:
        if not any(gradient < 0 for _, gradient in model.routes[route_use.route].gradients):
            continue
        fall = climbing.steepest_fall([route_use])
        if any(stock.deceleration_ms2(low, fall) <= LEAST_BRAKING_MS2 for low, _, _ in stock.braking_bands):
            return (
                f"its brakes are too weak for a fall of {-fall:.1f} per mille in route {route_use.route}. "
                f"The simulator lets it brake at {LEAST_BRAKING_MS2:g} m/s² there"
            )
    return None


def _distant_signal_too_near(model: Model, course: Course, stock: RollingStock) -> str | None:
    if "lineside" not in model.signalling.kinds:
        return None
    top_kmh, speed_type = model.top_speed_kmh(course) or 0.0, model.speed_type(course)
    for route_use in model.route_graph(course).main_route_uses[1:]:
        signalling, before = model.signalling.of(route_use.route), model.routes[route_use.before[0].route]
        limit_kmh = next((limit for _, limit in reversed(before.limits(speed_type))), top_kmh)
        speed_kmh = min(limit_kmh, top_kmh) * course.performance
        gradient = before.mean_gradient if model.simulation.mass == "spread" else 0.0
        braking_m = stock.braking_distance_m(speed_kmh / 3.6, gradient)
        if signalling.distant_m and braking_m > signalling.approach_m(0.0, speed_kmh / 3.6) + 1:
            return (
                f"it needs {braking_m:.0f} m to stop from {speed_kmh:.0f} km/h, but the distant signal of route "
                f"{route_use.route} stands {signalling.distant_m:.0f} m before its main signal. So it slows down there"
            )
    return None
