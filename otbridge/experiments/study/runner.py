"""A capacity study: finds the look-ahead settings that fit a wall-clock budget, and grades each layout with them.

Each model is a *version*, and each setting of the policy is a *configuration*. A version goes through three phases:
1. The probe runs each configuration a few times, cheapest first, to measure its time and memory.
2. The pilot runs those that got through more often, to estimate their scores and the time that they still need.
3. The final takes the baseline and the best configurations that fit the rest of the budget to all replications.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from time import monotonic
from typing import Annotated, Any, Literal, Self

import psutil
from pydantic import Field, model_validator

from otbridge.experiments.backends.workers import Backend, LocalPool
from otbridge.experiments.compare import model_near
from otbridge.experiments.definition import MAIN_METRIC, Experiment, Grading, arms_of
from otbridge.experiments.evaluation.comparison import PairedResults
from otbridge.experiments.evaluation.statistics import estimate
from otbridge.experiments.replication import Job, Result, model_json, warm_up
from otbridge.experiments.runner import Progress
from otbridge.experiments.store import FILE_NAME, Inputs, Store
from otbridge.experiments.study.plan import Candidate, choose, pilot_time_limit, slots_by_memory, time_to_finish
from otbridge.model.schema import Names, NotNegative, Positive, Schema
from otbridge.model.validate import require_simulable

_Count = Annotated[int, Field(ge=1, le=100_000)]
_Share = Annotated[float, Field(gt=0, lt=1)]


class Study(Schema):
    format: Literal[1] = 1
    models: Annotated[Names, Field(min_length=1)]
    budget_min: Positive
    route_mode: str | None = None
    baseline: str = "priority-list"
    policy: str = "lookahead:objective=exit-delay"  # the grades go by the delay increment
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field({"depth": [1, 2], "replications": [3, 5, 10]})
    replications: _Count = 100
    pilot_replications: Annotated[_Count, Field(ge=2)] = 16
    probe_replications: _Count = 2
    probe_share: _Share = 0.1
    pilot_share: _Share = 0.45
    overhead_s: NotNegative = 0.05
    seed: Annotated[int, Field(ge=1)] = 1
    grading: Grading = Field(default_factory=Grading)

    @model_validator(mode="after")
    def _phases_fit(self) -> Self:
        counts_rise = self.probe_replications <= self.pilot_replications < self.replications
        if not counts_rise or self.probe_share + self.pilot_share >= 1:
            raise ValueError(
                "each phase needs more replications than the one before, and the final a share of the budget"
            )
        return self


@dataclass
class Configuration:
    """One arm, and how far it got."""

    arm: int
    name: str
    depth: int
    nested_replications: int
    fate: str = "not reached: the probe's time ran out"
    runs: int = 0
    seconds: float | None = None
    memory_mb: float | None = None
    pilot: Candidate | None = None


class Version:
    """One layout and timetable. All phases share one store, so the final runs only what the pilot did not."""

    def __init__(self, study: Study, source: str, base: Path, folder: Path) -> None:
        model = model_near(source, base)
        if study.route_mode:
            model = model.with_route_mode(study.route_mode)
        require_simulable(model, source)
        self.study, self.name, self.folder = study, model.name, folder
        swept = arms_of(Experiment.of({"arms": ["none", study.policy], "sweep": study.grid}, "The study"), base)[1:]
        baseline = arms_of(Experiment.of({"arms": [study.baseline, "none"]}, "The study"), base)[0]
        self._inputs = Inputs(model_json(model), [baseline, *swept], study.seed, 5.0).with_files()
        self.configurations = []
        for number, arm in enumerate(self._inputs.arms):
            policies = self._inputs.job(number, 0).engine(estimates_energy=False).policies
            depth = max((getattr(policy.params, "depth", 0) for policy in policies), default=0)
            nested = max((getattr(policy.params, "replications", 0) for policy in policies), default=0)
            self.configurations.append(Configuration(number, arm.name, depth, nested))
        warm_up(self._inputs.job(0, 0))
        self.phase_seconds: dict[str, float] = {}
        self.slots = 0
        self.comparison: PairedResults

    def run(self, backend: Backend, budget_s: float, progress: Progress) -> None:
        study, started = self.study, monotonic()
        self._backend, self._progress, self.slots = backend, progress, backend.slots
        final_s = budget_s * (1 - study.probe_share - study.pilot_share)
        limit_s = pilot_time_limit(final_s, study.replications, study.pilot_replications, backend.slots)
        timeout_s = limit_s / time_to_finish(study.pilot_replications, 1, backend.slots, 0)
        by_cost = sorted(self.configurations, key=lambda entry: (entry.depth, entry.nested_replications))
        with Store(self.folder / "all-phases", self._inputs) as self._store:
            # Twice the pilot's limit, since a single replication may well take twice the mean.
            probed = self._phase(
                "probe", by_cost, study.probe_replications, started + budget_s * study.probe_share, 2 * timeout_s
            )
            self._fit_into_memory(probed)
            by_cost = sorted(probed, key=lambda entry: (entry.arm > 0, entry.seconds or 0))
            piloted = self._phase(
                "pilot", by_cost, study.pilot_replications, started + budget_s - final_s, 2 * timeout_s
            )
            chosen = self._choose(piloted, started + budget_s - monotonic())
            self._final(chosen, started + budget_s)

    def _results(self, configuration: Configuration, count: int) -> list[Result]:
        return [result for result in self._store.results(count) if result.arm == configuration.arm and result.metrics]

    def _run(self, pairs: Sequence[tuple[int, int]], deadline: float, timeout_s: float | None) -> list[Result]:
        """Run the pairs of arm and seed that the store lacks. Nothing is started after the deadline."""
        finished = self._store.finished()
        missing = [pair for pair in pairs if pair not in finished]
        jobs: Iterable[Job] = (
            self._inputs.job(*pair, timeout_s) for pair in takewhile(lambda _: monotonic() < deadline, missing)
        )
        results = []
        for result in self._backend.run(jobs):
            self._store.add(result)
            results.append(result)
            self._progress(len(pairs) - len(missing) + len(results), len(pairs))
        return results

    def _phase(
        self, phase: str, queue: Sequence[Configuration], count: int, deadline: float, timeout_s: float
    ) -> list[Configuration]:
        """Run each configuration `count` times, and return those that got through.

        After a time-out, no configuration is started that is at least as deep and has at least as many nested
        replications. The baseline runs without limits.
        """
        started, passed, too_slow = monotonic(), [], list[Configuration]()
        for configuration in queue:
            if any(
                other.depth <= configuration.depth and other.nested_replications <= configuration.nested_replications
                for other in too_slow
            ):
                configuration.fate = f"not started in the {phase}: a cheaper one timed out"
                continue
            limits = (deadline, timeout_s) if configuration.arm else (float("inf"), None)
            fresh = self._run([(configuration.arm, self.study.seed + number) for number in range(count)], *limits)
            done = self._results(configuration, count)
            self._note_cost(configuration, done)
            if len(done) == count:
                passed.append(configuration)
            elif any(result.status == "timed out" for result in fresh):
                configuration.fate = f"timed out in the {phase}, at {timeout_s:.1f} s a replication"
                too_slow.append(configuration)
            else:
                failure = next((result.note for result in fresh if result.status == "failed"), None)
                configuration.fate = (
                    f"failed in the {phase}: {failure}" if failure else f"not finished: the {phase}'s time ran out"
                )
        self.phase_seconds[phase] = monotonic() - started
        return passed

    def _note_cost(self, configuration: Configuration, results: Sequence[Result]) -> None:
        if results:
            configuration.runs = len(results)
            configuration.seconds = estimate([result.seconds for result in results]).mean
            configuration.memory_mb = max(result.memory_mb for result in results)

    def _fit_into_memory(self, probed: Sequence[Configuration]) -> None:
        if isinstance(self._backend, LocalPool) and probed:
            fitting = slots_by_memory(
                max(configuration.memory_mb or 1 for configuration in probed), psutil.virtual_memory().total / 1e6
            )
            if fitting < self._backend.slots:
                self._backend.resize(fitting)
        self.slots = self._backend.slots

    def _choose(self, piloted: Sequence[Configuration], budget_s: float) -> list[Configuration]:
        study = self.study
        for configuration in piloted:
            results = self._results(configuration, study.pilot_replications)
            score = estimate([result.metrics.get(MAIN_METRIC) for result in results])
            width = estimate([result.metrics.get("mean_relative_half_width") for result in results])
            _, upper_s = estimate([result.seconds for result in results]).interval or (0, 0)
            needed_s = time_to_finish(
                study.replications - study.pilot_replications, upper_s, self.slots, study.overhead_s
            )
            configuration.pilot = Candidate(configuration.arm, configuration.depth, score, width.mean, needed_s)
            configuration.fate = "piloted, and not chosen"
        candidates = [configuration.pilot for configuration in piloted if configuration.pilot]
        arms = [candidate.arm for candidate in choose(candidates[0], candidates[1:], budget_s)] if candidates else [0]
        return [self.configurations[arm] for arm in arms]

    def _final(self, chosen: Sequence[Configuration], deadline: float) -> None:
        study, started = self.study, monotonic()
        self._run(
            [
                (configuration.arm, study.seed + number)
                for number in range(study.replications)
                for configuration in chosen
            ],
            deadline,
            None,
        )
        for configuration in chosen:
            self._note_cost(configuration, self._results(configuration, study.replications))
            configuration.fate = (
                "final"
                if configuration.runs == study.replications
                else "final, but its time ran out; run the study again to go on"
            )
        self.phase_seconds["final"] = monotonic() - started
        (self.folder / FILE_NAME).unlink(missing_ok=True)  # only a selection from all-phases
        with Store(
            self.folder, self._inputs._replace(arms=[self._inputs.arms[configuration.arm] for configuration in chosen])
        ) as final:
            for result in self._renumbered(chosen):
                final.add(result)
            self.comparison = PairedResults(final, None, MAIN_METRIC, study.grading)

    def _renumbered(self, chosen: Sequence[Configuration]) -> Iterator[Result]:
        numbers = {configuration.arm: number for number, configuration in enumerate(chosen)}
        return (
            replace(result, arm=numbers[result.arm])
            for result in self._store.results(self.study.replications)
            if result.arm in numbers
        )


def versions_of(study: Study, base: Path, folder: Path) -> list[Version]:
    """Checks every model and configuration, and compiles the simulator, before the clock starts."""
    return [
        Version(study, source, base, folder / f"{number}-{Path(source).stem}")
        for number, source in enumerate(study.models, 1)
    ]


def run_study(versions: Sequence[Version], backend: Backend, progress: Progress) -> None:
    """The budget is shared evenly; what one version leaves over goes to the rest."""
    deadline = monotonic() + 60 * versions[0].study.budget_min
    backend.prepare_for_deadlines()
    for done, version in enumerate(versions):
        version.run(backend, (deadline - monotonic()) / (len(versions) - done), progress)
