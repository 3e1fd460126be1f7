"""The library's entry points: the three sources of events, each behind one call."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path

from otbridge.bridge.bridge import Bridge, Sync
from otbridge.bridge.replay import replay_log
from otbridge.bridge.watchdog import Watchdog
from otbridge.engine.engine import TICK_S, Engine
from otbridge.engine.policy import Policy
from otbridge.engine.policy_loading import PolicySpec
from otbridge.engine.results import Summary
from otbridge.importers.results import open_runs
from otbridge.model.problems import ModelError
from otbridge.model.railway import Model, RouteMode
from otbridge.model.toml import read_model
from otbridge.otd.message import Event
from otbridge.simulator.quirks import parse_quirks
from otbridge.transport.address import DISPATCHER, OPENTRACK
from otbridge.transport.connection import Connection
from otbridge.transport.recording import Recorder

ModelSource = Model | str | Path
Policies = Policy | str | Iterable[Policy | str]


def load_model(source: ModelSource) -> Model:
    """Read a TOML file or a bundled scenario. With `supplement_percent` set, missing times are derived."""
    model = source if isinstance(source, Model) else read_model(source)
    if model.simulation.supplement_percent is None or not any(course.lacks_times for course in model.courses):
        return model
    from otbridge.simulator.timetabling import derive_times  # numba takes a second to load

    try:
        return derive_times(model, model.simulation.supplement_percent)
    except ModelError as error:
        raise ModelError(error.problems, error.source if isinstance(source, Model) else str(source)) from None


def make_engine(
    model: ModelSource | None,
    policies: Policies,
    tick_s: float = TICK_S,
    advisory: bool = False,
    *,
    estimates_energy: bool = True,
    positions: float | None = None,
) -> Engine:
    """`positions` is the interval of every train's position reports; 0 means the tick."""
    loaded = None if model is None else load_model(model)
    listed = [policies] if isinstance(policies, Policy | str) else policies
    made = [
        each if isinstance(each, Policy) else PolicySpec.parse(each).create(loaded) for each in listed if each != "none"
    ]
    return Engine(
        loaded, made, tick_s=tick_s, advisory=advisory, estimates_energy=estimates_energy, positions_s=positions
    )


def simulate(
    model: ModelSource,
    policies: Policies = (),
    *,
    seed: int = 0,
    record: str | Path | None = None,
    overwrite: bool = False,
    tick_s: float = TICK_S,
    advisory: bool = False,
    observers: Sequence[Callable[[Event], None]] = (),
    quirks: str | Iterable[str] = (),
) -> Summary:
    """One run of the bundled simulator, in process. Seed 0 means no random delays."""
    from otbridge.simulator.in_process import run_in_process
    from otbridge.simulator.layout import layout_of

    chosen = parse_quirks(quirks)
    engine = make_engine(model, policies, tick_s, advisory)
    layout_of(engine.model)  # a model that cannot run must not leave an empty recording behind
    with Recorder(Path(record), overwrite=overwrite) if record else nullcontext() as recorder, Watchdog(engine):
        return run_in_process(engine, seed, quirks=chosen, recorder=recorder, observers=observers)


def replay(
    log: str | Path, model: ModelSource | None = None, policies: Policies = (), *, tick_s: float = TICK_S
) -> Summary:
    """Stream a log or OpenTrack's results through the engine. Policies decide as they would have; nothing is sent."""
    engine = make_engine(model, policies, tick_s)
    return replay_log(open_runs(Path(log), engine.model), engine)


async def attach(
    model: ModelSource | None = None,
    policies: Policies = (),
    *,
    listen: str = DISPATCHER,
    opentrack: str = OPENTRACK,
    record: str | Path | None = None,
    sync: str | None = None,
    start: bool = False,
    once: bool = True,
    tick_s: float = TICK_S,
    advisory: bool = False,
    positions: float | None = None,
) -> Summary:
    """Control a live OpenTrack or mock. If it is cancelled, it releases its holds first."""
    engine = make_engine(model, policies, tick_s, advisory, positions=positions)
    async with Connection(listen, opentrack, record=record) as connection:
        chosen = Sync(sync) if sync else default_sync(engine, start=start)
        return await Bridge(connection, engine, chosen, start=start, once=once).run()


def default_sync(engine: Engine, *, start: bool) -> Sync | None:
    """Lockstep where there is something to send: for a policy, reports or routes, or a modelled run that we start."""
    gives_routes = engine.model.simulation.route_mode is not RouteMode.AUTOMATIC
    sends = engine.policies or engine.options.positions_s or gives_routes or (start and engine.model.courses)
    return Sync.LOCKSTEP if sends else None
