"""A baseline for choosing a station track: Diviš's (2020) priority list."""

import math

from otbridge import Control, Event, Group, Part, Policy, Traffic, events


class PriorityList(Policy):
    """Each train takes the first free track of its list. OpenTrack does that by itself, so this only keeps count."""

    name = "priority-list"
    needs_groups = (Group.ROUTE,)
    needs_model = (Part.ROUTES,)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._changes = 0
        control.wake_at(math.inf)

    def on_event(self, event: Event, traffic: Traffic, control: Control) -> None:
        if type(event) is events.RouteEntry and (train := traffic.trains.get(event.train_id)) and train.route_graph:
            route = event.route_id
            for point in (
                traffic.model.routes[route].stations
                if route in train.route_graph.next and route not in train.route_graph.main
                else ()
            ):
                if point.track:
                    self._changes += 1
                    control.note(
                        f"its planned track is not free, so it takes track {point.track}",
                        train=train,
                        station=point.station,
                    )

    def metrics(self, traffic: Traffic) -> dict[str, float | None]:
        return {"track_changes": self._changes}
