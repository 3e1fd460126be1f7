"""Direct tests of the engine: the test plays OpenTrack's part and the policies' part by hand, with no simulation.

The railway is a double line A - B - C with three blocks on each side of B. Its timetable, in seconds:

    slow   A 3600   B 4100 to 4160   C arrival 4700
    fast   A 3900   B pass 4200      C pass 4450
"""

import math
from functools import cache

from railways import course, line, main_routes

from otbridge import Policy, events
from otbridge.engine.current_run import Role
from otbridge.engine.engine import Engine
from otbridge.engine.sync.lockstep import Lockstep

TICK_S = 5


def slow(train="slow", start=3600, at_b=None, **more):
    times = {"B": {"arrival": start + 500, "departure": start + 560} | (at_b or {}), "C": {"arrival": start + 1100}}
    return course(train, start=start, at=times, **more)


def fast(train="fast", start=3900, via="A B C", at_b=None, **more):
    times = {"B": {"departure": start + 300} | (at_b or {}), via[-1]: {"departure": start + 550}}
    return course(train, "fast", start, via, stops="", at=times, **more)


def railway(*courses, mode="automatic", **more):
    return line(*(courses or (slow(), fast())), simulation={"route_mode": mode}, along={"block_m": 3150}, **more)


@cache
def usual_railway(mode="automatic"):
    return railway(mode=mode)


# The routes from A to C over B's main track 1, and those over its loop, track 3.
BLOCK_1, BLOCK_2, BLOCK_3, INTO_1, OUT_OF_1, BLOCK_5, BLOCK_6 = MAIN = main_routes(usual_railway(), "slow")
(INTO_3,) = set(usual_railway().routes[BLOCK_3].next) - {INTO_1}
(OUT_OF_3,) = usual_railway().routes[INTO_3].next


def text_of(command):
    """Such as `setDwellTime slow B 180`."""
    values = [value for _, value in command if value is not None]
    return " ".join([command.name, *(f"{value:.10g}" if type(value) is float else str(value) for value in values)])


def only(start, texts):
    return [text for text in texts if text.startswith(start)]


class Puppet(Policy):
    """A policy that does nothing, and lends its `Control` to the test."""

    def on_start(self, traffic, control):
        self.traffic, self.control = traffic, control


class Sleeper(Puppet):
    def on_tick(self, traffic, control):
        control.wake_at(math.inf)


