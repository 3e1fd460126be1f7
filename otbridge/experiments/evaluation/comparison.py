"""Means and paired differences, and how each arm is judged."""

from collections import Counter, defaultdict
from typing import Any, Literal, NamedTuple

import numpy as np

from otbridge.engine.assumptions import ASSUMPTIONS
from otbridge.engine.metrics.names import HIGHER_IS_BETTER
from otbridge.experiments.definition import MAIN_METRIC, Grading
from otbridge.experiments.evaluation.grades import grade, kinds_of
from otbridge.experiments.evaluation.statistics import Estimate, Values, estimate
from otbridge.experiments.replication import Result, model_from_json
from otbridge.experiments.store import Store
from otbridge.support.errors import InputError, suggestion

Judgement = Literal["better", "worse", "same", "cannot tell", "disqualified"]
_OBJECTIONS = {
    "stuck_trains": "it strands {} more trains a run",
    "cancelled_trains": "it cancels {} more trains a run",
    "plan_changes": "it moves {} more planned times a run, and the delays are measured against those",
}
_MEANINGFUL_WHEN_STUCK = {*_OBJECTIONS, "trains", "finished_trains", "punctuality_percent"}
"""The other metrics of a run with a stuck train depend on when that run was given up."""
_MOST_WARNINGS = 10
_BY_GROUP = ("mean_delay_increment_s", "mean_exit_delay_s", "punctuality_percent", "energy_kwh")

TrainGroup = tuple[str, str]
"""A category or service, as ("by_category", name) or ("by_service", name)."""
WHOLE_RUN: TrainGroup = ("", "")


class Trouble(NamedTuple):
    """A run whose status is not ok."""

    arm: str
    seed: int
    status: str
    note: str


