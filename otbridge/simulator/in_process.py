"""The engine and the simulator in lockstep, with no sockets between them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import closing

from otbridge.engine import assumptions
from otbridge.engine.engine import Engine
from otbridge.engine.results import Summary
from otbridge.engine.sync.lockstep import Lockstep
from otbridge.model.railway import Model
from otbridge.otd import soap
from otbridge.otd.commands import SetSimulationPauseTime, StartSimulation
from otbridge.otd.message import Command, Event, Group
from otbridge.simulator.application import Application
from otbridge.simulator.direct_feed import DirectFeed, can_feed_directly, takes_events
from otbridge.simulator.engines import Simulator, differences
from otbridge.simulator.events import DEFAULT_GROUPS
from otbridge.simulator.quirks import NO_QUIRKS, OF_PAUSES, Quirks
from otbridge.support.errors import OtbridgeError
from otbridge.transport.recording import Recorder

_RACE_S = 5.0  # how far a simulation that does not pause runs on before the next commands reach it
_MOST_SILENCES = 10


def groups_needed(engine: Engine) -> set[Group]:
    """The default groups without those that neither the picture nor a policy looks at."""
    listens = any(map(takes_events, engine.policies))
    asked = {group for policy in engine.policies for group in policy.needs_groups}
    return asked | (DEFAULT_GROUPS if listens else DEFAULT_GROUPS - {Group.SIGNAL})


class _InProcessLink:
    """Carries events to the engine and commands to the application, as the sockets would."""

    def __init__(
        self,
        engine: Engine,
        application: Application,
        recorder: Recorder | None,
        observers: Sequence[Callable[[Event], None]],
    ) -> None:
        self._engine, self._application, self._recorder, self._observers = engine, application, recorder, observers

    def _deliver(self, events: Iterable[Event]) -> None:
        handle, recorder, observers = self._engine.handle, self._recorder, self._observers
        for event in events:
            handle(event)
            if recorder:
                recorder.write("in", soap.encode(event))
            for observer in observers:
                observer(event)

    def _record(self, commands: Iterable[Command]) -> None:
        if self._recorder:
            for command in commands:
                self._recorder.write("out", soap.encode(command))
            self._recorder.flush()

    def _send(self, commands: Sequence[Command]) -> None:
        self._record(commands)
        for command in commands:
            if self._application.last_run is None:
                self._application.obey(command)

    def run_by_pause_times(self) -> None:
        """For a simulator that pauses as the bridge assumes, so that its pauses need no commands."""
        engine, application = self._engine, self._application
        application.pause_time = application.simulation.time
        application.resume()
        self._deliver(application.take_events())
        assert engine.current_run is not None
        for assumption in (assumptions.PAUSE_AT_START, assumptions.PAUSE_TIMES, assumptions.PAUSE_ON_TIME):
            engine.current_run.assumption_log.confirm(assumption)
        while application.last_run is None:
            if not application.running:
                if commands := engine.take_commands():
                    self._send(commands)
                if application.started:
                    if self._recorder:
                        self._record([SetSimulationPauseTime(time=engine.next_tick), StartSimulation()])
                    application.pause_time = engine.next_tick
                    application.resume()
            application.advance()
            if application.has_events:
                self._deliver(application.take_events())

    def run_in_lockstep(self) -> None:
        """For any other simulator. It sends every command that the bridge would send."""
        application, lockstep, silences = self._application, Lockstep(self._engine), 0
        self._send([*lockstep.arm(), StartSimulation()])
        while application.last_run is None or application.has_events:
            for event in application.take_events():
                self._deliver([event])
                self._send(lockstep.after(event))
                silences = 0
            if lockstep.runs_free:
                self._send(self._engine.take_commands(between_ticks=True))
            if application.running:
                application.advance(_RACE_S)
            elif application.last_run is None and not application.has_events:
                silences += 1
                if silences > _MOST_SILENCES:
                    raise OtbridgeError("The simulation stands in a pause that nobody ends.")
                self._send(lockstep.nudge())
        self._engine.end_run("stopped")


def run_in_process(
    engine: Engine,
    seed: int,
    *,
    railway: Model | None = None,
    groups: Collection[Group] | None = None,
    quirks: Quirks = NO_QUIRKS,
    recorder: Recorder | None = None,
    observers: Sequence[Callable[[Event], None]] = (),
    simulator: Simulator = Simulator.BUNDLED,
) -> Summary:
    """One run. `railway` is what is simulated, where that differs from the model that the policies know."""
    if groups is None:
        groups = DEFAULT_GROUPS | groups_needed(engine)
    model = railway or engine.model
    application = Application(model, seed, groups, quirks=quirks, runs_again=False, simulator=simulator)
    link = _InProcessLink(engine, application, recorder, observers)
    with closing(application.simulation):
        if quirks & OF_PAUSES or Group.SIMULATION not in groups:
            link.run_in_lockstep()
        else:
            if recorder is None and not observers and can_feed_directly(engine, application):
                DirectFeed(engine, application)
            link.run_by_pause_times()

    summary, simulation = engine.finish(), application.last_run
    assert simulation is not None
    summary.runs[-1].take_simulator_figures(
        simulation.energy_kwh(), simulation.energy_kwh(net=True), simulation.deadlock
    )
    if simulator is not Simulator.BUNDLED:
        summary.runs[-1].warnings[:0] = [*differences(simulator, model), *simulation.ignored]
    return summary
