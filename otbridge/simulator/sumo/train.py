"""The state of a run on SUMO, as far as SUMO does not keep it."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from otbridge.model.paths.route_graph import RouteUse, Waypoint
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.otd.message import Event, Group
from otbridge.simulator.sumo.files import SHORTER_BY_M, SIGNAL_GAP_M, SumoFiles, braking_ms2
from otbridge.simulator.sumo.network import Edge, Passage

STOPPING_GAP_M = SIGNAL_GAP_M + 0.05
"""How far before its stopping point a train stands. A train that touched the end of its path would vanish."""

Stage = Enum("Stage", "PENDING OUTSIDE WAITING RUNNING GONE")
"""A created train is OUTSIDE until there is room for its vehicle, and then WAITING until it starts."""


@dataclass(eq=False)
class Call:
    """A waypoint of a train, with the plan for it. Times that are not planned are NaN."""

    waypoint: Waypoint
    station: str
    listed: bool
    stops: bool
    terminal: bool
    leaves_early: bool
    turns: bool
    turn_s: float
    run_s: float
    arrival: float
    departure: float
    dwell_s: float
    nominal_m: float
    extra_dwell_s: float = 0.0
    position_m: float = math.nan
    """Along the train's path. It is NaN while the path does not reach the waypoint."""
    arrived_at: float = math.inf
    is_left: bool = False
    connections: "dict[Train, Connection]" = field(default_factory=dict)


class Connection(NamedTuple):
    """A train waits for a call of its feeder."""

    call: Call
    transfer_s: float
    longest_wait_s: float


@dataclass(eq=False)
class Step:
    """A route use in a train's path."""

    use: RouteUse
    passage: Passage
    start_m: float

    @property
    def end_m(self) -> float:
        return self.start_m + self.use.length_m


@dataclass(eq=False)
class Zone:
    """A limit, or a stretch for coasting, within one route. A limit of zero that `lasts_s` is an unplanned stop."""

    from_m: float
    to_m: float
    speed_ms: float
    train: str | None = None
    start: float = -math.inf
    end: float = math.inf
    head_only: bool = False
    coasts: bool = False
    lasts_s: float = math.inf


class Train:
    """A course in the run. Positions count from the start of its first route use."""

    def __init__(self, model: Model, course: Course, calls: list[Call], entry_delay_s: float) -> None:
        self.id, self.course, self.graph = course.id, course, model.route_graph(course)
        self.stock = model.rolling_stock[course.rolling_stock or ""]
        self.length_m = (self.stock.length_m or 0.0) - SHORTER_BY_M
        self.top_speed_kmh = model.top_speed_kmh(course) or 0.0
        self.braking_ms2 = braking_ms2(self.stock, self.top_speed_kmh)
        self.stage = Stage.PENDING

        # The timetable
        self.calls, self.next_call = calls, 0
        self.entry_delay_s = entry_delay_s
        self.creation_time = (course.appears or 0.0) + entry_delay_s
        self.vehicle_ready = -math.inf
        self.at_stop = False
        self.delay_s = 0.0

        # The vehicle
        self.vehicle = ""
        self.edges: list[Edge] = []
        """The vehicle's route in SUMO, with the edges that it has left."""
        self.edges_start_m = 0.0
        """Where that route starts."""
        self.has_inherited = False
        self.first_step = 0
        """The step with which the vehicle's route begins."""
        self.inserted_m = 0.0
        self.position_m = self.speed_ms = self.acceleration = 0.0
        self.performance = course.performance
        self.speed_cap_ms = math.inf
        """What SUMO was told last."""
        self.trace: list[tuple[float, float]] = []
        """Its position and speed after each time step in which it moved."""

        # The path
        self.steps: list[Step] = []
        self.head_step = self.tail_step = 0
        self.head_part = self.tail_part = 0
        """How many sections of those steps the head has entered, and the tail has left."""
        self.platform: Edge | None = None
        """The track at its origin, until its tail has left."""
        self.given = 0
        """How many of its steps it has been given. Only a step by which it is to start from rest can lack that."""
        self.is_barred = False
        """Whether it is near a signal that the dispatcher keeps it from."""
        self.waits_for: Train | None = None
        self.asked_at = math.inf
        """Since when it has waited to be given a step."""
        self.authority_m = math.inf
        """The first signal that it may not pass, of those that are near."""

        # When it needs more than its position read
        self.route_at_m = self.restricted_from_m = self.event_at_m = -math.inf
        self.route_at_time = -math.inf
        self.zones: list[tuple[float, Zone]] = []
        """Each with the position of its route along the path."""

        # Commands
        self.permitted: set[RouteUse] = set()
        self.requested_speed_ms = math.inf
        self.engine_off = self.waits_for_command = False
        self.departure_permit = self.next_report = self.report_interval_s = math.inf

    @property
    def route(self) -> str:
        """The route that its head is in."""
        return self.steps[self.head_step].use.route

    @property
    def entered_step(self) -> int:
        """The last step that its head has entered, or -1."""
        return self.head_step if self.stage is Stage.RUNNING else -1

    def braking_m(self, step_s: float) -> float:
        """As SUMO brakes: it lowers the speed at the start of each time step."""
        return max(self.speed_ms * (self.speed_ms / (2 * self.braking_ms2) - step_s / 2), 0.0)

    def look_again(self) -> None:
        """To be called when something has changed that may affect its path or its speed."""
        self.route_at_time = -math.inf


class Railway:
    """What the trains of one run share."""

    def __init__(self, files: SumoFiles, trains: list[Train], groups: Collection[Group]) -> None:
        self.files, self.model, self.network = files, files.model, files.network
        self.trains = {train.id: train for train in trains}
        self.active: list[Train] = []
        """The trains that have been created and have not ended."""
        self.zones: dict[str, list[Zone]] = defaultdict(list)
        """By route."""
        self.time, self.step_s = float(self.model.start_time), self.model.simulation.step_s
        self.last_activity = self.time
        """When a train last moved or appeared."""
        self.closed: frozenset[str] = frozenset()
        self.groups, self.events = frozenset(groups), list[Event]()
        self.sumo: Any = None
        """libsumo, while it runs this railway."""
        self.vehicle_count = 0
        self.ways_to_loops: dict[RouteUse, Any] = {}
        """Kept for `loops.py`."""

    def next_train(self, train: Train) -> Train | None:
        """The train that takes over its vehicle."""
        course = self.model.next_course(train.course)
        return self.trains[course.id] if course else None
