"""The console's view of a live bridge, and its controls. The only cost to the bridge is a few short message logs."""

from collections import deque
from collections.abc import Iterable
from heapq import merge
from itertools import count
from time import monotonic
from typing import Any

from otbridge.bridge.bridge import Bridge
from otbridge.console.source import ConsoleSource
from otbridge.console.views import Json, LoggedMessage, decisions_view, fit_view
from otbridge.engine.current_run import CurrentRun
from otbridge.engine.policy.runner import labels_of
from otbridge.engine.run_warnings import doubtful_ids
from otbridge.engine.state.traffic import Traffic
from otbridge.otd import commands, events, soap
from otbridge.otd.message import Command, Event
from otbridge.support.clock import parse_rate
from otbridge.support.errors import InputError

_MOST_MESSAGES_OF_A_KIND = 2000
_QUIET_AFTER_S = 5.0
_RETRY_S = 1.0
_ROUTINE_EVENTS = (events.TrainPositionReport, events.SimPaused, events.SimContinued)
_BRIDGES_OWN = (
    commands.SetSimulationPauseTime,
    commands.StartSimulation,
    commands.StepSimulation,
    commands.PauseSimulation,
    commands.SetSendPositionReports,
)


class Live(ConsoleSource):
    def __init__(self, bridge: Bridge) -> None:
        super().__init__(bridge.engine.model)
        self._bridge, self._engine = bridge, bridge.engine
        if bridge.lockstep is not None:
            bridge.lockstep.pause_at_every_tick()
        # One log for each kind, so that a flood of one kind displaces no other. The numbers give their common order.
        self._logs: dict[str, deque[tuple[int, Any]]] = {
            name: deque(maxlen=_MOST_MESSAGES_OF_A_KIND)
            for name in ("reports", "opentrack", "bridge", "policy", "hand")
        }
        self._numbers = count()
        self._heard_at: float | None = None
        self._is_paused = False
        self._shown: CurrentRun | None = None
        bridge.observers.append(self._observe)
        bridge.connection.observe_commands(self._note_command)

    def _observe(self, event: Event) -> None:
        kind = type(event)
        self._logs["reports" if kind in _ROUTINE_EVENTS else "opentrack"].append((next(self._numbers), event))
        self._heard_at, self._shown = monotonic(), self._engine.current_run or self._shown
        if kind is not events.TrainPositionReport:
            self._is_paused = kind is events.SimPaused
            self.note_ids(event)
        self.graph.tracer.observe(self._engine.in_model_ids(event))

    def _note_command(self, command: Command, sender: str, outcome: str) -> None:
        if sender == "bridge" and not isinstance(command, _BRIDGES_OWN):
            sender = "policy"
        time = self._shown.traffic.time if self._shown else None
        self._logs[sender].append((next(self._numbers), LoggedMessage(time, sender, command, outcome)))

    def messages(self, at: float | None, sender: str) -> Iterable[LoggedMessage]:
        kinds = [sender] if sender else list(self._logs)
        if sender == "opentrack":
            kinds.append("reports")
        newest_first = (reversed(self._logs.get(kind, deque())) for kind in kinds)
        for _, message in merge(*newest_first, key=lambda entry: -entry[0]):
            if isinstance(message, LoggedMessage):
                yield message
            else:  # events are logged as they are, which is faster
                yield LoggedMessage(getattr(message, "time", None), "opentrack", message)

    def _run_state(self) -> str:
        lockstep, runs = self._bridge.lockstep, self._engine.summary.runs
        if self._engine.current_run is None:
            if not runs:
                return "no run yet"
            return "ended" if runs[-1].ended == "stopped" else "OpenTrack has vanished"
        is_paused = (
            lockstep.is_paused and (lockstep.held or lockstep.user_paused)
            if lockstep and not lockstep.runs_free
            else self._is_paused
        )
        if is_paused:
            return "paused"
        return "running" if monotonic() - (self._heard_at or 0) < _QUIET_AFTER_S else "silent"

    @property
    def traffic(self) -> Traffic | None:
        return self._shown.traffic if self._shown else None

    def state(self, at: float | None) -> Json:
        connection, shown, engine = self._bridge.connection, self._shown, self._engine
        failed = shown.runner.failed if shown else {}
        state: Json = {
            "mode": "live",
            "run": self._run_state(),
            "link": {
                "listen": str(connection.address),
                "opentrack": str(connection.client.address),
                "heard": self._heard_at is not None,
                "reachable": connection.client.was_reachable,
                "sync": self._bridge.sync or "listening only",
                "unreadable": connection.unreadable,
                "is_mock": connection.client.peer_is_mock,
            },
            "policies": [
                {
                    "name": label,
                    "on": policy not in engine.switched_off and label not in failed,
                    "error": failed.get(label),
                }
                for policy, label in labels_of(engine.policies).items()
            ],
        }
        if shown is None:
            return state | {
                "time": None,
                "trains": [],
                "occupation": {},
                "decisions": [],
                "warnings": [],
                "assumptions": [],
                "fit": [],
            }
        return (
            state
            | self.railway.picture(shown)
            | {"decisions": decisions_view(shown.intents.decisions), "warnings": shown.warnings.texts}
            | {"assumptions": [finding._asdict() for finding in shown.findings()], "fit": fit_view(shown)}
        )

    async def act(self, action: str, body: dict[str, Any]) -> Json:
        if action == "policy":
            await self._switch(str(body.get("name")), on=bool(body.get("on")))
            return {}
        to_send = soap.decode_commands(str(body.get("xml"))) if action == "send" else self._control(action, body)
        known = {*self._engine.model.course_by_id, *self.ids["train_id"]}
        doubts = [doubt for command in to_send for doubt in doubtful_ids(command, self._engine.model, known)]
        outcome = "confirmed"
        for command in to_send:
            if (
                action == "send"
                and self._bridge.lockstep
                and isinstance(command, commands.PauseSimulation | commands.StartSimulation)
            ):
                self._bridge.lockstep.hold(isinstance(command, commands.PauseSimulation) and command.time is None)
            outcome = await self._send_by_hand(command)
        return {"outcome": outcome, "doubts": doubts}

    async def _send_by_hand(self, command: Command) -> str:
        connection, current_run = self._bridge.connection, self._engine.current_run
        if current_run is not None:
            current_run.note_sent([command], while_paused=False)
        resumes = current_run is not None and isinstance(command, commands.StartSimulation | commands.StepSimulation)
        send = connection.resume if resumes else connection.send
        return await send(command, retry_for_s=_RETRY_S, sender="hand")

    async def _switch(self, name: str, *, on: bool) -> None:
        policy = next(
            (candidate for candidate, label in labels_of(self._engine.policies).items() if label == name), None
        )
        if policy is None:
            raise InputError(f"There is no policy '{name}'.")
        self._engine.switch(policy, on=on)
        await self._bridge.send(self._engine.take_commands(between_ticks=True))

    def _control(self, action: str, body: dict[str, Any]) -> list[Command]:
        """The commands for a button. Lockstep would resume a plain pause, so it is told to stay; a step is one tick."""
        lockstep = self._bridge.lockstep
        if action == "rate":
            parse_rate(str(body.get("rate")))
            return [commands.SetSimulationRate(rate=str(body.get("rate")))]
        plain = {
            "start": commands.StartSimulation(),
            "pause": commands.PauseSimulation(),
            "step": commands.StepSimulation(),
            "stop": commands.EndSimulation(),
        }
        if action not in plain:
            raise InputError(f"There is no action '{action}'.")
        if lockstep is None or lockstep.runs_free:
            return [plain[action]]
        lockstep.hold(action in ("pause", "step"))
        if action in ("pause", "stop"):
            return [plain[action]]
        if self._engine.current_run is None:
            return [*lockstep.arm(), commands.StartSimulation()]
        return lockstep.resume() if lockstep.is_paused else []
