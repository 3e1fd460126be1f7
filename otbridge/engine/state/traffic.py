"""The traffic picture of one run, and what a policy can ask of it. `updates.py` keeps the picture up to date.

Forecasts, precedences and policies share one rule for trains that have not appeared:
- A train that a command has removed or deactivated is not to come.
- An overdue train is expected after its category's mean entry delay, since those delays are exponential. Once it is
  overdue by more than that, it is expected to take as long again.
- A train that is 15 minutes overdue is given up. If it appears after all, it is a train like any other.
- A train is not overdue while its vehicle is still to come or under way.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from otbridge.engine.intents import Intent
from otbridge.engine.state import neighbours
from otbridge.engine.state.neighbours import Neighbour
from otbridge.engine.state.plan_changes import PlanChanges
from otbridge.engine.state.planned_times import PlannedTimes
from otbridge.engine.state.request_timing import RequestTiming
from otbridge.engine.state.train import IdCheck, Train
from otbridge.model.calls import At
from otbridge.model.railway import Model
from otbridge.model.signalling.distances import request_distance_m
from otbridge.model.stalling import Climbing
from otbridge.model.timetable.crossings import Crossing, planned_crossings
from otbridge.model.trains import Course

Outlook = Mapping[str, Sequence[tuple[str, float | None, float | None]]]
"""By train: stations, each with the times at which it is reached and left."""
GIVEN_UP_AFTER_S = 900.0
"""Nobody waits for a train that has not appeared this long after its time."""
_LEAST_FURTHER_DELAY_S = 180.0
_EXTRAPOLATE_S = 15.0


class Coverage(NamedTuple):
    """What the source of the events shows of a run."""

    every_train: bool = True
    """False for a part of a log, where a train may have run without being seen."""
    start: bool = True
    """Whether the first event is OpenTrack's start time. Result files do not give that time."""
    commands: bool = True
    """Whether all commands to OpenTrack are seen."""


EVERYTHING = Coverage()


