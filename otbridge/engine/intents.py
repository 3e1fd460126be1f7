"""What policies want, and the record of why."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar, TypeVar

from otbridge.model.calls import Call
from otbridge.model.railway import Stretch
from otbridge.otd.message import Command

_call = lru_cache(maxsize=1024)(Call)  # making one takes five times as long


@dataclass
class Decision:
    """One thing that a policy did, and why."""

    time: float
    """When it did so."""
    policy: str
    """Its name."""
    action: str
    """Such as "hold", "release" or "note"."""
    train: str | None
    """The train's ID, or None if it is for all."""
    station: str | None
    """Where, if that is a station."""
    reason: str
    """In words."""
    details: dict[str, Any] = field(default_factory=dict)
    """What the policy gave to `note` besides."""
    commands: list[Command] = field(default_factory=list)
    """The commands that it led to."""

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"commands": [{"name": each.name, **each.attributes()} for each in self.commands]}


@dataclass(eq=False, kw_only=True)
class Intent:
    """It stays in force until it is withdrawn, has served its purpose, or its train is gone."""

    stated_as: ClassVar[str]
    withdrawn_as: ClassVar[str]

    policy: str
    """The name of the policy that stated it."""
    train: str | None
    """The train's ID, or None if it is for all."""
    reason: str
    """In words."""
    since: float
    """When it was stated."""
    active: bool = True
    """Whether it is still in force."""

    def subject(self) -> Hashable:
        """A policy's newer intent on the same subject replaces its older one."""
        return ()

    def key(self) -> tuple[object, ...]:
        return (type(self), self.policy, self.train, self.subject())


@dataclass(eq=False, kw_only=True)
class CallIntent(Intent):
    station: str
    number: int = 1

    @property
    def call(self) -> Call:
        return _call(self.station, self.number)


@dataclass(eq=False, kw_only=True)
class Wait(Intent):
    """An intent that keeps its train from going on."""

    waits_for: str | None = None
    clearing_point_m: float | None = None
    """Set for a precedence, which ends once the awaited train has a route that starts so far along its course."""
    is_vital: bool = False
    """Whether trains might deadlock without it."""


@dataclass(eq=False, kw_only=True)
class Hold(CallIntent, Wait):
    stated_as, withdrawn_as = "hold", "release"

    until: float | None = None

    def subject(self) -> Hashable:
        return (self.call, self.waits_for, self.clearing_point_m)


class LongerStop(CallIntent):
    """The engine's own trial of keeping an exit free. Unlike a hold, it ends before the train is late."""

    stated_as, withdrawn_as = "lengthen stop", "restore stop"


@dataclass(eq=False, kw_only=True)
class TrackChoice(CallIntent):
    stated_as, withdrawn_as = "use track", "free track"

    track: str

    def subject(self) -> Hashable:
        return self.call


@dataclass(eq=False, kw_only=True)
class RouteBar(Wait):
    stated_as, withdrawn_as = "bar routes", "free routes"

    routes: tuple[str, ...]

    def subject(self) -> Hashable:
        return (self.routes, self.waits_for, self.clearing_point_m)


@dataclass(eq=False, kw_only=True)
class SpeedCap(Intent):
    stated_as, withdrawn_as = "cap speed", "lift cap"

    speed_kmh: float


@dataclass(eq=False, kw_only=True)
class StretchIntent(Intent):
    stretch: Stretch
    speed_kmh: float | None
    start: float | None = None
    end: float | None = None

    def subject(self) -> Hashable:
        return (self.stretch, self.speed_kmh, self.start, self.end)


class StretchLimit(StretchIntent):
    stated_as, withdrawn_as = "limit speed", "lift limit"


class Coasting(StretchIntent):
    stated_as, withdrawn_as = "coast", "stop coasting"


_I = TypeVar("_I", bound=Intent)
_BOOKKEEPING = ("reason", "since")


