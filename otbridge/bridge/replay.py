"""Streams a log through the engine, or to a dispatcher's port."""

import asyncio
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import partial
from time import monotonic

from otbridge.bridge.selection import Selection
from otbridge.engine.current_run import Role
from otbridge.engine.engine import Engine
from otbridge.engine.results import Summary
from otbridge.engine.state import plan_changes
from otbridge.importers.logs.reader import Log
from otbridge.importers.opentrack.results import Results
from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.otd import soap
from otbridge.otd.events import SimStarted
from otbridge.otd.message import Event
from otbridge.support.errors import OtbridgeError
from otbridge.transport.event_sender import EventSender

Observers = Iterable[Callable[[Event], object]]


def replay_log(
    log: Log | Results, engine: Engine, selection: Selection | None = None, observers: Observers = ()
) -> Summary:
    """Stream a log through the engine. Policies decide as they would have, but the recorded trains do not obey."""
    is_whole = selection is None or not (selection.trains or selection.kinds or selection.start)
    shows_every_train = is_whole and (isinstance(log, Log) or log.shows_every_train)
    engine.set_role(Role.REPLAYS, shows_every_train=shows_every_train, shows_the_start=isinstance(log, Log))
    if isinstance(log, Log):
        log.observe_commands(partial(_note_command, engine))
    selected = selection.filter(log.events()) if selection else log.events()
    for event in selected:
        engine.handle(event)
        engine.take_commands()
        for observer in observers:
            observer(event)
    summary = engine.finish().with_transport(log.unreadable)
    if isinstance(log, Results):
        _copy_energies(log, summary, selection.runs if selection else ())
    if selection:
        for name in list(summary.messages):
            if not selection.wants_kind(name):
                del summary.messages[name]
    return summary


def _copy_energies(results: Results, summary: Summary, run_numbers: Collection[int]) -> None:
    """Give the replayed runs the energies that OpenTrack has calculated. No `run_numbers` means all runs."""
    chosen = [run for number, run in enumerate(results.runs, 1) if not run_numbers or number in run_numbers]
    for run, result in zip(summary.runs, chosen, strict=False):
        run.take_energies({name: train.energy_kwh for name, train in result.trains.items()})


def _note_command(engine: Engine, xml: str) -> None:
    """Tell the engine of a command in the log."""
    if engine.current_run is not None:
        engine.current_run.traffic.plan_changes.note_that_commands_are_logged()
        with suppress(soap.UnreadableMessage):
            if _is_worth_decoding(xml, engine.model):
                for command in soap.decode_commands(xml):
                    engine.current_run.note_logged(command)


def _is_worth_decoding(xml: str, model: Model) -> bool:
    """Whether a command may change the plan. If the dispatcher gives the routes, any command to a train counts."""
    gives_routes = model.simulation.route_mode is not RouteMode.AUTOMATIC
    return "trainID" in xml if gives_routes else plan_changes.IN_XML.search(xml) is not None


class Playback:
    """An observer that sends each event to a dispatcher, at `rate` simulated seconds per real second."""

    def __init__(self, sender: EventSender, rate: float, loop: asyncio.Runner) -> None:
        self._sender, self._rate, self._loop = sender, rate, loop
        self._origin: tuple[float, float] | None = None
        """The simulated time and the real time of the run's first event."""

    def __call__(self, event: Event) -> None:
        time, wait_s = getattr(event, "time", None), 0.0
        if time is not None:
            if self._origin is None or isinstance(event, SimStarted):
                self._origin = (time, monotonic())
            first_time, first_real_time = self._origin
            wait_s = (time - first_time) / self._rate - (monotonic() - first_real_time)
        if not self._loop.run(self._send(event, wait_s)):
            raise OtbridgeError(f"The dispatcher at {self._sender.dispatcher} does not take the log's messages.")

    async def _send(self, event: Event, wait_s: float) -> bool:
        if wait_s > 0:
            await asyncio.sleep(wait_s)
        return await self._sender.send([event])