class Scene:
    """An engine in a run. `control` and `other` belong to two policies. Commands come back as `text_of` gives them."""

    def __init__(self, model="automatic", *, policy=Puppet, announces=True, joins_at=None, listens=False, **options):
        """`model` may be a route mode of the usual railway. `announces` is whether OpenTrack sends routeReserved."""
        self.model = usual_railway(model) if isinstance(model, str) else model
        self.policies = [policy(), policy()]
        self.engine = Engine(self.model, self.policies, **{"estimates_energy": False} | options)
        if listens:
            self.engine.set_role(Role.LISTENS)
        self._announces, self._unread, self._route_of = announces, [], {}
        self.engine.handle(events.SimStarted(time=3600) if joins_at is None else events.SimContinued(time=joins_at))
        self.control, self.other = (each.control for each in self.policies)
        self.traffic = self.policies[0].traffic

    # Time

    def feed(self, kind, time=None, **fields):
        """An event, by default at the present time. A tick that is due before the event is taken at a pause."""
        time = self.traffic.time if time is None else time
        if time > self.engine.next_tick:
            self._handle(events.SimPaused(time=(math.ceil(time / TICK_S) - 1) * TICK_S))
        self._handle(kind(time=time, **fields))

    def _handle(self, event):
        self.engine.handle(event)
        self._unread += map(text_of, self.engine.take_commands())

    def _next_tick(self):
        return max(self.engine.next_tick, math.ceil(self.traffic.time / TICK_S) * TICK_S)

    def tick(self, time=None):
        """One tick, by default the next. Returns the commands since the last call."""
        self._handle(events.SimPaused(time=time or self._next_tick()))
        unread, self._unread = self._unread, []
        return unread

    def until(self, time):
        """Every tick up to this time."""
        sent = []
        while self._next_tick() <= time:
            sent += self.tick()
        return sent

    def stop(self, time=None):
        """End the run. Returns the commands that undo what was in force."""
        self.feed(events.SimStopped, time)
        unread, self._unread = self._unread, []
        return unread

    # Trains

    def create(self, train, time=None):
        self.feed(events.TrainCreated, time, train_id=train)
        return self.traffic.trains[train]

    def delete(self, train, time=None):
        self.feed(events.TrainDeleted, time, train_id=train)
        if train in self._route_of:
            self.feed(events.RouteReleased, train_id=train, route_id=self._route_of.pop(train))

    def reserve(self, train, route, time=None):
        self.feed(events.RouteReserved, time, train_id=train, route_id=route)

    def enter(self, train, route, time=None):
        """The train takes the route. The one before is released, and nobody needs its `routeExit` for that."""
        if self._announces:
            self.reserve(train, route, time)
        self.feed(events.RouteEntry, time, train_id=train, route_id=route)
        if before := self._route_of.get(train):
            self.feed(events.RouteReleased, train_id=train, route_id=before)
        self._route_of[train] = route

    def _timed(self, kind, train, station, time, planned):
        """OpenTrack's planned time is the model's, unless it is given."""
        time = self.traffic.time if time is None else time
        if planned is None:
            entry = self.model.course_by_id[train].entry(station)
            planned = entry.time_in if kind is events.TrainArrival else entry.time_out
        self.feed(kind, time, train_id=train, station_id=station, delay=time - planned)

    def arrive(self, train, station, time=None, planned=None):
        self._timed(events.TrainArrival, train, station, time, planned)

    def depart(self, train, station, time=None, planned=None):
        self._timed(events.TrainDeparture, train, station, time, planned)

    def pass_(self, train, station, time=None, planned=None):
        self._timed(events.TrainPass, train, station, time, planned)

    def report(self, train, time, offset_m, speed_kmh, route=None):
        place = {"route_id": route or self._route_of[train], "route_offset": offset_m}
        self.feed(events.TrainPositionReport, time, train_id=train, delay=0, speed=speed_kmh, acceleration=0, **place)

    def halt(self, train, time=None, offset_m=None):
        """The train comes to a stand, by default at the signal that ends its route."""
        route = self._route_of[train]
        place = {"route_id": route, "route_offset": offset_m or self.model.routes[route].length}
        self.feed(events.TrainStopped, time, train_id=train, stop_type="signal", **place)

    def start(self, train, time=None, planned=None):
        """The train appears, by default on time, gets its first commands and leaves its origin."""
        planned_course = self.model.course_by_id[train]
        started = self.create(train, time or max(planned_course.start, self.traffic.time))
        self._handle(events.SimPaused(time=self._next_tick()))
        self.enter(train, main_routes(self.model, train)[0])
        self.depart(train, planned_course.timetable[0].station, planned=planned)
        return started

    def run_over(self, train, *routes, each_s=50):
        for route in routes:
            self.enter(train, route, self.traffic.time + each_s)

    def bring_to_b(self, train="slow", into=INTO_1, time=4100):
        """The train starts, and stops at B."""
        started = self.start(train)
        self.run_over(train, BLOCK_2, BLOCK_3, into)
        self.arrive(train, "B", time)
        return started

    # What the engine has made of it

    @property
    def warnings(self):
        return self.engine.current_run.warnings.texts

    def result(self):
        return self.engine.finish().runs[-1]

    def outcome_of(self, assumption):
        return next(each.outcome for each in self.engine.current_run.findings() if each.name == assumption)

    def refute(self, assumption):
        self.engine.current_run.assumption_log.refute(assumption, "The test says so.")


class LockstepScene:
    """A lockstep that has been armed. With `every_tick`, it pauses at every tick."""

    def __init__(self, model=None, *, every_tick=True):
        self.engine = Engine(model)
        self.lockstep = Lockstep(self.engine)
        if every_tick:
            self.lockstep.pause_at_every_tick()
        self.lockstep.arm()

    def after(self, kind, time, **fields):
        event = kind(time=time, **fields)
        self.engine.handle(event)
        return [text_of(command) for command in self.lockstep.after(event)]

    def run_in_step(self, *times):
        """The run starts at the first time, and pauses and continues at each."""
        self.after(events.SimStarted, times[0])
        for time in times:
            self.after(events.SimPaused, time)
            self.after(events.SimContinued, time)
        return self

    def outcomes(self):
        return {each.name: each.outcome for each in self.engine.current_run.findings() if each.outcome != "never tried"}
