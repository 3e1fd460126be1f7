"""Runs one arm on one seed. A job carries all that it needs, so it can run in any process on any machine."""

import gc
import json
import logging
import multiprocessing
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import psutil

from otbridge.engine.engine import Engine
from otbridge.engine.metrics.figures import Metrics, by_category, delay_metrics, energy_metrics
from otbridge.engine.metrics.outcomes import TrainOutcome
from otbridge.engine.policy.loading import PolicySpec
from otbridge.engine.results import Run
from otbridge.model.files.toml import model_tables
from otbridge.model.railway import Model
from otbridge.otd.message import Event
from otbridge.simulator.engines import Simulator, differences, new_run
from otbridge.simulator.quirks import NO_QUIRKS, parse_quirks
from otbridge.transport.recording import Recorder

Status = Literal["ok", "stuck", "policy failed", "failed", "timed out"]
_MOST_STUCK_NOTED, _MOST_WARNINGS_NOTED = 6, 3


class Job(NamedTuple):
    arm: int
    seed: int
    model_json: str
    policies: tuple[PolicySpec, ...]
    tick_s: float
    timeout_s: float | None = None
    quirks: tuple[str, ...] = ()
    simulator: Simulator = Simulator.BUNDLED

    def engine(self, *, estimates_energy: bool) -> Engine:
        model = model_from_json(self.model_json)
        policies = [spec.create(model) for spec in self.policies]
        return Engine(model, policies, tick_s=self.tick_s, estimates_energy=estimates_energy)


@dataclass
class Result:
    """What one job gave. A run that failed or timed out has no metrics; a stuck run, or one whose policy failed,
    has.
    """

    arm: int
    seed: int
    status: Status
    note: str = ""
    metrics: Metrics = field(default_factory=dict)
    by_category: dict[str, Metrics] = field(default_factory=dict)
    by_service: dict[str, Metrics] = field(default_factory=dict)
    seconds: float = 0.0
    memory_mb: float = 0.0
    recording: str | None = None
    assumptions: dict[str, list[str]] = field(default_factory=dict)
    """The outcome and evidence of each assumption that was confirmed or refuted, by its name."""


def model_json(model: Model) -> str:
    return json.dumps(model_tables(model), ensure_ascii=False)


@lru_cache(maxsize=8)
def model_from_json(text: str) -> Model:
    tables: dict[str, Any] = json.loads(text)
    return Model.model_validate(tables)


def result_of(arm: int, seed: int, run: Run, model: Model) -> Result:
    trains, metrics = run.trains, run.metrics
    if run.simulator:  # its exact energies replace the estimates
        wheel, net = run.simulator["energy_kwh_by_train"], run.simulator["net_energy_kwh_by_train"]
        trains = [
            train._replace(energy_kwh=wheel.get(train.train), net_energy_kwh=net.get(train.train)) for train in trains
        ]
        metrics = metrics | energy_metrics(trains)
    services: dict[str, list[TrainOutcome]] = {}
    for train in trains:
        course = model.course_by_id.get(train.train)
        if course and course.service:
            services.setdefault(course.service, []).append(train)
    by_service = {name: delay_metrics(group) for name, group in sorted(services.items())}
    tried = [finding for finding in run.assumptions if finding.outcome != "never tried"]
    assumptions = {finding.name: [finding.outcome, finding.evidence] for finding in tried}
    status, note = _status_and_note(run)
    return Result(arm, seed, status, note, metrics, by_category(trains), by_service, assumptions=assumptions)


def _status_and_note(run: Run) -> tuple[Status, str]:
    failures = [f"{policy}: {error}" for policy, error in run.failed_policies.items()]
    stuck_trains = [f"{train.train} is stuck" for train in run.trains if train.stuck]
    stuck = (run.simulator or {}).get("deadlock") or stuck_trains
    # Leave out the warnings that the result has in another form: the evidence on assumptions, and the last warnings,
    # which are one for each failed policy and one for all stuck trains.
    evidence = tuple(finding.evidence for finding in run.assumptions if finding.evidence)
    warnings = [text for text in run.warnings if not text.endswith(evidence)]
    repeated = len(failures) + (1 if stuck_trains else 0)
    warnings = warnings[: len(warnings) - repeated]
    note = "; ".join([*failures, *stuck[:_MOST_STUCK_NOTED], *warnings[:_MOST_WARNINGS_NOTED]])
    if failures:
        return "policy failed", note
    return ("stuck" if stuck else "ok"), note


def simulate_job(job: Job, recorder: Recorder | None = None, observers: Sequence[Callable[[Event], None]] = ()) -> Run:
    from otbridge.simulator.in_process import groups_needed, run_in_process

    engine = job.engine(estimates_energy=False)
    groups = None if recorder else groups_needed(engine)
    quirks = parse_quirks(job.quirks)
    run = run_in_process(
        engine, job.seed, groups=groups, quirks=quirks, recorder=recorder, observers=observers, simulator=job.simulator
    ).runs[0]
    del run.warnings[: len(differences(job.simulator, engine.model))]  # the verdict names those once
    return run


def warm_up(job: Job) -> None:
    """Load or compile all that the job needs, so that this is not counted in its time."""
    new_run(job.simulator, job.engine(estimates_energy=False).model, 0, (), NO_QUIRKS).load_kernel()


_warmed_up: set[int] = set()


def replicate(job: Job) -> Result:
    """Run a job in a worker. Whatever goes wrong is in the result, so the worker logs nothing."""
    logger = logging.getLogger("otbridge")
    level, started = logger.level, time.perf_counter()
    logger.setLevel(logging.CRITICAL)

    def watch_clock(_: Event) -> None:
        if job.timeout_s is not None and time.perf_counter() - started > job.timeout_s:
            raise TimeoutError

    try:
        key = hash((job.model_json, job.simulator, *(spec.name for spec in job.policies)))
        if key not in _warmed_up:
            warm_up(job)
            _warmed_up.add(key)
            if multiprocessing.parent_process() is not None:
                gc.freeze()  # otherwise the collector would scan all of numba's objects again and again
            started = time.perf_counter()
        run = simulate_job(job, observers=[watch_clock] if job.timeout_s else ())
        result = result_of(job.arm, job.seed, run, model_from_json(job.model_json))
    except TimeoutError:
        result = Result(job.arm, job.seed, "timed out", f"it took more than {job.timeout_s:g} s")
    except Exception as error:
        result = Result(job.arm, job.seed, "failed", f"{type(error).__name__}: {error}")
    finally:
        logger.setLevel(level)
    result.seconds, result.memory_mb = time.perf_counter() - started, psutil.Process().memory_info().rss / 1e6
    return result
