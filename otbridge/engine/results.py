"""What is kept of a run, and the summary that `run`, `simulate` and `replay` share."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from otbridge.engine.assumptions import AssumptionFinding
from otbridge.engine.intents import Decision
from otbridge.engine.metrics.figures import Metrics, by_category, energy_metrics
from otbridge.engine.metrics.outcomes import TrainOutcome
from otbridge.engine.metrics.overtakings import Overtaking
from otbridge.engine.model_fit import Corrections, ModelFit
from otbridge.engine.state.train import Visit
from otbridge.model.calls import At
from otbridge.support.clock import format_time
from otbridge.support.tabular import Rows, Tabular

Ending = Literal["stopped", "lost", "unfinished"]
"""By simStopped; by OpenTrack vanishing or starting anew; or by the bridge or the log ending first."""


@dataclass(repr=False)
class Run(Tabular):
    """What is kept of one run."""

    start: float
    """When it began."""
    end: float
    """When it ended."""
    ended: Ending
    """By a stop; by OpenTrack vanishing; or by the bridge or the log ending first."""
    metrics: Metrics
    """Its [metrics](metrics.md), by name."""
    by_category: dict[str, Metrics]
    """Some of them again, for each category."""
    trains: list[TrainOutcome]
    """How each train fared."""
    visits: list[Visit]
    """Every stop and pass."""
    overtakings: list[Overtaking]
    """In the order of their times."""
    decisions: list[Decision]
    """What the policies did, in order."""
    warnings: list[str]
    """What the user was told during the run."""
    failed_policies: dict[str, str]
    """The error of each policy that raised one."""
    simulator: dict[str, Any] | None = None
    """What only an in-process run can know: exact energy, and who waits for whom in a deadlock."""
    assumptions: list[AssumptionFinding] = field(default_factory=list)
    """What the run has shown of each. Empty for a replay, in which nothing is sent."""
    model_fit: list[ModelFit] = field(default_factory=list)
    """How well the model fits the events. Empty without a model."""
    corrections: Corrections | None = field(default=None, compare=False)
    energy_is_estimate: bool = True
    reported_delays: int = 0
    """How many trains are judged by OpenTrack's own delays, since no model gives their timetable."""
    plan_changed: bool | None = None
    """Whether a command moved a planned time. None where the commands are not known."""

    def __repr__(self) -> str:
        counts = f"{self.metrics['finished_trains']} of {self.metrics['trains']} trains finished"
        increment = f"weighted delay increment {self.metrics['weighted_delay_increment_min']:.1f} min"
        return f"<Run {format_time(self.start)} to {format_time(self.end)}: {counts}, {increment}>"

    def _tables(self) -> dict[str, Callable[[], Rows]]:
        return {
            "metrics": lambda: ({"metric": name, "value": value} for name, value in self.metrics.items()),
            "trains": lambda: (each._asdict() | {"delay_increment_s": each.delay_increment_s} for each in self.trains),
            "stops": lambda: map(asdict, self.stops),
            "visits": lambda: map(asdict, self.visits),
            "overtakings": lambda: (each._asdict() for each in self.overtakings),
            "decisions": lambda: (each.as_json() for each in self.decisions),
        }

    @property
    def basis_of_delays(self) -> str | None:
        """What a reader must know if the delays are not against a model's timetable."""
        if not self.reported_delays:
            return None
        which = (
            "Delays are" if self.reported_delays >= len(self.trains) else f"{self.reported_delays} trains' delays are"
        )
        plan = {
            True: "Commands changed OpenTrack's plan, so they may hide lateness.",
            False: "No command that we know of changed OpenTrack's plan.",
            None: "We cannot see whether OpenTrack's plan was changed.",
        }
        return f"{which} those that were reported, since no model gives the timetable. {plan[self.plan_changed]}"

    def take_energies(self, kwh_by_train: dict[str, float | None]) -> None:
        """OpenTrack's own figures, where it has given any, in place of our estimates."""
        if any(kwh is not None for kwh in kwh_by_train.values()):
            self.trains = [
                each._replace(energy_kwh=kwh_by_train.get(each.train), net_energy_kwh=None) for each in self.trains
            ]
            self.metrics |= energy_metrics(self.trains)
            self.by_category, self.energy_is_estimate = by_category(self.trains), False

    def take_simulator_figures(
        self, wheel_kwh: dict[str, float], net_kwh: dict[str, float], deadlock: list[str]
    ) -> None:
        """The energies are by train."""
        self.simulator = {}
        for name, exact in (("energy_kwh", wheel_kwh), ("net_energy_kwh", net_kwh)):
            by_train = {train: round(kwh, 3) for train, kwh in exact.items()}
            self.simulator[name] = round(sum(by_train.get(each.train, 0) for each in self.trains), 2)
            self.simulator[f"{name}_by_train"] = by_train
        self.simulator["deadlock"] = deadlock

    @property
    def stops(self) -> list[Visit]:
        """The visits at which a train stopped."""
        return [visit for visit in self.visits if visit.passed is None]

    def stop(self, train: str, station: At) -> Visit:
        """For a station's name, the train's first stop there."""
        for visit in self.stops:
            if visit.train == train and station in (visit.station, visit.call, f"{visit.station}#{visit.number}"):
                return visit
        raise LookupError(f"'{train}' did not stop at '{station}'")

    def as_json(self) -> dict[str, Any]:
        """The long lists are generators, so that a large run can be written without a second copy of it."""
        return {
            "start": self.start,
            "end": self.end,
            "ended": self.ended,
            "metrics": self.metrics,
            "energy_is_estimate": self.energy_is_estimate,
            "reported_delays": self.reported_delays,
            "plan_changed": self.plan_changed,
            "by_category": self.by_category,
            "stops": (
                {"train": each.train, "station": each.station, "arrival": each.arrival, "departure": each.departure}
                for each in self.stops
            ),
            "passes": (
                {"train": each.train, "station": each.station, "time": each.passed}
                for each in self.visits
                if each.passed is not None
            ),
            "trains": (each._asdict() for each in self.trains),
            "overtakings": (each._asdict() for each in self.overtakings),
            "decisions": (each.as_json() for each in self.decisions),
            "warnings": self.warnings,
            "failed_policies": self.failed_policies,
            "assumptions": [each._asdict() for each in self.assumptions],
            "model_fit": [each._asdict() for each in self.model_fit],
        } | ({"simulator": self.simulator} if self.simulator else {})