class PairedResults:
    """The stored results of an experiment, as arrays by arm and seed.

    The first arm is the baseline. A difference is paired by seed, and is the arm minus the baseline.

    A run with a stuck train gives only its counts of trains and its punctuality, so delays are those of finished runs.
    """

    def __init__(
        self, store: Store, count: int | None = None, metric: str = MAIN_METRIC, grading: Grading | None = None
    ) -> None:
        self.inputs, self.folder, self.metric, self.grading = store.inputs, store.folder, metric, grading or Grading()
        self.arms, self.model = store.inputs.arms, model_from_json(store.inputs.model_json)
        self.count = store.replications() if count is None else count
        self.statuses: list[Counter[str]] = [Counter() for _ in self.arms]
        self.stuck_runs = [0] * len(self.arms)
        self.troubles: list[Trouble] = []
        self.warnings: dict[str, None] = {}
        self.recordings: dict[tuple[int, int], str] = {}
        self.assumptions: dict[str, list[Counter[str]]] = {}
        """For each assumption and arm, the number of runs that confirmed it and that refuted it."""
        self._values: dict[TrainGroup, dict[str, Values]] = defaultdict(dict)
        for result in store.results(self.count):
            self._add(result)
        if self.metrics() and metric not in self.metrics():
            raise InputError(f"There is no metric '{metric}'.{suggestion(metric, self.metrics())} The runs are kept.")

    def _add(self, result: Result) -> None:
        self.statuses[result.arm][result.status] += 1
        if result.status != "ok":
            self.troubles.append(Trouble(self.arms[result.arm].name, result.seed, result.status, result.note))
        elif result.note and len(self.warnings) < _MOST_WARNINGS:
            self.warnings[result.note] = None
        self._note_assumptions(result)
        if result.recording:
            self.recordings[result.arm, result.seed] = result.recording
        is_stuck = result.status == "stuck" or bool(result.metrics.get("stuck_trains"))
        if is_stuck:
            self.stuck_runs[result.arm] += 1
        self._note_metrics(WHOLE_RUN, result, result.metrics, is_stuck=is_stuck)
        for kind in ("by_category", "by_service"):
            for name, figures in getattr(result, kind).items():
                self._note_metrics(
                    (kind, name), result, {key: figures.get(key) for key in _BY_GROUP}, is_stuck=is_stuck
                )

    def _note_assumptions(self, result: Result) -> None:
        for name, (outcome, evidence) in result.assumptions.items():
            by_arm = self.assumptions.setdefault(name, [Counter() for _ in self.arms])
            if outcome == "refuted" and not any(counts["refuted"] for counts in by_arm):
                self.warnings[f"'{self.arms[result.arm].name}', seed {result.seed}: {evidence}"] = None
            by_arm[result.arm][outcome] += 1

    def runs_with_figures(self, arm: int) -> int:
        return sum(count for status, count in self.statuses[arm].items() if status not in ("failed", "timed out"))

    def stuck_percent(self, arm: int) -> float:
        return round(100 * self.stuck_runs[arm] / max(self.runs_with_figures(arm), 1), 3)

    @property
    def shows_assumptions(self) -> bool:
        """A simulator can show nothing about OpenTrack. What one of its quirks refutes is among the warnings."""
        return bool(self.assumptions) and self.inputs.simulator is None

    def assumption_counts(self, arm: int) -> dict[str, dict[str, int]]:
        """The outcomes of each assumption in the arm's runs. Empty for recordings, and if none were stored."""
        if not self.assumptions:
            return {}
        runs, outcomes = self.runs_with_figures(arm), {}
        for assumption in ASSUMPTIONS:
            counts = self.assumptions[assumption.name][arm] if assumption.name in self.assumptions else Counter[str]()
            tried = {outcome: counts[outcome] for outcome in ("confirmed", "refuted")}
            outcomes[assumption.name] = tried | {"never tried": runs - counts.total()}
        return outcomes

    def _note_metrics(
        self, group: TrainGroup, result: Result, figures: dict[str, float | None], *, is_stuck: bool
    ) -> None:
        known = self._values[group]
        for name, value in figures.items():
            if value is not None:
                if name not in known:
                    known[name] = np.full((len(self.arms), self.count), np.nan)
                if not is_stuck or name in _MEANINGFUL_WHEN_STUCK:
                    known[name][result.arm, result.seed - self.inputs.first_seed] = value

    def metrics(self, group: TrainGroup = WHOLE_RUN) -> list[str]:
        return list(self._values[group])

    def groups(self, kind: str) -> list[TrainGroup]:
        return sorted(group for group in self._values if group[0] == kind)

    def values(self, arm: int, metric: str | None = None, group: TrainGroup = WHOLE_RUN) -> Values:
        known = self._values[group].get(metric or self.metric)
        return np.full(self.count, np.nan) if known is None else known[arm]

    def differences(self, arm: int, metric: str | None = None, group: TrainGroup = WHOLE_RUN) -> Values:
        return self.values(arm, metric, group) - self.values(0, metric, group)

    def corrected(self, arm: int, metric: str | None = None, group: TrainGroup = WHOLE_RUN) -> Estimate:
        """The difference, with an interval that allows for the number of arms."""
        return estimate(self.differences(arm, metric, group), len(self.arms) - 1)

    @property
    def better_sign(self) -> int:
        return 1 if self.metric in HIGHER_IS_BETTER else -1

    def ranking(self) -> list[int]:
        """The arms, best mean first. Arms with an objection come last."""
        means = {arm: estimate(self.values(arm)).mean for arm in range(len(self.arms))}
        return sorted(
            (arm for arm in means if means[arm] is not None),
            key=lambda arm: (bool(arm and self.objection(arm)), -self.better_sign * (means[arm] or 0)),
        )

    def widest_half_width(self) -> float:
        estimates = [self.corrected(arm) for arm in range(1, len(self.arms))] or [estimate(self.values(0))]
        return max(np.inf if value.half_width is None else value.half_width for value in estimates)

    def objection(self, arm: int) -> str | None:
        """Why the arm cannot be called better, whatever its figures."""
        own, baseline = self.statuses[arm], self.statuses[0]
        if own["policy failed"]:
            return f"its policy failed in {own['policy failed']} of {self.count} runs"
        without_result = own["failed"] + own["timed out"]
        if without_result > baseline["failed"] + baseline["timed out"]:
            return f"{without_result} of its {self.count} runs gave no result"
        for metric, sentence in _OBJECTIONS.items():
            if (more := estimate(self.differences(arm, metric)).mean or 0) > 0:
                return sentence.format(f"{more:.3g}")
        return None

    def judgement(self, arm: int) -> Judgement:
        difference = self.corrected(arm)
        is_clear = difference.mean is not None and difference.excludes_zero
        if is_clear and (difference.mean or 0) * self.better_sign < 0:
            return "worse"
        if self.objection(arm):
            return "disqualified"
        if is_clear:
            return "better"
        return "same" if difference.mean == 0 and not difference.half_width else "cannot tell"

    def __repr__(self) -> str:
        judged = ", ".join(f"{self.arms[arm].name}: {self.judgement(arm)}" for arm in range(1, len(self.arms)))
        return f"<Comparison with {self.arms[0].name} over {self.count} replications; {judged}>"

    def grades(self, arm: int) -> dict[TrainGroup, str]:
        """The capacity grade of each category and service whose kind of traffic is known."""
        means = {group: estimate(self.values(arm, "mean_delay_increment_s", group)).mean for group in self._values}
        return {
            group: grade(mean, kind, self.grading)
            for group, kind in kinds_of(self.model).items()
            if (mean := means.get(group)) is not None
        }

    def _estimates_json(self, arm: int, group: TrainGroup) -> dict[str, Any]:
        names = [name for name in self.metrics(group) if estimate(self.values(arm, name, group)).n]
        differences = {name: estimate(self.differences(arm, name, group)) for name in names}
        return {
            "metrics": {name: estimate(self.values(arm, name, group)).as_json() for name in names},
            "vs_baseline": {
                name: difference.as_json() | {"ci95_corrected": self.corrected(arm, name, group).interval}
                for name, difference in differences.items()
                if difference.n
            },
        }

    def as_json(self) -> dict[str, Any]:
        arms = []
        for number, arm in enumerate(self.arms):
            grades = self.grades(number)
            groups = {
                kind: {
                    group[1]: self._estimates_json(number, group) | {"grade": grades.get(group)}
                    for group in self.groups(kind)
                }
                for kind in ("by_category", "by_service")
            }
            judgement = self.judgement(number) if number else "baseline"
            arms.append(
                {
                    "name": arm.name,
                    **self._estimates_json(number, WHOLE_RUN),
                    **groups,
                    "judgement": judgement,
                    "objection": self.objection(number) if number else None,
                    "runs": dict(self.statuses[number]),
                    "stuck_runs_percent": self.stuck_percent(number),
                    "assumptions": self.assumption_counts(number),
                }
            )
        return {
            "arms": arms,
            "metric": self.metric,
            "replications": self.count,
            "first_seed": self.inputs.first_seed,
            "engine": self.inputs.simulator,
            "quirks": list(self.inputs.quirks),
            "troubles": [trouble._asdict() for trouble in self.troubles],
            "warnings": list(self.warnings),
            "out": str(self.folder),
        }
