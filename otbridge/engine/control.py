"""What a policy can ask for. It states intents; `writer.py` merges those of all policies and writes the commands."""

import math
from collections.abc import Sequence
from typing import Any

from otbridge.engine import assumptions
from otbridge.engine.checks import Checks
from otbridge.engine.intents import (
    Coasting,
    Decision,
    Hold,
    Intent,
    Intents,
    RouteBar,
    SpeedCap,
    SpeedLimit,
    TrackChoice,
)
from otbridge.engine.means import Means
from otbridge.engine.precedence import mark_at, mark_of
from otbridge.engine.traffic import Outlook, Traffic
from otbridge.engine.train import Train
from otbridge.model.calls import At, Call, parse_call
from otbridge.model.railway import Stretch
from otbridge.otd.message import Command


def _id(train: Train | str) -> str:
    return train if isinstance(train, str) else train.id


class Control:
    """One policy's handle on the run. Stating an intent again is harmless, so a policy needs no memory of its own."""

    def __init__(self, policy: str, traffic: Traffic, intents: Intents, checks: Checks, means: Means) -> None:
        self._policy, self._traffic, self._intents, self._checks = policy, traffic, intents, checks
        self._means = means
        self.runs_free: bool = False
        """Whether the simulation runs on while policies think, so that a slow one must not keep the bridge waiting."""
        self.wakes_at, self.wakes_on_change = -math.inf, False

    def wake_at(self, time: float) -> None:
        """No `on_tick` is needed before this time; `math.inf` means never. After that call, every tick has one again.

        The end of one of its orders wakes it sooner. While every policy sleeps, the simulation is paused less often.
        """
        if math.isnan(time):
            raise ValueError("the time at which to wake is not a number")
        self.wakes_at, self.wakes_on_change = time, False

    def wake_on_change(self, latest: float = math.inf) -> None:
        """The same, but the first tick after any event of a train but a position report wakes it too."""
        self.wake_at(latest)
        self.wakes_on_change = True

    def _common(self, train: Train | str | None, reason: str) -> dict[str, Any]:
        train_id = None if train is None else _id(train)
        self._checks.names(self._policy, train=train_id)
        return {"policy": self._policy, "train": train_id, "reason": reason, "since": self._traffic.time}

    def _call(self, train: Train | str, at: At) -> Call:
        model, known = self._traffic.model, self._traffic.train(_id(train))
        named = parse_call(at, model.stations)
        call = named if isinstance(named, Call) else known.call(named) if known else Call(named)
        self._checks.names(self._policy, station=call.station)
        course = model.course_by_id.get(_id(train))
        if call.number > 1 and course and course.timetable and course.place(call) is None and call == named:
            self.warn(f"{course.id} has no call {call}.")
        return call

    def hold(
        self,
        train: Train | str,
        station: At,
        *,
        reason: str,
        until: float | None = None,
        waits_for: Train | str | None = None,
    ) -> Intent:
        """Keep the train at the station, adding a stop if it has none, until it is released or `until` has come.

        Name the train that it `waits_for`, if any, so that a circle of holds can be found and broken.
        """
        other = None if waits_for is None else _id(waits_for)
        self._checks.names(self._policy, train=other)
        call, known = self._call(train, station), self._traffic.train(_id(train))
        hold = Hold(**self._common(train, reason), **call._asdict(), until=until, waits_for=other)
        too_late = known is not None and (known.deleted is not None or known.has_left(call))
        if too_late or (until is not None and until <= self._traffic.time):
            hold.active = False
            return hold
        return self._intents.state(hold)

    def release(self, train: Train | str, station: At | None = None, *, reason: str) -> None:
        """Withdraw this policy's holds on the train. It leaves when no other policy holds it."""
        call = None if station is None else self._call(train, station)
        for hold in self._intents.of(_id(train), Hold):
            if hold.policy == self._policy and call in (None, hold.call):
                self.withdraw(hold, reason=reason)

    def holds(self, train: Train | str) -> list[Hold]:
        """All policies' holds on the train."""
        return self._intents.of(_id(train), Hold)

    def is_mine(self, intent: Intent) -> bool:
        """Whether this policy has stated the intent."""
        return intent.policy == self._policy

    @property
    def chooses_tracks(self) -> bool:
        """Whether `use_track` and `bar_routes` have any effect. In the automatic route mode they have none."""
        return self._means.bars_routes

    @property
    def keeps_exits_free(self) -> bool:
        """Whether a held train leaves its exit to others. If not, no hold can change the order of trains."""
        return self._means.keeps_exits_free

    @property
    def limits_speeds(self) -> bool:
        """Whether `cap_speed` and `limit_speed` have any effect, as far as the run has shown."""
        return self._means.is_obeyed(assumptions.SPEEDS_KEPT)

    @property
    def can_coast(self) -> bool:
        """The same for `coast` with a floor."""
        return self._means.coasts and self._means.is_obeyed(assumptions.COASTING)

    def use_track(self, train: Train | str, station: At, track: str, *, reason: str) -> Intent:
        """Let the train enter the station on this track only. The policy that asked first has its way."""
        if not self.chooses_tracks:
            self._checks.warn(f"{self._policy} chooses tracks, which needs the allowed or reserved route mode.")
        call = self._call(train, station)
        return self._intents.state(TrackChoice(**self._common(train, reason), **call._asdict(), track=track))

    def bar_routes(
        self,
        train: Train | str,
        routes: Sequence[str],
        *,
        reason: str,
        waits_for: Train | str | None = None,
        vital: bool = False,
    ) -> Intent:
        """Keep the train from reserving these routes. It takes another if it has one, and else waits at the signal.

        For `vital`, see `order`.
        """
        bar = self._bar(train, routes, reason, waits_for)
        bar.is_vital = vital
        return self._intents.state(bar)

    def _bar(self, train: Train | str, routes: Sequence[str], reason: str, waits_for: Train | str | None) -> RouteBar:
        if not self.chooses_tracks:
            self._checks.warn(f"{self._policy} bars routes, which needs the allowed or reserved route mode.")
        for route in routes:
            self._checks.names(self._policy, route=route)
        other = None if waits_for is None else _id(waits_for)
        self._checks.names(self._policy, train=other)
        return RouteBar(**self._common(train, reason), routes=tuple(routes), waits_for=other)

    def order(
        self,
        first: Train | str,
        second: Train | str,
        station: At | None = None,
        *,
        routes: Sequence[str] = (),
        until_route: str | None = None,
        vital: bool = False,
        reason: str,
    ) -> Intent:
        """This train before that one, here: out of the station, or onto these routes of the second.

        It ends by itself once the first has reserved the track that they share, or else `until_route`. It is inactive
        from the start if the first has done so, or never will. A `vital` order is broken only in a circle that is
        certain, and not because the first train lingers.
        """
        if (station is None) == (not routes):
            raise ValueError("an order needs either a station or routes")
        wait: Hold | RouteBar
        if station is None:
            wait = self._bar(second, routes, reason, first)
        else:
            call, course = self._call(second, station), self._traffic.model.course_by_id.get(_id(second))
            wait = Hold(**self._common(second, reason), **call._asdict(), waits_for=_id(first))
            self._checks.names(self._policy, train=_id(first))
            known = self._traffic.train(_id(second)) or Train(_id(second), self._traffic.model, self._traffic.time)
            is_too_late = course is None or known.deleted is not None or known.has_left(call)
            routes = [] if is_too_late else [leg.route for leg in known.exits(call)]
        if until_route is None:
            wait.past_m = mark_of(self._traffic, _id(first), routes)
        elif routes:
            wait.past_m = mark_at(self._traffic, _id(first), until_route)
        wait.active, wait.is_vital = wait.past_m is not None, vital
        return self._intents.state(wait) if wait.active else wait

    def publish(self, outlook: Outlook) -> None:
        """How this policy expects the trains to run. The console draws it ahead of the clock."""
        self._traffic.outlooks[self._policy] = outlook

    def cap_speed(self, train: Train | str, speed_kmh: float, *, reason: str) -> Intent:
        """Keep the train at or below this speed, wherever it is. The lowest cap wins."""
        return self._intents.state(SpeedCap(**self._common(train, reason), speed_kmh=_speed(speed_kmh)))

    def limit_speed(
        self,
        stretch: Stretch,
        speed_kmh: float,
        *,
        reason: str,
        train: Train | str | None = None,
        start: float | None = None,
        end: float | None = None,
    ) -> Intent:
        """Limit a stretch, for one train or all. The lowest limit wins."""
        values = self._stretch(stretch, train, reason)
        return self._intents.state(SpeedLimit(**values, speed_kmh=_speed(speed_kmh), start=start, end=end))

    def coast(
        self,
        train: Train | str,
        stretch: Stretch,
        *,
        reason: str,
        floor_kmh: float | None = None,
        end: float | None = None,
    ) -> Intent:
        """Use no traction over the stretch, except to keep `floor_kmh`."""
        floor_kmh = None if floor_kmh is None else _speed(floor_kmh)
        return self._intents.state(Coasting(**self._stretch(stretch, train, reason), speed_kmh=floor_kmh, end=end))

    def _stretch(self, stretch: Stretch, train: Train | str | None, reason: str) -> dict[str, Any]:
        stretch = Stretch(*stretch)
        if not (stretch.start_offset_m >= 0 and stretch.end_offset_m >= 0):
            raise ValueError(f"the offsets of {stretch} must not be negative")
        for route in (stretch.start_route, stretch.end_route):
            self._checks.names(self._policy, route=route)
        return self._common(train, reason) | {"stretch": stretch}

    def withdraw(self, intent: Intent, *, reason: str) -> None:
        """End an intent that one of the other calls has returned."""
        self._intents.withdraw(intent, self._traffic.time, reason)

    def note(
        self, reason: str, *, train: Train | str | None = None, station: str | None = None, **details: Any
    ) -> None:
        """Record a decision that needs no command. `details` must be plain JSON data."""
        train_id = None if train is None else _id(train)
        self._intents.decide(Decision(self._traffic.time, self._policy, "note", train_id, station, reason, details))

    def warn(self, text: str) -> None:
        """Tell the user something, once a run."""
        self._checks.warn(f"{self._policy}: {text}")

    def send(self, command: Command, *, reason: str) -> None:
        """The escape hatch: a raw command, which is neither merged with others nor undone."""
        self._checks.command(self._policy, command)
        train, station = getattr(command, "train_id", None), getattr(command, "station_id", None)
        decision = self._intents.decide(Decision(self._traffic.time, self._policy, "send", train, station, reason))
        self._intents.raw.append((command, decision))


def _speed(speed_kmh: float) -> float:
    if not 0 <= speed_kmh < float("inf"):
        raise ValueError(f"{speed_kmh} km/h is not a speed")
    return round(float(speed_kmh), 1)