@dataclass(repr=False)
class Summary(Tabular):
    """The result of `simulate`, `replay` or `attach`."""

    messages: Counter[str] = field(default_factory=Counter)
    """How many events of each name came."""
    unreadable: int = 0
    """How many messages could not be read."""
    commands: Counter[str] = field(default_factory=Counter)
    """How many commands were confirmed, unconfirmed and failed."""
    runs: list[Run] = field(default_factory=list)
    """One for each run that was seen."""
    is_of_the_mock: bool = False

    def with_transport(
        self, unreadable: int, commands: Counter[str] | None = None, *, is_of_the_mock: bool = False
    ) -> "Summary":
        """A copy with what the engine cannot know: what became of the messages on their way."""
        return replace(self, unreadable=unreadable, commands=commands or Counter(), is_of_the_mock=is_of_the_mock)

    def __repr__(self) -> str:
        runs = repr(self.runs[0]) if len(self.runs) == 1 else f"{len(self.runs)} runs"
        return f"<Summary of {self.messages.total()} messages: {runs}>"

    def _tables(self) -> dict[str, Callable[[], Rows]]:
        def of_all_runs(table: str) -> Callable[[], Rows]:
            return lambda: ({"run": n} | row for n, run in enumerate(self.runs, 1) for row in run.rows(table))

        names = ("metrics", "trains", "stops", "visits", "overtakings", "decisions")
        return {name: of_all_runs(name) for name in names}

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints. Its long lists are generators."""
        return {
            "messages": dict(self.messages),
            "unreadable": self.unreadable,
            "commands": dict(self.commands),
            "runs": (run.as_json() for run in self.runs),
        }