class Traffic:
    """The picture of one run: what its events have revealed so far."""

    def __init__(
        self,
        model: Model,
        time: float,
        *,
        estimates_energy: bool = False,
        joined_late: bool = False,
        coverage: Coverage = EVERYTHING,
    ) -> None:
        self.model: Model = model.as_planned
        """The plan, with OpenTrack's planned times where events show others. It has no `halts` or scripted delays."""
        self.start_time = time
        self.time: float = time
        """The simulation's clock."""
        self.joined_late = joined_late
        """Whether the run was under way before we came."""
        self.shows_every_train = coverage.every_train
        self.shows_its_start = coverage.start and not joined_late
        self.plan_changes = PlanChanges(are_known=coverage.commands)
        self.planned_times = PlannedTimes(self.model, self.plan_changes)
        self.id_check = IdCheck(self.model)
        self.request_timing = RequestTiming(self.model)
        self.last_route_exit: tuple[str, float] | None = None
        self.releases_at_once = False
        """Whether a route has been released in the very moment at which a train left it."""
        self._climbing: dict[str, Climbing] = {}
        self.is_unlike_model = False
        """Set by an event that the model does not explain, until the check of the model has seen that."""
        self.trains: dict[str, Train] = {}
        """The trains that are in the run now, by ID."""
        self.all_trains: list[Train] = []
        """Every train that has appeared, even if it is gone."""
        self.route_holders: dict[str, str] = {}
        """The train that has each reserved or occupied route."""
        self.occupied: dict[str, str] = {}
        """The train on each route, from its head's entry to its tail's exit."""
        self.sees_reservations = self.infers_reservations = False
        self.inferred: dict[Train, list[str]] = {}
        """For each train: the routes whose reservation is only inferred."""
        self.moved_on: dict[Train, None] = {}
        """The trains that have appeared, gone, or reached or left a station, since commands were last written."""
        self.estimates_energy = estimates_energy
        self.latest: dict[str, Train] = {}
        """The last train of each ID, even if it is gone."""
        self.others_intents: Callable[[], list[Intent]] = list
        """The other policies' intents, which a shadow simulation must obey."""
        self.outlooks: dict[str, Outlook] = {}
        """How each policy expects the trains to run."""
        self._crossings: dict[str, list[Crossing]] = {}

    def serve_policies(
        self, others_intents: Callable[[], list[Intent]], on_unknown_id: Callable[[str, str], None]
    ) -> None:
        """Two kinds of query depend on which policy asks. Only the runner of the policies knows that."""
        self.others_intents = others_intents
        self.id_check.report_to(on_unknown_id)

    def note_unexplained_event(self) -> None:
        self.is_unlike_model = True

    def note_model_checked(self) -> None:
        self.is_unlike_model = False

    def take_planned_times(self, start: float | None = None) -> None:
        """Bring the model and the trains up to date with the times that events have shown."""
        changed = self.planned_times.take_changed_courses()
        if not changed and start is None:
            return
        self.model = self.model.with_times(changed, start)
        self._crossings.clear()
        for name in changed.keys() & self.latest.keys():
            self.latest[name].take_times_of(self.model)

    def take_moved_on(self) -> dict[Train, None]:
        moved_on, self.moved_on = self.moved_on, {}
        return moved_on

    def new_train(self, train_id: str, time: float) -> Train:
        """A train that is not in the picture yet."""
        return Train(train_id, self.model, time, self.id_check)

    def _id_of(self, train: Train | Course | str) -> str:
        name = train if isinstance(train, str) else train.id
        if name not in self.latest and self.model.courses and name not in self.model.course_by_id:
            self.id_check.on_unknown("train", name)
        return name

    def train(self, train_id: str) -> Train | None:
        """The train of this ID, even if it is gone."""
        return self.latest.get(train_id)

    def is_in_the_area(self, station: str) -> bool:
        """A timetable may go on beyond what OpenTrack simulates. There, no route leads and no train is ever timed."""
        return self.model.network.serves(station) or station in self.id_check.seen_stations

    def distance_m(self, train: Train, station: At) -> float | None:
        """From the train's head to the station, if that lies ahead on known routes."""
        if train.station is not None and train.stands_at(station):
            return 0.0
        route_graph, route_use, place = train.route_graph, train.route_use, train.place(station)
        waypoint = route_graph.calls[place] if route_graph and place is not None else train.waypoint(station)
        from_route_start = (
            route_graph.distances_to(waypoint).get(route_use) if route_graph and route_use and waypoint else None
        )
        if from_route_start is None:
            return None
        is_behind = train.has_left(station) if place is None else place < train.progress
        return None if is_behind else max(from_route_start - self.offset_m(train), 0.0)

    def offset_m(self, train: Train) -> float:
        """Where the train's head is likely to be in its route by now, since reports lag."""
        age_s = min(self.time - train.position_time, _EXTRAPOLATE_S)
        return train.offset_m + (train.speed_kmh or 0.0) / 3.6 * age_s

    def expected(self, train: Train | Course | str, station: At) -> float | None:
        """When the train reaches the station: as it did, or else its planned time plus its present delay.

        A train that has not appeared yet is named by its ID or its course.
        """
        if not isinstance(train, Train):
            name = self._id_of(train)
            self.id_check.check_station(station)
            known, course = self.train(name), self.model.course_by_id.get(name)
            if known is not None:
                return self.expected(known, station)
            entry = course.entry(station) if course and self.is_to_come(course) else None
            if course is None or entry is None or entry.time_in is None:
                return None
            return entry.time_in + self.start_delay_s(course)
        place = train.place(station)
        if (place is None or place <= train.progress) and (visit := train.visit(station)) is not None:
            return visit.reached
        entry = None if place is None else train.timetable[place]
        if entry is None or entry.time_in is None:
            return None
        return max(entry.time_in + max(self.delay_s(train), 0.0), self.time)

    def is_to_come(self, course: Course) -> bool:
        """Whether its train is expected: not if that has appeared, is cancelled, or is 15 minutes overdue."""
        waiting: Course | None = course
        while waiting is not None and self.may_yet_appear(waiting):
            if not self.began_before_we_came(waiting) and self._past_due_s(waiting) < GIVEN_UP_AFTER_S:
                return True
            waiting = self.model.previous_course(waiting)
            if waiting is not None and waiting.id in self.trains:
                return True
        return False

    def may_yet_appear(self, course: Course) -> bool:
        """Whether the course's train can still appear, however overdue it is."""
        return course.id not in self.latest and course.id not in self.plan_changes.cancelled and self.model.runs(course)

    def began_before_we_came(self, course: Course) -> bool:
        """Whether the course was due before a late join. Its train may then be running or gone without any event."""
        return self.joined_late and course.appears is not None and course.appears < self.start_time

    def _past_due_s(self, course: Course) -> float:
        """How long ago the train should have appeared: at its planned time, or when its vehicle became free."""
        previous = self.model.previous_course(course)
        vehicle = self.latest.get(previous.id) if previous else None
        due = self.time if course.appears is None else course.appears
        if vehicle is not None and vehicle.deleted:
            due = max(due, vehicle.deleted)
        return self.time - due

    def further_delay_s(self, course: Course) -> float:
        """For a course that is to come: how much longer it is expected to take if it is overdue, and else zero."""
        overdue_s, previous = self._past_due_s(course), self.model.previous_course(course)
        if overdue_s <= self.model.simulation.step_s:
            return 0.0
        if previous is not None and (previous.id in self.trains or self.is_to_come(previous)):
            return 0.0
        usual = self.model.category_of(course).entry_delay
        return max(usual.mean_s if usual else 0.0, _LEAST_FURTHER_DELAY_S, overdue_s)

    def to_come(self) -> list[Course]:
        """The courses that are to come, in the order of their planned starts."""
        return sorted(filter(self.is_to_come, self.model.courses), key=lambda course: course.start or 0)

    def start_delay_s(self, course: Course) -> float:
        """For a course that is to come: its expected entry delay, if it is overdue or its vehicle is late."""
        waiting = [course]
        while (previous := self.model.previous_course(waiting[-1])) and self.is_to_come(previous):
            waiting.append(previous)
        running = self.train(previous.id) if previous else None
        arrival = None
        if running and running.course and running.timetable:
            arrival = self.expected(running, running.course.call(len(running.timetable) - 1))
        delay_s, first = 0.0, waiting[-1]
        earliest = self.time
        if further_s := self.further_delay_s(first):
            earliest += further_s + (first.start or 0) - (first.appears or 0)
        for each in reversed(waiting):
            ready = max(earliest, (arrival or 0) + self.model.turnround_s(each))
            delay_s = max(ready - (each.start or ready), 0.0)
            arrival = (each.timetable[-1].time_in or 0) + delay_s if each.timetable else None
        return delay_s

    def train_ahead(self, train: Train) -> Neighbour | None:
        """The nearest train that is on the way before this one, and runs the same way."""
        return neighbours.train_ahead(train, self._heads())

    def train_behind(self, train: Train) -> Neighbour | None:
        """The nearest train that has this one on its way."""
        return neighbours.train_behind(train, self._heads())

    def next_opposing(self, train: Train) -> Neighbour | None:
        """The nearest train that comes towards this one over track that both need."""
        return neighbours.next_opposing(train, self._heads())

    def _heads(self) -> dict[Train, float]:
        return {train: self.offset_m(train) for train in self.trains.values()}

    def planned_crossings(self, train: Train | Course | str) -> list[Crossing]:
        """Where the train is planned to meet opposing trains at the ends of single track, in running order."""
        name = self._id_of(train)
        if name not in self._crossings:
            self._crossings[name] = planned_crossings(self.model, name)
        return list(self._crossings[name])

    def delay_s(self, train: Train) -> float:
        """The train's last reported delay, or more if it cannot reach its next station in time even at top speed."""
        entry = train.timetable[train.progress] if train.progress < len(train.timetable) else None
        distance_m = self.distance_m(train, entry.station) if entry and train.top_speed_kmh else None
        return train.delay_at(self.time + (distance_m or 0.0) * 3.6 / (train.top_speed_kmh or 1))

    def overdue_to_move_s(self, train: Train) -> float:
        """For how long the train has stood, although its timetable would let it go. Zero for a running train."""
        return max(self.time - train.due_to_move(), 0.0) if train.stands else 0.0

    @property
    def route_request_s(self) -> float:
        """How early trains ask for routes: the model's `route_request_s`, or what `routeReserved` has shown."""
        return self.request_timing.request_s

    @property
    def request_margin_s(self) -> float:
        """How much earlier than that a train may ask. It is 30 s until events have shown the time, and then 0."""
        return self.request_timing.margin_s

    @property
    def route_setting_s(self) -> float:
        """The model's time to set a route. Zero if routes are released in no time, against the model."""
        settings = self.model.simulation
        is_instant = self.releases_at_once and settings.route_release_s > settings.step_s
        return 0.0 if is_instant else settings.route_setting_s

    @property
    def request_lead_s(self) -> float:
        """How long before a train needs a route the train asks for that route, including the time to set the route."""
        return self.route_setting_s + self.request_timing.request_s

    def request_distance_m(self, train: Train, speed_ms: float, margin_s: float = 0.0) -> float:
        """How far before a signal the train asks for the route at this speed in m/s, if it asks `margin_s` early."""
        return request_distance_m(train.approach_m(speed_ms), speed_ms, self.request_lead_s + margin_s)

    def climbing(self, course: Course) -> Climbing:
        if course.id not in self._climbing:
            self._climbing[course.id] = Climbing(self.model, course)
        return self._climbing[course.id]

    def can_restart(self, train: Train, station: At) -> bool:
        """Whether the train could start again from a stop at the station, and get over the gradients that follow."""
        waypoint = train.waypoint(station)
        return train.course is None or waypoint is None or self.climbing(train.course).stall_from(waypoint) is None

    def next_routes(self, train: Train) -> tuple[str, ...]:
        """The routes of which the train must reserve one to go further than it now can."""
        last = train.last_route
        if train.route_graph is None:  # the model lacks its course, so it may go on or change ends
            route = self.model.routes.get(last or "")
            return tuple(dict.fromkeys([*route.next, *self.model.network.turns(last or "", None)])) if route else ()
        return train.route_graph.starts if last is None else train.routes_after(last)

    def in_the_way(self, train: Train, route: str) -> list[Train]:
        """The other trains that keep this train from the route: they stand on a section, or have reserved one."""
        sections = self.model.sections_by_route
        needed = set(sections[route])
        near = {
            other: None
            for other in self.trains.values()
            for held in other.routes
            if not needed.isdisjoint(sections.get(held, ()))
        }
        return [other for other in near if other is not train and self._blocked_by(other, route, needed)]

    def _blocked_by(self, other: Train, route: str, needed: set[str]) -> set[str]:
        """Under moving block, a train that runs towards the same signal shares the plain sections."""
        routes, shared = self.model.routes, self.model.signalling.shared_sections
        if shared and any(held in routes and routes[held].next == routes[route].next for held in other.routes):
            needed = needed - shared
        return needed & self.sections_of(other)

    def sections_of(self, train: Train) -> set[str]:
        """The sections under the train and reserved ahead of it. Those behind its tail are assumed to be released."""
        held = [(route_id, self.model.routes[route_id]) for route_id in train.routes if route_id in self.model.routes]
        ids = [route_id for route_id, _ in held]
        tail_m = 0.0
        if train.route in ids and train.length_m:
            tail_m = sum(route.length for _, route in held[: ids.index(train.route)]) + train.offset_m - train.length_m
        sections, end_m = set(), 0.0
        for route_id, route in held:
            for name, length_m in route.parts(route_id):
                end_m += length_m
                if end_m >= tail_m:
                    sections.add(name)
        return sections
