"""What can be learned of a set-up without changing the run."""

import asyncio
import contextlib
from collections.abc import Iterator
from time import monotonic
from typing import Literal, NamedTuple

from otbridge.engine import assumptions
from otbridge.engine.conformance.groups import tick_advice
from otbridge.engine.current_run import CurrentRun, Role
from otbridge.engine.engine import Engine
from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.otd import commands
from otbridge.otd.message import Event, Group
from otbridge.support.errors import some
from otbridge.transport.client import Delivery, Unreachable
from otbridge.transport.connection import Connection

_NO_SUCH_TRAIN = "otbridge doctor"
_SHOULD_HAVE_STARTED_S = 120.0
_MOST_EXAMPLES = 3
_MOST_TRAINS_ASKED = 10
_NEEDED = (Group.SIMULATION, Group.TRAIN, Group.TIMETABLE, Group.ROUTE, Group.POSITION)


class DoctorFinding(NamedTuple):
    subject: str
    status: Literal["ok", "note", "problem"]
    text: str


class Checkup:
    """Listens to a live OpenTrack, and finds what is wrong with its ports, message groups, route mode or model."""

    def __init__(self, connection: Connection, model: Model | None) -> None:
        self.connection, self.engine = connection, Engine(model, estimates_energy=False)
        self.engine.set_role(Role.LISTENS)
        self._run: CurrentRun | None = None
        self._is_reachable = False
        self._trains_asked: set[str] = set()

    def handle(self, event: Event) -> None:
        self.engine.handle(event)
        self.engine.take_commands()
        self._run = self.engine.current_run or self._run

    async def run(self, seconds: float) -> list[DoctorFinding]:
        """Listen for `seconds`, or until the route mode is known and every group that policies need has come."""
        deadline = monotonic() + seconds
        findings = await self.check_command_port()
        with contextlib.suppress(TimeoutError):
            while not self._has_seen_enough() or self.connection.has_events:
                self.handle(await asyncio.wait_for(anext(self.connection), max(deadline - monotonic(), 0)))
                await self._ask_for_positions()
                if monotonic() > deadline:
                    break
        if not self._is_reachable:
            findings = await self.check_command_port()  # it may have come up meanwhile
        return [*findings, *self._group_findings(seconds), *self._route_mode_findings(), *self._model_fit_findings()]

    async def _ask_for_positions(self) -> None:
        """Ask the first few trains for one position report each, to see whether that group is switched on."""
        if self._run is None or not self._is_reachable or len(self._trains_asked) >= _MOST_TRAINS_ASKED:
            return
        for train in self._run.traffic.trains.keys() - self._trains_asked:
            self._trains_asked.add(train)
            with contextlib.suppress(Unreachable):
                await self.connection.send(commands.SetSendPositionReports(train_id=train, flag=True), retry_for_s=0.5)

    def _has_seen_enough(self) -> bool:
        knows_the_mode = self._run is not None and not self._run.assumption_log.is_open(assumptions.ROUTE_MODE)
        return knows_the_mode and set(_NEEDED) - {Group.SIMULATION} <= self.engine.groups_seen()

    def _a_train_has_moved(self) -> bool:
        return self._run is not None and any(train.route or train.visits for train in self._run.traffic.all_trains)

    def _route_mode_findings(self) -> Iterator[DoctorFinding]:
        if self._run is None or not self._run.traffic.all_trains:
            return
        assumption_log, traffic = self._run.assumption_log, self._run.traffic
        mode = self.engine.model.simulation.route_mode
        if assumptions.ROUTE_MODE in assumption_log.refuted:
            yield DoctorFinding("Route mode", "problem", assumption_log.refuted[assumptions.ROUTE_MODE])
        elif assumptions.ROUTE_MODE in assumption_log.confirmed:
            yield DoctorFinding("Route mode", "ok", f"Trains take their routes as in the {mode} mode.")
        elif self._a_train_has_moved():
            yield DoctorFinding("Route mode", "note", "No train started while we listened, so it is not known.")
        elif mode is not RouteMode.AUTOMATIC:
            text = f"Trains wait for their routes, as they should in the {mode} mode. `--probe` gives them routes."
            yield DoctorFinding("Route mode", "note", text)
        else:
            waited_s = traffic.time - traffic.all_trains[0].first_seen
            text = (
                f"Trains are created, and none has started in {waited_s:.0f} s. They wait for routes if "
                f"{assumptions.MODE_SETTING} is allowed or reserved; --route-mode must then say so."
            )
            yield DoctorFinding("Route mode", "problem" if waited_s >= _SHOULD_HAVE_STARTED_S else "note", text)

    async def check_command_port(self) -> list[DoctorFinding]:
        """Send a command that changes nothing, since it names no real train."""
        address = self.connection.client.address
        try:
            delivery = await self.connection.send(
                commands.SetSendPositionReports(train_id=_NO_SUCH_TRAIN, flag=False), retry_for_s=1
            )
        except Unreachable:
            advice = (
                "Start OpenTrack with -otd, tick 'Use OTD-Communication', "
                "and set 'OpenTrack Server Port' or --opentrack so that they match."
            )
            return [DoctorFinding("Command port", "problem", f"Nothing listens at {address}. {advice}")]
        self._is_reachable = True
        answers = {
            Delivery.CONFIRMED: DoctorFinding("Answers", "ok", "Commands are answered."),
            Delivery.UNCONFIRMED: DoctorFinding(
                "Answers", "note", "Commands are not answered. Some versions never do; nothing needs changing."
            ),
            Delivery.REJECTED: DoctorFinding(
                "Answers", "problem", "A command got an error. Is --opentrack another program's port? Else try --dime."
            ),
        }
        return [DoctorFinding("Command port", "ok", f"{address} takes connections."), answers[delivery]]

    def _group_findings(self, seconds: float) -> Iterator[DoctorFinding]:
        seen, own_address = self.engine.groups_seen(), self.connection.address
        if self.connection.unreadable:
            yield DoctorFinding(
                "Messages",
                "problem",
                f"{self.connection.unreadable} could not be read. The log above says why; check --code-page.",
            )
        if not seen:
            yield DoctorFinding(
                "Messages",
                "problem",
                f"None came in {seconds:g} s. Start a simulation, "
                f"and set 'OTD Server' to {own_address.host} and 'OTD Server Port' to {own_address.port}.",
            )
            return
        has_traffic = self._a_train_has_moved()
        for group in Group:
            if group in seen:
                yield DoctorFinding(f"{group} messages", "ok", "They arrive.")
            elif group in _NEEDED:
                needs_movement = group in (Group.TIMETABLE, Group.ROUTE, Group.POSITION)
                if needs_movement and not has_traffic:
                    yield DoctorFinding(f"{group} messages", "note", "None was due, since no train was seen to move.")
                elif needs_movement:
                    yield DoctorFinding(f"{group} messages", "problem", f"None came. {tick_advice(group)}")
                else:
                    text = f"None came, and perhaps none was due while we listened. If one was: {tick_advice(group)}"
                    yield DoctorFinding(f"{group} messages", "note", text)

    def _model_fit_findings(self) -> Iterator[DoctorFinding]:
        if self._run is None:
            return
        for fit in self._run.model_check.findings():
            if fit.differing:
                examples = some(fit.examples, _MOST_EXAMPLES, "; ")
                text = f"{fit.differing} of {fit.checked} differ from the model: {examples}. {fit.evidence}"
                yield DoctorFinding(fit.title, "note" if fit.kind == "start-time" else "problem", text)
            else:
                yield DoctorFinding(fit.title, "ok", f"{fit.checked} compared with the model, and none differs.")
