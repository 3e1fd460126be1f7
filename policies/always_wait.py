"""A baseline for choosing a station track: each train gets only its planned track."""

from pydantic import Field

from otbridge import Call, Control, Group, InputError, Intent, Model, Parameters, Part, Policy, Traffic, Train


class AlwaysWaitParameters(Parameters):
    max_wait_s: float = Field(900, gt=0, description="A train that has stood still for this long takes another track.")


class AlwaysWait(Policy):
    """Each train waits for its planned track, even if another is free."""

    name = "always-wait"
    needs_groups = (Group.TRAIN,)
    needs_model = (Part.ROUTES,)
    Params = AlwaysWaitParameters

    def prepare(self, model: Model) -> None:
        if model.simulation.route_mode == "automatic":
            raise InputError("in the automatic route mode no policy can choose tracks. Add --route-mode allowed.")

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._choices: dict[Train, dict[Call, Intent]] = {}

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        for train in traffic.trains.values():
            if train not in self._choices:
                self._choices[train] = _choose_planned_tracks(train, control)
            elif train.stands:
                self._release_if_deadlocked(train, traffic, control)

    def _release_if_deadlocked(self, train: Train, traffic: Traffic, control: Control) -> None:
        """Let a train that waits for its planned track take another, if the planned track may never become free."""
        choices = self._choices[train]
        call = next((call for call, choice in choices.items() if choice.active and not train.route_at(call)), None)
        if call is None:
            return
        planned_route = next(iter(train.tracks_at(call)), None)
        if planned_route is None or planned_route not in traffic.next_routes(train):
            return
        opposing = traffic.next_opposing(train)
        if opposing and opposing.train in traffic.in_the_way(train, planned_route):
            reason = f"{opposing.train.id} has that track, and cannot leave it past {train.id}"
            control.withdraw(choices[call], reason=reason)
        elif train.halted and traffic.overdue_to_move_s(train) >= self.params.max_wait_s:
            control.withdraw(choices[call], reason=f"it has waited {self.params.max_wait_s:g} s for that track")


def _choose_planned_tracks(train: Train, control: Control) -> dict[Call, Intent]:
    choices = {}
    for call in _calls_with_a_planned_track(train):
        options = train.tracks_at(call)
        planned = next((point.track for point in options.values()), None)
        if planned and len(options) > 1:
            choices[call] = control.use_track(train, call, planned, reason=f"track {planned} is its planned one")
    return choices


def _calls_with_a_planned_track(train: Train) -> list[Call]:
    """The train's calls, and the stations that it passes without an entry in its timetable."""
    if train.course is None or train.route_graph is None:
        return []
    waypoints = train.route_graph.waypoints
    if train.next_course:  # the track at the last station must suit the vehicle's next course too
        waypoints = waypoints[:-1]
    return [
        Call(waypoint.station) if waypoint.entry is None else train.course.call(waypoint.entry)
        for waypoint in waypoints
    ]
