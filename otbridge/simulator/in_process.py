"""The engine and the simulator in lockstep, with no sockets between them."""

from collections.abc import Callable, Collection, Sequence

from otbridge.engine.engine import Engine
from otbridge.engine.policy import Policy
from otbridge.engine.results import Summary
from otbridge.model.railway import Model
from otbridge.otd import soap
from otbridge.otd.commands import SetSimulationPauseTime, StartSimulation
from otbridge.otd.message import Event, Group
from otbridge.recording import Recorder
from otbridge.simulator.application import Application
from otbridge.simulator.events import DEFAULT_GROUPS


def groups_needed(engine: Engine) -> set[Group]:
    """The default groups without those that neither the picture nor a policy looks at."""
    listens = any(type(policy).on_event is not Policy.on_event for policy in engine.policies)
    asked = {group for policy in engine.policies for group in policy.needs_groups}
    return asked | (DEFAULT_GROUPS if listens else DEFAULT_GROUPS - {Group.SIGNAL})


def run_in_process(
    engine: Engine,
    seed: int,
    *,
    railway: Model | None = None,
    groups: Collection[Group] | None = None,
    recorder: Recorder | None = None,
    observers: Sequence[Callable[[Event], None]] = (),
) -> Summary:
    """One run. `railway` is what is simulated, where that differs from the model that the policies know."""
    if groups is None:
        groups = DEFAULT_GROUPS | groups_needed(engine)
    application = Application(railway or engine.model, seed, {*groups, Group.SIMULATION})
    application.pause_time = application.simulation.time
    application.resume()
    handle = engine.handle
    while True:
        for event in application.take_events():
            handle(event)
            if recorder:
                recorder.write("in", soap.encode(event))
            for observer in observers:
                observer(event)
        if application.last_run is not None:
            break
        if not application.running:
            commands = engine.take_commands()
            if recorder:
                for command in (*commands, SetSimulationPauseTime(time=engine.next_tick), StartSimulation()):
                    recorder.write("out", soap.encode(command))
                recorder.flush()
            for command in commands:
                application.obey(command)
            if application.started:
                application.pause_time = engine.next_tick
                application.resume()
        application.advance()

    summary, simulation = engine.finish(), application.last_run
    energy_kwh = {train: round(kwh, 3) for train, kwh in simulation.energy_kwh().items()}
    summary.runs[-1].simulator = {
        "energy_kwh": round(sum(energy_kwh.get(each.train, 0) for each in summary.runs[-1].trains), 2),
        "energy_kwh_by_train": energy_kwh,
        "deadlock": simulation.deadlock,
    }
    return summary
