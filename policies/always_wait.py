"""A baseline for choosing a station track: none but the planned one will do."""

from otbridge import Control, Group, InputError, Model, Part, Policy, Traffic, Train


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
