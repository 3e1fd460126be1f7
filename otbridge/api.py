"""The library's entry points: the three sources of events, and what is worked out from a log or a model."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otbridge.analysis.trace import Traced, Tracer
from otbridge.bridge.bridge import Bridge, Sync
from otbridge.bridge.replay import replay_log
from otbridge.bridge.selection import Selection
from otbridge.bridge.watchdog import Watchdog
from otbridge.engine.engine import TICK_S, Engine
from otbridge.engine.policy.loading import Policies, specs_of
from otbridge.engine.results import Summary
from otbridge.importers.draft import Draft
from otbridge.importers.logs.learning import Learner
from otbridge.importers.logs.mending import RunEvidence
from otbridge.importers.logs.reader import Log
from otbridge.importers.opentrack.results import open_runs
from otbridge.model.files.toml import read_model
from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.model.validate import ModelError, require_simulable
from otbridge.otd.message import Event
from otbridge.simulator.engines import parse_simulator, require_runnable
from otbridge.simulator.quirks import parse_quirks
from otbridge.support.clock import LONGEST_S, format_time, parse_time
from otbridge.support.errors import InputError, suggestion
from otbridge.support.files import LEGACY_CODE_PAGE
from otbridge.transport.address import DISPATCHER, OPENTRACK
from otbridge.transport.connection import Connection
from otbridge.transport.recording import Recorder

if TYPE_CHECKING:
    from otbridge.planning import Problem
    from otbridge.reports.analysis import Analysis
    from otbridge.reports.capacity import Capacity
    from otbridge.reports.energy import EnergyAdvice

ModelSource = Model | str | Path


def load_model(source: ModelSource) -> Model:
    """Read a TOML file or a bundled scenario. With `supplement_percent` set, missing times are derived."""
    model = source if isinstance(source, Model) else read_model(source)
    if model.simulation.supplement_percent is None or not any(course.lacks_times for course in model.courses):
        return model
    from otbridge.simulator.studies.timetabling import derive_times  # numba takes a second to load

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
    """An engine with new policies. `positions` is the interval of every train's position reports; 0 means the tick."""
    loaded = None if model is None else load_model(model)
    instances = [spec.create(loaded) for spec in specs_of(policies)]
    return Engine(
        loaded, instances, tick_s=tick_s, advisory=advisory, estimates_energy=estimates_energy, positions_s=positions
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
    route_mode: str | None = None,
    engine: str = "bundled",
) -> Summary:
    """One run in process, on the bundled simulator or with `engine="sumo"` on SUMO. Seed 0 means no random delays."""
    from otbridge.simulator.in_process import run_in_process

    parsed_quirks, simulator = parse_quirks(quirks), parse_simulator(engine)
    model_in_mode = load_model(model).with_route_mode(route_mode) if route_mode else model
    steering = make_engine(model_in_mode, policies, tick_s, advisory)
    require_runnable(simulator, steering.model, parsed_quirks)  # or an empty recording would be left behind
    with Recorder(Path(record), overwrite=overwrite) if record else nullcontext() as recorder, Watchdog(steering):
        return run_in_process(
            steering, seed, quirks=parsed_quirks, recorder=recorder, observers=observers, simulator=simulator
        )


def replay(
    log: str | Path, model: ModelSource | None = None, policies: Policies = (), *, tick_s: float = TICK_S
) -> Summary:
    """Stream a log or OpenTrack's results through the engine. Policies decide as they would have; nothing is sent."""
    engine = make_engine(model, policies, tick_s)
    return replay_log(open_runs(Path(log), engine.model), engine)


def traced_replay(log: Path, model: Model, run: int = 1) -> Traced:
    """One run of a log, with the trains' movements."""
    tracer, source, engine = Tracer(), open_runs(log, model), make_engine(model, ())
    observers = [lambda event: tracer.observe(engine.in_model_ids(event))]
    runs = replay_log(source, engine, Selection(runs=[run]), observers).runs
    if not runs:
        raise InputError(f"{log}: holds no run.")
    return Traced(runs[0], tracer)


