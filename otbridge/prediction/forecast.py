"""Builds a shadow simulation from the traffic picture, and so from nothing that OTD has not revealed."""

from collections.abc import Collection

from otbridge.engine.state.route_queries import inherited_track
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.railway import Model
from otbridge.prediction.shadow_intents import apply_intents
from otbridge.simulator.shadow import Placement, Shadow, SignalWait


class Forecast:
    """A simulation from the traffic picture, with no further delays. It heeds other policies' intents."""

    def __init__(self, traffic: Traffic, horizon_s: float) -> None:
        waits = shadow_of(traffic).signal_waits(traffic.time + horizon_s)
        # The shadow releases routes as the model says, but events may have shown that a release takes no time.
        earlier_s = traffic.model.simulation.route_release_s if traffic.releases_at_once else 0.0
        self.signal_waits: list[SignalWait] = [wait._replace(clears=wait.clears - earlier_s) for wait in waits]
        """Each wait for a route that another train has, in the order in which they end."""

    @staticmethod
    def prepare(model: Model) -> None:
        """For a policy's `prepare`: refuses a model that cannot be simulated, and loads the compiled code."""
        Shadow.starting_at(model, model.start_time).load_kernel()


def shadow_of(traffic: Traffic, only: Collection[str] | None = None) -> Shadow:
    """The run from now on with no further delays and automatic routes, under the other policies' intents.

    An overdue train enters when the picture expects it. With `only`, the other courses do not run.
    """
    shadow = Shadow.starting_at(traffic.model, traffic.time)
    shadow.time_routes(request_s=traffic.route_request_s, setting_s=traffic.route_setting_s)
    indices = shadow.indices
    if only is not None:
        shadow.leave_out([index for name, index in indices.items() if name not in only])
        indices = {name: indices[name] for name in only if name in indices}
    # A vehicle that waits to start takes only as much track as the running trains leave.
    for train in sorted(traffic.all_trains, key=lambda train: train.route_use is None):
        if train.id in indices:
            _add_train(shadow, traffic, train)
    _allow_for_absent_trains(shadow, traffic)
    shadow.finish_placing()
    apply_intents(shadow, traffic, traffic.others_intents())
    return shadow


def _allow_for_absent_trains(shadow: Shadow, traffic: Traffic) -> None:
    """Take out the trains that are not to come, and put off those that are overdue."""
    cancelled = (shadow.indices[name] for name in traffic.plan_changes.cancelled if name in shadow.indices)
    for index in {*shadow.pending_past_due(), *(index for index in cancelled if shadow.train(index).is_pending)}:
        course = traffic.model.courses[index]
        if not traffic.is_to_come(course):
            shadow.leave_out([index])
        elif further_s := traffic.further_delay_s(course):
            shadow.expect_in(index, further_s)


def _add_train(shadow: Shadow, traffic: Traffic, train: Train) -> None:
    index = shadow.indices[train.id]
    shadow.note_seen(index, train.delay_s, train.entry_delay_s or 0.0)
    if train.deleted is not None or (train.visits and train.route_use is None):
        shadow.leave_out([index])
    else:
        shadow.place_train(index, _placement(traffic, train))


def _placement(traffic: Traffic, train: Train) -> Placement:
    is_at_station = train.station is not None
    is_at_stop = is_at_station or train.route is None
    entries_behind = train.progress if is_at_stop else max(train.progress, 1)
    times = {train.place(visit.call): (visit.reached, visit.left) for visit in train.visits}
    at_calls = (
        [times.get(place, (None, None)) for place in range(entries_behind)],
        is_at_station,
        train.stood_since() if is_at_stop else None,
    )
    if train.route_use is None:
        return Placement(*at_calls, vehicle_ready=train.vehicle_ready, inherited_track=inherited_track(traffic, train))
    path = _held_path(train, train.route_use)
    behind_m = sum(route_use.length_m for route_use in path[: path.index(train.route_use)])
    speed_ms = 0.0 if train.stands else (train.speed_kmh or 0) / 3.6
    return Placement(*at_calls, path, behind_m + traffic.offset_m(train), speed_ms)


def _held_path(train: Train, head: RouteUse) -> list[RouteUse]:
    """The train's route uses, as far as they join up with the one that its head is in."""
    ahead = train.routes_ahead() if head.route in train.routes else train.routes
    onward = [route for route in ahead if route != head.route]
    behind = [route for route in train.routes if route != head.route]
    path = [head]
    while route_use := next((route_use for route_use in path[-1].next if route_use.route in onward), None):
        onward.remove(route_use.route)
        behind.remove(route_use.route)
        path.append(route_use)
    while route_use := next((route_use for route_use in path[0].before if route_use.route in behind), None):
        behind.remove(route_use.route)
        path.insert(0, route_use)
    return path
