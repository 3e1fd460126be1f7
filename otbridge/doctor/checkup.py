"""What can be learned of a set-up without changing the run."""

import asyncio
import contextlib
from collections.abc import Collection, Iterator
from time import monotonic
from typing import Literal, NamedTuple

from otbridge.bridge.client import Delivery, Unreachable
from otbridge.bridge.connection import Connection
from otbridge.engine.engine import Engine
from otbridge.errors import suggestion
from otbridge.model.railway import Model
from otbridge.otd import commands
from otbridge.otd.message import Event, Group

NOBODY = "otbridge doctor"
_NEEDED = (Group.SIMULATION, Group.TRAIN, Group.TIMETABLE, Group.ROUTE, Group.POSITION)


class Finding(NamedTuple):
    subject: str
    status: Literal["ok", "note", "problem"]
    text: str


class Checkup:
    def __init__(self, connection: Connection, model: Model | None) -> None:
        self.connection, self.engine = connection, Engine(model, estimates_energy=False)
        self.is_reachable = False
        self._ids: dict[str, set[str]] = {"train_id": set(), "station_id": set(), "route_id": set()}

    def take(self, event: Event) -> None:
        self.engine.handle(event)
        self.engine.take_commands()
        for field, seen in self._ids.items():
            if (name := getattr(event, field, None)) and len(seen) < 100_000:
                seen.add(name)

    async def run(self, seconds: float) -> list[Finding]:
        """Listens for so long, or until every group that policies need has come."""
        deadline, asked = monotonic() + seconds, set[str]()
        findings = await self.knock()
        with contextlib.suppress(TimeoutError):
            while not set(_NEEDED[1:]) <= self.engine.groups_seen() or self.connection.has_events:
                self.take(await asyncio.wait_for(anext(self.connection), max(deadline - monotonic(), 0)))
                for train in self._ids["train_id"] - asked if self.is_reachable and len(asked) < 10 else ():
                    asked.add(train)
                    with contextlib.suppress(Unreachable):
                        await self.connection.send(
                            commands.SetSendPositionReports(train_id=train, flag=True), retry_for_s=0.5
                        )
                if monotonic() > deadline:
                    break
        if not self.is_reachable:
            findings = await self.knock()  # it may have come up meanwhile
        return [*findings, *self._groups(seconds), *self._names()]

    async def knock(self) -> list[Finding]:
        address = self.connection.client.address
        try:
            delivery = await self.connection.send(
                commands.SetSendPositionReports(train_id=NOBODY, flag=False), retry_for_s=1
            )
        except Unreachable:
            advice = (
                "Start OpenTrack with -otd, tick 'Use OTD-Communication', "
                "and set 'OpenTrack Server Port' or --opentrack so that they match."
            )
            return [Finding("Command port", "problem", f"Nothing listens at {address}. {advice}")]
        self.is_reachable = True
        answers = {
            Delivery.CONFIRMED: Finding("Answers", "ok", "Commands are answered."),
            Delivery.UNCONFIRMED: Finding(
                "Answers", "note", "Commands are not answered. Some versions never do; nothing needs changing."
            ),
            Delivery.REJECTED: Finding(
                "Answers", "problem", "A command got an error. Is --opentrack another program's port? Else try --dime."
            ),
        }
        return [Finding("Command port", "ok", f"{address} takes connections."), answers[delivery]]

    def _groups(self, seconds: float) -> Iterator[Finding]:
        seen, ours = self.engine.groups_seen(), self.connection.address
        if self.connection.unreadable:
            yield Finding(
                "Messages",
                "problem",
                f"{self.connection.unreadable} could not be read. The log above says why; check --code-page.",
            )
        if not seen:
            yield Finding(
                "Messages",
                "problem",
                f"None came in {seconds:g} s. Start a simulation, "
                f"and set 'OTD Server' to {ours.host} and 'OTD Server Port' to {ours.port}.",
            )
            return
        has_traffic = bool(self._ids["train_id"])
        for group in Group:
            if group in seen:
                yield Finding(f"{group} messages", "ok", "They arrive.")
            elif group in _NEEDED:
                certain = has_traffic and group in (Group.TIMETABLE, Group.ROUTE, Group.POSITION)
                advice = f"Tick '{group} Messages' in the OTD settings" + (
                    "." if certain else ", unless none was due while we listened."
                )
                yield Finding(f"{group} messages", "problem" if certain else "note", f"None came. {advice}")

    def _names(self) -> Iterator[Finding]:
        model = self.engine.model
        kinds: dict[str, Collection[str]] = {
            "train_id": model.course_by_id,
            "station_id": model.stations,
            "route_id": model.routes,
        }
        for field, known in kinds.items():
            seen, subject = self._ids[field], f"{field.removesuffix('_id').capitalize()} IDs"
            strangers = sorted(seen.difference(known))
            if known and strangers:
                example = f"such as '{strangers[0]}'.{suggestion(strangers[0], known)}"
                advice = (
                    "Export and import again, or add them with `otbridge learn`; "
                    "a route's ID starts with its document's name."
                )
                yield Finding(
                    subject, "problem", f"{len(strangers)} of {len(seen)} are not in the model, {example} {advice}"
                )
            elif known and seen:
                yield Finding(subject, "ok", f"All {len(seen)} are in the model.")