class Intents:
    """All policies' intents in one run."""

    def __init__(self) -> None:
        self.by_train: dict[str | None, dict[Hashable, Intent]] = {}
        self.changed: dict[str | None, None] = {}
        """The trains whose intents have changed since commands were last written."""
        self.decisions: list[Decision] = []
        self.latest_decision: dict[str | None, Decision] = {}
        self.raw: list[tuple[Command, Decision]] = []
        """The commands from `Control.send` that have not been written yet."""
        self.forbidden: set[Hashable] = set()
        """Waits that kept the awaited train from coming, and may not be stated again."""
        self._oldest_first: dict[Intent, None] = {}
        self.precedences: dict[Wait, None] = {}
        self.precedences_stated = 0

    def of(self, train: str | None, kind: type[_I]) -> list[_I]:
        stated = self.by_train.get(train)
        return [intent for intent in stated.values() if isinstance(intent, kind)] if stated else []

    def of_policy(self, policy: str) -> list[Intent]:
        """The policy's intents, oldest first."""
        return [intent for intent in self._oldest_first if intent.policy == policy]

    def __iter__(self) -> Iterator[Intent]:
        return iter([intent for stated in self.by_train.values() for intent in stated.values()])

    def decide(self, decision: Decision) -> Decision:
        self.decisions.append(decision)
        return decision

    def state(self, intent: _I, details: dict[str, Any] | None = None) -> _I:
        """Stating what is in force already changes nothing."""
        key = intent.key()
        if key in self.forbidden:
            intent.active = False
            return intent
        stated = self.by_train.setdefault(intent.train, {})
        older: Any = stated.get(key)
        if older is not None:
            if all(value == getattr(older, name) for name, value in vars(intent).items() if name not in _BOOKKEEPING):
                return older  # type: ignore[no-any-return]
            older.active = False
            del self._oldest_first[older]
        stated[key] = intent
        self._oldest_first[intent] = None
        if isinstance(intent, Wait) and intent.clearing_point_m is not None:
            self.precedences[intent] = None
            self.precedences_stated += 1
        self._record(intent, intent.since, intent.stated_as, intent.reason, details)
        return intent

    def withdraw(self, intent: Intent, time: float, reason: str) -> None:
        """An intent of an earlier run is not in force in this one."""
        if intent.active and self.by_train.get(intent.train, {}).get(intent.key()) is intent:
            self.drop(intent)
            self._record(intent, time, intent.withdrawn_as, reason, None)

    def forbid(self, intent: Intent, time: float, reason: str) -> None:
        """Withdraw the intent, and refuse it for the rest of the run."""
        self.forbidden.add(intent.key())
        self.withdraw(intent, time, reason)

    def expire(self, now: float) -> None:
        """Drop the holds whose time has come."""
        for intent in self:
            if type(intent) is Hold and intent.until is not None and intent.until <= now:
                self.drop(intent)
                self.changed[intent.train] = None

    def take_changed(self) -> dict[str | None, None]:
        changed, self.changed = self.changed, {}
        return changed

    def take_raw(self) -> list[tuple[Command, Decision]]:
        raw, self.raw = self.raw, []
        return raw

    def drop_raw_of(self, policy: str) -> None:
        self.raw = [(command, decision) for command, decision in self.raw if decision.policy != policy]

    def drop(self, intent: Intent) -> None:
        """Forget an intent that has served its purpose."""
        intent.active = False
        del self._oldest_first[intent]
        del self.by_train[intent.train][intent.key()]
        if not self.by_train[intent.train]:
            del self.by_train[intent.train]

    def _record(self, intent: Intent, time: float, action: str, reason: str, details: dict[str, Any] | None) -> None:
        decision = Decision(
            time, intent.policy, action, intent.train, getattr(intent, "station", None), reason, details or {}
        )
        self.latest_decision[intent.train] = self.decide(decision)
        self.changed[intent.train] = None
