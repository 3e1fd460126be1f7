"""A baseline for choosing a station track: Diviš's (2020) priority list."""

import math

from otbridge import Control, Event, Group, Part, Policy, Traffic, events


class PriorityList(Policy):
    """Each train takes the first free track of its list. OpenTrack does that by itself, so this only keeps count."""

    name = "priority-list"
    needs_groups = (Group.ROUTE,)
    needs_model = (Part.ROUTES,)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._track_changes = 0
        control.wake_at(math.inf)  # it needs no ticks

    def on_event(self, event: Event, traffic: Traffic, control: Control) -> None:
        if type(event) is not events.RouteEntry:
            return
        train = traffic.trains.get(event.train_id)
        if train is None or train.route_graph is None:
            return
        is_alternative = event.route_id in train.route_graph.next and event.route_id not in train.route_graph.main
        if not is_alternative:
            return
        for point in traffic.model.routes[event.route_id].stations:
            if point.track:
                self._track_changes += 1
                reason = f"its planned track is not free, so it takes track {point.track}"
                control.note(reason, train=train, station=point.station)

    def metrics(self, traffic: Traffic) -> dict[str, float | None]:
        return {"track_changes": self._track_changes}