def shown_by(log: Path, model: Model, code_page: str) -> list[RunEvidence]:
    """What each run of a log shows of the model."""
    engine = make_engine(model, (), estimates_energy=False)
    engine.assume_no_other_commands()
    shown = []
    for run in replay_log(Log(log, code_page), engine).runs:
        assert run.corrections is not None
        followed, stations, routes, missing = run.corrections
        trains = {visit.train for visit in run.visits}
        shown.append(RunEvidence(followed, trains, set(missing), stations.opentrack_ids(), routes.opentrack_ids()))
    return shown


def analyse(
    log: str | Path, model: ModelSource | None = None, *, run: int = 1, code_page: str = LEGACY_CODE_PAGE
) -> "Analysis":
    """What one run of a log shows. Without a model, the railway is learned from the log."""
    from otbridge.analysis.findings import Findings  # matplotlib takes a second to load
    from otbridge.reports.analysis import Analysis

    railway, learner = Model() if model is None else load_model(model), Learner()
    tracer, selection, source = Tracer(), Selection(runs=[run]), open_runs(Path(log), railway, code_page)
    engine = make_engine(railway, ())
    observers: list[Callable[[Event], object]] = [lambda event: tracer.observe(engine.in_model_ids(event))]
    if model is None:
        observers.append(lambda event: learner.watch([event]))
    if isinstance(source, Log):
        source.observe_commands(tracer.note_command)
    runs = replay_log(source, engine, selection, observers).runs
    if not runs or not runs[0].trains:
        raise InputError(f"{log}: run {run} shows no train. Tick the Train, Timetable and Route messages in OpenTrack.")
    if model is None:
        draft = Draft()
        learner.add_to(draft)
        railway = draft.model(Path(log).name, str(log))
    notes = [f"This is run {run} of {selection.run}. Choose another with --run."] if selection.run > 1 else []
    if model is not None and runs[0].corrections is not None:
        railway = runs[0].corrections.model
        notes += [fit.evidence for fit in runs[0].model_fit if fit.evidence]
    return Analysis(Findings(railway, Traced(runs[0], tracer), model_is_learned=model is None), Path(log).name, notes)


def capacity(
    model: ModelSource, first: str, last: str, *, start: str | float | None = None, end: str | float | None = None
) -> "Capacity":
    """The capacity of the line from the first station to the last, for the trains that enter it between two times."""
    from otbridge.analysis.line_section import LineSection
    from otbridge.reports.capacity import Capacity

    railway = load_model(model)
    require_simulable(railway, railway.name if isinstance(model, Model) else str(model))
    try:
        period = [None if time is None else railway.run_times.placed(parse_time(time)) for time in (start, end)]
    except ValueError as error:
        raise InputError(f"{error}.") from None
    return Capacity(LineSection(railway, first, last), *period)


def energy_advice(
    model: ModelSource, course: str, *, running_time_s: float | None = None, slack_percent: float | None = None
) -> "EnergyAdvice":
    """A course's runs of least energy: for its timetable, or else for a running time or a slack for all its legs."""
    from otbridge.reports.energy import EnergyAdvice

    railway = load_model(model)
    if course not in railway.course_by_id:
        raise InputError(f"Model '{railway.name}' has no course '{course}'.{suggestion(course, railway.course_by_id)}")
    if running_time_s is not None and slack_percent is not None:
        raise InputError("Give either a running time or a slack, not both.")
    is_time_valid = running_time_s is None or 0 < running_time_s <= LONGEST_S
    if not is_time_valid or not 0 <= (slack_percent or 0) <= 1000:
        raise InputError("The running time must be above zero, and the slack from 0 to 1000 percent.")
    return EnergyAdvice(railway, railway.course_by_id[course], running_time_s, slack_percent)


def problem_at(
    model: Model, time: float, *, log: Path | None, seed: int, horizon_s: float
) -> "tuple[Problem, dict[str, Any]]":
    """The dispatching problem and its key at the first tick from `time` on, in a log or in a run with no policy."""
    from otbridge.prediction.rescheduling.snapshot import Snapshot

    snapshot = Snapshot(time, horizon_s)
    summary = simulate(model, snapshot, seed=seed) if log is None else replay(log, model, snapshot)
    runs = summary.runs
    if snapshot.taken is None:
        span = f" It is from {format_time(runs[0].start)} to {format_time(runs[0].end)}." if runs else ""
        raise InputError(f"{log or model.name}: the run does not include {format_time(time)}.{span}")
    return snapshot.taken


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
