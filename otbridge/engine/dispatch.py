"""One run under the policies' control."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

from otbridge.engine import metrics
from otbridge.engine.checks import Checks
from otbridge.engine.circles import PATIENCE_S, break_circles
from otbridge.engine.control import Control
from otbridge.engine.intents import Intents
from otbridge.engine.overtakings import find_overtakings
from otbridge.engine.policy import Policy
from otbridge.engine.results import Ending, Run
from otbridge.engine.traffic import Traffic
from otbridge.engine.train import Train
from otbridge.engine.writer import Writer
from otbridge.log import log
from otbridge.model.railway import Model
from otbridge.otd.commands import SetSendPositionReports
from otbridge.otd.message import Command, Event, Group


class Dispatch:
    def __init__(
        self,
        model: Model,
        policies: Sequence[Policy],
        time: float,
        tick_s: float,
        *,
        advisory: bool,
        estimates_energy: bool,
    ) -> None:
        self.traffic = Traffic(model, time, estimates_energy=estimates_energy)
        self.intents = Intents()
        self.checks = Checks(self.traffic)
        self.failed: dict[str, str] = {}
        self._tick_s, self._watches_all = tick_s, estimates_energy
        self._writer = Writer(self.traffic, self.intents)
        # Advice is written and filed as usual. What goes out comes from a second writer, which has no intents.
        self._neutral_writer = Writer(self.traffic, Intents()) if advisory else None
        self._watched: dict[Train, bool] = {}
        self._next_circle_check = time
        self.groups_checked = not policies
        self.labels = labels_of(policies)
        self._controls = {
            policy: Control(label, self.traffic, self.intents, self.checks) for policy, label in self.labels.items()
        }
        self.enabled: list[Policy] = []
        self.listeners: list[Policy] = []

    def run_free(self) -> None:
        for control in self._controls.values():
            control.runs_free = True

    def enable(self, policy: Policy) -> None:
        if policy not in self.enabled:
            self._set_enabled([each for each in self.labels if each in self.enabled or each is policy])
            self.failed.pop(self.labels[policy], None)
            self._call(policy, policy.on_start, self.traffic, self._controls[policy])

    def disable(self, policy: Policy, reason: str) -> None:
        self._set_enabled([each for each in self.enabled if each is not policy])
        for intent in self.intents:
            if intent.policy == self.labels[policy]:
                self.intents.withdraw(intent, self.traffic.time, reason)
        self.intents.raw = [entry for entry in self.intents.raw if entry[1].policy != self.labels[policy]]

    def _set_enabled(self, policies: list[Policy]) -> None:
        self.enabled = policies
        self.listeners = [policy for policy in policies if type(policy).on_event is not Policy.on_event]

    def _call(self, policy: Policy, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except (Exception, SystemExit) as error:
            label = self.labels[policy]
            self.failed[label] = f"{type(error).__name__}: {error}"
            log.exception(f"Policy {label} failed, and is disabled for the rest of this run. Its holds are released.")
            self.disable(policy, f"the policy failed: {self.failed[label]}")
            return None

    def tell(self, event: Event) -> None:
        for policy in self.listeners:
            self._call(policy, policy.on_event, event, self.traffic, self._controls[policy])

    def tick(self) -> None:
        if self.intents.by_train:
            self.intents.expire(self.traffic.time)
        for policy in self.enabled:
            self._call(policy, policy.on_tick, self.traffic, self._controls[policy])
        if self.intents.by_train and self.traffic.time >= self._next_circle_check:
            self._next_circle_check = self.traffic.time + PATIENCE_S
            break_circles(self.traffic, self.intents)

    def check_groups(self, seen: Collection[Group | None]) -> None:
        if self.checks.groups_should_have_come():
            self.groups_checked = Group.POSITION in seen or self._reports_are_due()
            for policy, label in self.labels.items():
                for group in policy.needs_groups:
                    if group not in seen and (self.groups_checked or group is not Group.POSITION):
                        self.checks.missing_group(label, group)

    def _reports_are_due(self) -> bool:
        """Reports come only for the trains that they were asked for, once those are on the track."""
        return any(
            self._watched.get(train)
            and train.route is not None
            and self.traffic.time >= (train.route_entered or 0) + 3 * self._tick_s
            for train in self.traffic.trains.values()
        )

    def write(self) -> list[Command]:
        commands: list[Command] = []
        moved_on, self.traffic.moved_on = self.traffic.moved_on, {}
        for train in moved_on:
            commands += self._routine(train) if train.deleted is None else ()
        written = self._writer.write(moved_on)
        return commands + (self._neutral_writer.write(moved_on) if self._neutral_writer else written)

    def _routine(self, train: Train) -> Iterator[Command]:
        """What a train needs whatever the policies decide: its routes in some modes, and position reports."""
        if train not in self._watched:
            self._watched[train] = False
            self.checks.newcomer(train)
            routes = self._writer.welcome(train)
            yield from self._neutral_writer.welcome(train) if self._neutral_writer else routes
        watched = self._watches_all or any(self._call(policy, policy.watches, train) for policy in self.enabled)
        if watched != self._watched[train]:
            self._watched[train] = watched
            yield SetSendPositionReports(train_id=train.id, flag=watched, time=self._tick_s)

    def undo(self) -> list[Command]:
        return (self._neutral_writer or self._writer).undo()

    def result(self, ended: Ending) -> Run:
        traffic = self.traffic
        trains, overtakings = metrics.outcomes(traffic), find_overtakings(traffic.all_trains)
        figures = metrics.delay_metrics(trains) | {"overtakings": len(overtakings)}
        for policy in self.enabled:
            figures = figures | (self._call(policy, policy.metrics, traffic) or {})
        return Run(
            start=traffic.start_time,
            end=traffic.time,
            ended=ended,
            metrics=figures,
            by_category=metrics.by_category(trains),
            trains=trains,
            visits=[visit for train in traffic.all_trains for visit in train.visits],
            overtakings=overtakings,
            decisions=self.intents.decisions,
            warnings=self.checks.warnings,
            failed_policies=self.failed,
        )


def labels_of(policies: Sequence[Policy]) -> dict[Policy, str]:
    """Names that tell two policies of one kind apart."""
    labels: dict[Policy, str] = {}
    for policy in policies:
        count = sum(other.name == policy.name for other in labels)
        labels[policy] = f"{policy.name} ({count + 1})" if count else policy.name
    return labels
