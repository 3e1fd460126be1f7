"""What a policy can ask for. It states intents; `writer.py` merges those of all policies and writes the commands."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from otbridge.engine import assumptions
from otbridge.engine.capabilities import Capabilities
from otbridge.engine.commands.precedence import clearing_point_at, clearing_point_for, why_not_coming
from otbridge.engine.intents import (
    CallIntent,
    Coasting,
    Decision,
    Hold,
    Intent,
    Intents,
    RouteBar,
    SpeedCap,
    StretchIntent,
    StretchLimit,
    TrackChoice,
    Wait,
)
from otbridge.engine.policy import arguments
from otbridge.engine.policy.arguments import Time
from otbridge.engine.policy.gradients import why_it_would_stall
from otbridge.engine.run_warnings import RunWarnings
from otbridge.engine.state.traffic import Outlook, Traffic
from otbridge.engine.state.train import Train
from otbridge.model.calls import At, Call, parse_call
from otbridge.model.railway import Stretch
from otbridge.otd.message import Command
from otbridge.support.clock import format_time
from otbridge.support.errors import callers_line

_LONGEST_LIKELY_DURATION_S = 7200.0
_LONG_PAST_S = 1800.0

_I = TypeVar("_I", bound=Intent)


class Control:
    """One policy's handle on the run. Stating an intent again is harmless, so a policy needs no memory of its own."""

    def __init__(
        self, policy: str, traffic: Traffic, intents: Intents, warnings: RunWarnings, capabilities: Capabilities
    ) -> None:
        self._policy, self._traffic, self._intents, self._warnings = policy, traffic, intents, warnings
        self._capabilities = capabilities
        self.wakes_at, self.wakes_on_change = -math.inf, False

    @property
    def runs_free(self) -> bool:
        """Whether the simulation runs on while policies think, so that a slow one must not keep the bridge waiting."""
        return self._capabilities.runs_free

    def wake_now(self) -> None:
        self.wakes_at, self.wakes_on_change = -math.inf, False

    def wake_at(self, time: Time) -> None:
        """No `on_tick` is needed before this time; `math.inf` means never. After that call, every tick has one again.

        The end of one of its orders wakes it sooner. While every policy sleeps, the simulation is paused less often.
        """
        self.wakes_at, self.wakes_on_change = self._time("time", time), False

    def wake_on_change(self, latest: Time = math.inf) -> None:
        """Like `wake_at`, but any event of a train, except a position report, also wakes the policy."""
        self.wakes_at, self.wakes_on_change = self._time("latest", latest), True

    def _time(self, argument: str, value: Time) -> float:
        traffic = self._traffic
        if type(value) is float and value >= traffic.time:
            return value
        time = arguments.time(argument, value)
        if isinstance(value, str):
            return traffic.model.run_times.placed(time)
        if 0 < time <= _LONGEST_LIKELY_DURATION_S and time < min(traffic.start_time, traffic.time - _LONG_PAST_S):
            text = (
                f"`{argument}` is a time of day, so {time:g} means {format_time(time)}, which is before the run. "
                f"For a duration, write `traffic.time + {time:g}`."
            )
            self._warnings.mistake(self._policy, ("duration", argument), text)
        return time

    def _optional_time(self, argument: str, value: Time | None) -> float | None:
        return None if value is None else self._time(argument, value)

    def _train_id(self, argument: str, train: Train | str | None) -> str:
        name = arguments.train_id(argument, train)
        self._warnings.name_in_intent(self._policy, "train", name)
        return name

    def _optional_train_id(self, argument: str, train: Train | str | None) -> str | None:
        return None if train is None else self._train_id(argument, train)

    def _route_ids(self, routes: Sequence[str]) -> tuple[str, ...]:
        checked = arguments.routes(routes)
        for route in checked:
            self._warnings.name_in_intent(self._policy, "route", route)
        return checked

    def _common(self, train_id: str | None, reason: str) -> dict[str, Any]:
        return {"policy": self._policy, "train": train_id, "reason": str(reason), "since": self._traffic.time}

    def _call(self, train_id: str, at: At) -> Call:
        model, known = self._traffic.model, self._traffic.train(train_id)
        named = parse_call(arguments.station(at), model.stations)
        self._warnings.name_in_intent(self._policy, "station", named if isinstance(named, str) else named.station)
        if isinstance(named, Call):
            call = named
        elif known is not None:
            call = known.call(named)
        else:
            call = Call(named)
        course = model.course_by_id.get(train_id)
        if call.number > 1 and course and course.timetable and course.place(call) is None and call == named:
            self.warn(f"{course.id} has no call {call}.")
        return call

    def _state(self, intent: _I) -> _I:
        """An intent that can have no effect, or would make its train stall, is inactive and leaves no decision."""
        intent.active = intent.active and not self._is_needless(intent)
        if intent.active and (why_not := why_it_would_stall(self._traffic, intent)):
            self._warnings.warn(f"{self._policy}: {why_not}", policy=self._policy, train=intent.train)
            intent.active = False
        return self._intents.state(intent) if intent.active else intent

    def _is_needless(self, intent: Intent) -> bool:
        traffic = self._traffic
        train = traffic.train(intent.train or "")
        if train is not None and train.deleted is not None:
            return True
        if isinstance(intent, CallIntent) and train is not None and train.has_left(intent.call):
            return True
        if isinstance(intent, Wait) and intent.waits_for is not None:
            is_cancelled = train is None and intent.train in traffic.plan_changes.cancelled
            if is_cancelled or why_not_coming(traffic, intent.waits_for):
                return True
        if isinstance(intent, Hold):
            return intent.until is not None and intent.until <= traffic.time
        return isinstance(intent, StretchIntent) and intent.end is not None and intent.end <= traffic.time

    def hold(
        self,
        train: Train | str,
        station: At,
        *,
        reason: str,
        until: Time | None = None,
        waits_for: Train | str | None = None,
    ) -> Intent:
        """Keep the train at the station, adding a stop if it has none, until it is released or `until` has come.

        Name the train that it `waits_for`, if any. The hold then ends if that train does not come, or in a
        circular wait.
        """
        name, other = self._train_id("train", train), self._optional_train_id("waits_for", waits_for)
        call, end = self._call(name, station), self._optional_time("until", until)
        return self._state(Hold(**self._common(name, reason), **call._asdict(), until=end, waits_for=other))

    def release(self, train: Train | str, station: At | None = None, *, reason: str) -> None:
        """Withdraw this policy's holds on the train. It leaves when no other policy holds it."""
        name = self._train_id("train", train)
        call = None if station is None else self._call(name, station)
        for hold in self._intents.of(name, Hold):
            if hold.policy == self._policy and call in (None, hold.call):
                self.withdraw(hold, reason=reason)

    def holds(self, train: Train | str) -> list[Hold]:
        """All policies' holds on the train."""
        return self._intents.of(train.id if type(train) is Train else self._train_id("train", train), Hold)

    def is_mine(self, intent: Intent) -> bool:
        """Whether this policy has stated the intent."""
        return arguments.intent(intent).policy == self._policy

    @property
    def chooses_tracks(self) -> bool:
        """Whether `use_track` and `bar_routes` have any effect. In the automatic route mode they have none."""
        return self._capabilities.bars_routes

    @property
    def keeps_exits_free(self) -> bool:
        """Whether a held train leaves its exit to others. If not, no hold can change the order of trains."""
        return self._capabilities.keeps_exits_free

    @property
    def limits_speeds(self) -> bool:
        """Whether `cap_speed` and `limit_speed` have any effect, as far as the run has shown."""
        return self._capabilities.is_obeyed(assumptions.SPEEDS_KEPT)

    @property
    def can_coast(self) -> bool:
        """Whether `coast` with a floor has any effect, as far as the run has shown."""
        return self._capabilities.coasts and self._capabilities.is_obeyed(assumptions.COASTING)

    def use_track(self, train: Train | str, station: At, track: str, *, reason: str) -> Intent:
        """Let the train enter the station on this track only. The policy that asked first wins."""
        self._warn_if_routes_are_not_ours("chooses tracks")
        name = self._train_id("train", train)
        call, wanted = self._call(name, station), arguments.name("track", track)
        choice = TrackChoice(**self._common(name, reason), **call._asdict(), track=wanted)
        choice.active = self._has_track(call.station, wanted)
        return self._state(choice)

    def _has_track(self, station: str, track: str) -> bool:
        """Nothing is checked where the model has no routes."""
        model = self._traffic.model
        if (station, track) in model.track_lengths_m or not model.routes or station not in model.station_ids:
            return True
        tracks = [name for at, name in model.track_lengths_m if at == station]
        known = f"Its tracks are: {', '.join(tracks)}." if tracks else "The model names no track there."
        text = f"station {station} has no track '{track}'. {known}"
        self._warnings.mistake(self._policy, ("track", station, track), text, station=station)
        return False

    def _warn_if_routes_are_not_ours(self, action: str) -> None:
        if not self.chooses_tracks:
            text = f"{self._policy} {action}, which needs the allowed or reserved route mode."
            self._warnings.warn(text, policy=self._policy)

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
        name, other = self._train_id("train", train), self._optional_train_id("waits_for", waits_for)
        bar = self._bar(name, self._route_ids(routes), reason, other)
        bar.is_vital = bool(vital)
        return self._state(bar)

    def _bar(self, train_id: str, routes: tuple[str, ...], reason: str, waits_for: str | None) -> RouteBar:
        self._warn_if_routes_are_not_ours("bars routes")
        return RouteBar(**self._common(train_id, reason), routes=routes, waits_for=waits_for)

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
        from the start if the first has done so, or is not to come. A `vital` order is broken only in a circular wait
        that is certain, and never on a guess about a stalled train.
        """
        traffic, barred = self._traffic, self._route_ids(routes)
        first_id, second_id = self._train_id("first", first), self._train_id("second", second)
        if (station is not None and barred) or (station is None and not barred):
            raise arguments.PolicyMistake(f"{callers_line()}: an order needs either a station or routes.")
        wait: Hold | RouteBar
        if station is None:
            wait = self._bar(second_id, barred, reason, first_id)
        else:
            call = self._call(second_id, station)
            wait = Hold(**self._common(second_id, reason), **call._asdict(), waits_for=first_id)
            known = traffic.train(second_id) or traffic.new_train(second_id, traffic.time)
            barred = tuple(route_use.route for route_use in known.exits(call))
        if until_route is None:
            wait.clearing_point_m = clearing_point_for(traffic, first_id, barred)
        elif barred:
            (route,) = self._route_ids([arguments.name("until_route", until_route)])
            wait.clearing_point_m = clearing_point_at(traffic, first_id, route)
        wait.active, wait.is_vital = wait.clearing_point_m is not None, bool(vital)
        return self._state(wait)

    def publish(self, outlook: Outlook) -> None:
        """How this policy expects the trains to run. The console draws it ahead of the clock."""
        self._traffic.outlooks[self._policy] = arguments.outlook(outlook)

    def cap_speed(self, train: Train | str, speed_kmh: float, *, reason: str) -> Intent:
        """Keep the train at or below this speed, wherever it is. The lowest cap wins."""
        common = self._common(self._train_id("train", train), reason)
        return self._state(SpeedCap(**common, speed_kmh=arguments.speed_kmh("speed_kmh", speed_kmh)))

    def limit_speed(
        self,
        stretch: Stretch,
        speed_kmh: float,
        *,
        reason: str,
        train: Train | str | None = None,
        start: Time | None = None,
        end: Time | None = None,
    ) -> Intent:
        """Limit a stretch, for one train or all. The lowest limit wins."""
        limit = StretchLimit(
            **self._common(self._optional_train_id("train", train), reason),
            stretch=self._stretch(stretch),
            speed_kmh=arguments.speed_kmh("speed_kmh", speed_kmh),
            start=self._optional_time("start", start),
            end=self._optional_time("end", end),
        )
        if limit.start == -math.inf:
            limit.start = None
        return self._state(limit)

    def coast(
        self,
        train: Train | str,
        stretch: Stretch,
        *,
        reason: str,
        floor_kmh: float | None = None,
        end: Time | None = None,
    ) -> Intent:
        """Use no traction over the stretch, except to keep `floor_kmh`."""
        coasting = Coasting(
            **self._common(self._train_id("train", train), reason),
            stretch=self._stretch(stretch),
            speed_kmh=None if floor_kmh is None else arguments.speed_kmh("floor_kmh", floor_kmh),
            end=self._optional_time("end", end),
        )
        return self._state(coasting)

    def _stretch(self, stretch: Stretch) -> Stretch:
        checked = arguments.stretch(stretch)
        self._route_ids([checked.start_route, checked.end_route])
        return checked

    def withdraw(self, intent: Intent, *, reason: str) -> None:
        """End an intent that one of the other calls has returned."""
        self._intents.withdraw(arguments.intent(intent), self._traffic.time, str(reason))

    def reconcile(
        self, wanted: Iterable[Intent], *, reason: str | Callable[[Intent], str], among: Iterable[Intent] | None = None
    ) -> None:
        """Withdraw all of this policy's intents, or all `among` those given, except the wanted ones.

        A policy that states all that it wants at each tick, and then calls this, needs no memory of its own. `reason`
        may be a function of the intent.
        """
        kept = set(arguments.intents("wanted", wanted))
        stated = self._intents.of_policy(self._policy) if among is None else arguments.intents("among", among)
        for intent in stated:
            if intent.active and intent not in kept:
                self.withdraw(intent, reason=reason(intent) if callable(reason) else reason)

    def note(
        self, reason: str, *, train: Train | str | None = None, station: str | None = None, **details: Any
    ) -> None:
        """Record a decision that needs no command. `details` must be plain JSON data."""
        name = None if train is None else arguments.train_id("train", train)
        place = None if station is None else str(station)
        decision = Decision(
            self._traffic.time, self._policy, "note", name, place, str(reason), arguments.details(details)
        )
        self._intents.decide(decision)

    def warn(self, text: str) -> None:
        """Tell the user something, once a run."""
        self._warnings.warn(f"{self._policy}: {text}", policy=self._policy)

    def send(self, command: Command, *, reason: str) -> None:
        """Send a raw command, which is neither merged with others nor undone."""
        self._warnings.command(self._policy, arguments.command(command))
        train, station = getattr(command, "train_id", None), getattr(command, "station_id", None)
        decision = self._intents.decide(Decision(self._traffic.time, self._policy, "send", train, station, str(reason)))
        self._intents.raw.append((command, decision))
