"""The two baselines for choosing a station track: Diviš's (2020) priority list, and always waiting."""

from otbridge import Control, Event, Group, InputError, Model, Part, Policy, Traffic, Train, events


class PriorityList(Policy):
    """Each train takes the first free track of its list. OpenTrack does that by itself, so this only keeps count."""

    name = "priority-list"
    needs_groups = (Group.ROUTE,)
    needs_model = (Part.ROUTES,)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._changes = 0

    def on_event(self, event: Event, traffic: Traffic, control: Control) -> None:
        if type(event) is events.RouteEntry and (train := traffic.trains.get(event.train_id)) and train.ways:
            route = event.route_id
            for point in (
                traffic.model.routes[route].stations
                if route in train.ways.next and route not in train.ways.main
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


class AlwaysWait(Policy):
    """Each train waits for its planned track, even if another is free."""

    name = "always-wait"
    needs_groups = (Group.TRAIN,)
    needs_model = (Part.ROUTES,)

    def prepare(self, model: Model) -> None:
        if model.simulation.route_mode == "automatic":
            raise InputError("in the automatic route mode no policy can choose tracks. Add --route-mode allowed.")

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._bound: set[Train] = set()

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        for train in traffic.trains.values():
            if train not in self._bound and train.ways:
                self._bound.add(train)
                for station, options in train.ways.at.items():
                    planned = next(iter(options.values())).track
                    if planned and len(options) > 1:
                        control.use_track(train, station, planned, reason=f"track {planned} is its planned one")
