"""One run: connects the picture, the policies, the checks and the writer of commands.

A tick has this order: take over OpenTrack's planned times; check the model and the assumptions; infer reservations; end
the intents that are fulfilled or hopeless; let the policies decide; break circular waits. `write` then turns the
intents into commands, and `needs_a_tick_by` says when the next tick is due.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

from otbridge.engine import assumptions
from otbridge.engine.assumptions import Assumption, AssumptionLog
from otbridge.engine.capabilities import Capabilities
from otbridge.engine.commands.late_join import LateJoin
from otbridge.engine.commands.precedence import end_precedences
from otbridge.engine.commands.route_inference import RouteInference
from otbridge.engine.commands.sent_commands import SentCommands
from otbridge.engine.commands.writer import CommandWriter
from otbridge.engine.conformance import ConformanceChecks
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.conformance.groups import GroupCheck
from otbridge.engine.deadlock.endless_waits import EndlessWaits
from otbridge.engine.deadlock.monitor import DeadlockMonitor
from otbridge.engine.deadlock.stalled_trains import StalledTrains
from otbridge.engine.intents import Intents
from otbridge.engine.metrics.figures import by_category, delay_metrics, headway_regularity_percent
from otbridge.engine.metrics.outcomes import has_plan, outcomes
from otbridge.engine.metrics.overtakings import find_overtakings
from otbridge.engine.model_fit import ModelCheck
from otbridge.engine.model_fit.refused_routes import RefusedRoutes
from otbridge.engine.policy.base import Policy
from otbridge.engine.policy.runner import PolicyRunner
from otbridge.engine.results import Ending, Run
from otbridge.engine.run_warnings import RunWarnings
from otbridge.engine.scheduler import EventCounts, TickScheduler
from otbridge.engine.state.aliases import Aliases
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.otd.commands import SetSendPositionReports
from otbridge.otd.message import Command, Group

_TOO_LATE_S = 60.0
_USUAL_TRAVEL_S = 15.0
_MOST_NAMED = 10
_ESSENTIAL = (Group.TRAIN, Group.TIMETABLE, Group.ROUTE)  # without one, a hold may never be released
_FOR_ROUTES = {RouteMode.ALLOWED: (Group.TRAIN,), RouteMode.RESERVED: _ESSENTIAL}


class Role(Enum):
    STEERS = auto()
    LISTENS = auto()
    """OpenTrack is live, but gets none of the engine's commands."""
    REPLAYS = auto()
    """Somebody else may have steered, so nothing can be expected."""


@dataclass
class EngineOptions:
    """How the engine handles every run."""

    tick_s: float
    advisory: bool = False
    estimates_energy: bool = False
    positions_s: float | None = None
    """Where set, every train reports its position at this interval."""
    role: Role = Role.STEERS
    runs_free: bool = False
    """Whether the simulation runs on while commands are on their way."""
    gives_up_when_late: bool = False
    """Set where the user asked for lockstep and cannot have it."""
    shows_every_train: bool = True
    shows_the_start: bool = True
    assumes_no_other_commands: bool = False


class CurrentRun:
    def __init__(
        self,
        model: Model,
        traffic: Traffic,
        policies: Sequence[Policy],
        options: EngineOptions,
        refuted_before: dict[Assumption, str],
    ) -> None:
        self.traffic, self._options = traffic, options
        self.intents, self.warnings, self._sent = Intents(), RunWarnings(traffic), SentCommands(traffic)
        self.assumption_log = AssumptionLog(
            lambda: traffic.time, partial(self.warnings.warn, is_grave=True), refuted_before
        )
        self.capabilities = capabilities = Capabilities(self.assumption_log, traffic.model.simulation.route_mode)
        self._capabilities_then, self._watched_all = capabilities.state(), False
        self.runner = PolicyRunner(policies, traffic, self.intents, self.warnings, capabilities)
        capabilities.run_free(options.runs_free)

        # Advice is written and filed as usual. What goes out comes from a second writer, which has no intents.
        carried_out = Intents() if options.advisory else self.intents
        self._writer = CommandWriter(traffic, carried_out, capabilities)
        self._advice = CommandWriter(traffic, self.intents, capabilities) if options.advisory else None
        steers = options.role is Role.STEERS
        context = CheckContext(
            traffic, self._sent, carried_out, self.assumption_log, capabilities, self.warnings, steers
        )
        tries_exits = (
            steers and not (options.advisory or options.runs_free) and any(each.orders_trains for each in policies)
        )
        self._conformance = (
            None if options.role is Role.REPLAYS else ConformanceChecks(context, tries_exits=tries_exits)
        )
        self.aliases = Aliases(traffic)
        self._logged = SentCommands(traffic)
        given = self._logged if options.role is Role.REPLAYS else self._sent
        self._refused = RefusedRoutes(model, traffic, given, carried_out, capabilities, self.aliases.routes)
        self.model_check = ModelCheck(model, traffic, self.aliases, self.warnings, self._refused)
        self._groups = GroupCheck(traffic, self.assumption_log, self.warnings, self._needed_groups())
        self._route_inference = RouteInference(traffic, self._sent, capabilities) if policies or steers else None
        self._late_join = LateJoin(traffic) if traffic.joined_late and steers else None
        self._scheduler = TickScheduler(traffic, self.runner, self.intents, capabilities)
        self._watched: dict[Train, bool] = {}
        self._deadlock_monitor = DeadlockMonitor(
            traffic, self.intents, StalledTrains(traffic, self.intents, self._sent)
        )
        self._endless_waits = EndlessWaits(traffic, self.intents)
        self._report_interval_s = options.positions_s or options.tick_s
        self._lag_s = 0.0

    def _needed_groups(self) -> dict[str, Collection[Group]]:
        needs: dict[str, Collection[Group]] = {
            label: policy.needs_groups for policy, label in self.runner.labels.items()
        }
        if self._options.role is Role.STEERS:
            needs[f"The {self.capabilities.route_mode} route mode"] = _FOR_ROUTES.get(self.capabilities.route_mode, ())
        if self._options.positions_s:
            needs["--positions"] = (Group.POSITION,)
        if self._options.role is not Role.REPLAYS:
            claimed = {group for groups in needs.values() for group in groups}
            needs["The summary"] = [group for group in (Group.TRAIN, Group.TIMETABLE) if group not in claimed]
        return {user: groups for user, groups in needs.items() if groups}

    def tick(self, counts: EventCounts) -> None:
        traffic, intents = self.traffic, self.intents
        traffic.take_planned_times()
        self.model_check.check_tick()
        if self._conformance is not None:
            self._conformance.check()
        if traffic.infers_reservations and self._route_inference is not None:
            self._route_inference.infer()
        if self._options.role is Role.STEERS and not self._options.advisory:
            for command, _ in intents.raw:  # so that nobody waits for a train that is about to be cancelled
                traffic.plan_changes.note_fleet_change(command)
        if intents.by_train:
            intents.expire(traffic.time)
            self.runner.wake(end_precedences(traffic, intents))
            self.runner.wake(self._endless_waits.end())
        self.runner.tick(counts.changes)
        if intents.by_train:
            self._deadlock_monitor.watch()
        if not self._groups.is_complete:
            asked = [train for train in traffic.trains.values() if self._watched.get(train)]
            self._groups.check(counts.groups(), asked, self._report_interval_s)
            self._suspend_unsupported_policies()

    def needs_a_tick_by(self, written: Sequence[Command]) -> float:
        """The latest time for the next tick, after a tick that has written these commands."""
        if self.runner.wakes_at <= self.traffic.time or self._options.runs_free or self._needs_every_tick():
            return self.traffic.time
        # A released train keeps its wait flag until it has left.
        is_released = any(train.id not in self.intents.by_train for train in self._sent.waits)
        has_commanded = is_released or any(type(each) is not SetSendPositionReports for each in written)
        by = self._scheduler.next_need(
            has_commanded=has_commanded,
            watches_all=self._watched_all,
            trusts_timetable=not self.model_check.has_found_differences,
        )
        return min(by, (self._advice or self._writer).next_look(), self._writer.next_look(), self._refused.next_look())

    def _needs_every_tick(self) -> bool:
        if self._late_join is not None and self._late_join.is_under_way(self.capabilities.route_commands):
            return True
        return self._conformance is not None and self._conformance.need_every_tick()

    def _suspend_unsupported_policies(self) -> None:
        if self._options.role is not Role.STEERS or self._options.advisory:
            return
        reasons = {}
        for policy in self.runner.labels:
            for group in self._groups.missing.intersection(policy.needs_groups, _ESSENTIAL):
                reasons[policy] = f"it cannot follow the trains without {group} messages"
            if self._options.gives_up_when_late and assumptions.IN_TIME in self.assumption_log.refuted:
                reasons[policy] = "its commands would come too late"
        self.runner.suspend_only(reasons)

    def write(self) -> list[Command]:
        traffic, commands = self.traffic, list[Command]()
        watches_all = self._watches_all()
        if self.capabilities.state() != self._capabilities_then or watches_all != self._watched_all:
            self._capabilities_then, self._watched_all = self.capabilities.state(), watches_all
            traffic.moved_on |= dict.fromkeys(traffic.trains.values())
            for writer in filter(None, (self._writer, self._advice)):
                writer.invalidate_all()
        if self._late_join is not None:
            commands += self._late_join.commands(self.capabilities.route_commands)
        moved_on = traffic.take_moved_on()
        for train in moved_on:
            if train.deleted is None:
                is_settled = self._watched.get(train) == watches_all and (watches_all or not self.runner.enabled)
                if not is_settled:
                    commands += self._routine(train, watches_all)
            else:
                self._sent.forget(train)
                self._logged.forget(train)
                self._watched.pop(train, None)
        if not self.capabilities.reports_repeat:
            commands += self._ask_for_reports_again()
        if self._advice is not None:
            self._advice.write(moved_on)
        return commands + self._send_again() + self._writer.write(moved_on)

    def _send_again(self) -> list[Command]:
        """The commands that were sent with a station ID which OpenTrack turns out not to know."""
        commands = self.aliases.take_commands_to_repeat()
        for command in commands:
            self._sent.forget_stop(getattr(command, "train_id", ""), getattr(command, "station_id", ""))
        return commands

    def _routine(self, train: Train, watches_all: bool) -> Iterator[Command]:
        """What a train needs whatever the policies decide: its routes in some modes, and position reports."""
        if train not in self._watched:
            self._watched[train] = False
            if self._advice is not None:
                self._advice.register_train(train)
            yield from self._writer.register_train(train)
        watched = watches_all or self.runner.watches(train)
        if watched != self._watched[train]:
            self._watched[train] = watched
            yield SetSendPositionReports(train_id=train.id, flag=watched, time=self._report_interval_s)

    def _watches_all(self) -> bool:
        options = self._options
        # Without pauses only events move our clock, and trains that wait for our routes would send none.
        needs_a_clock = options.runs_free and self.capabilities.route_commands is not RouteMode.AUTOMATIC
        if options.positions_s or options.estimates_energy or needs_a_clock:
            return True
        # Only position reports can show whether trains keep to a speed.
        return self._sent.has_set_speeds and self.assumption_log.is_open(assumptions.SPEEDS_KEPT)

    def _ask_for_reports_again(self) -> Iterator[Command]:
        interval_s = self._report_interval_s
        for train, watched in self._watched.items():
            if watched and train.reported_at <= self.traffic.time - interval_s + 1:
                yield SetSendPositionReports(train_id=train.id, flag=True, time=interval_s)

    def note_sent(self, commands: Iterable[Command], *, while_paused: bool) -> None:
        travel_s = 0.0 if while_paused else self._lag_s + _USUAL_TRAVEL_S
        for command in commands:
            self._sent.note(command, travel_s)
            self._note_for_judging(command)

    def note_logged(self, command: Command) -> None:
        """Note a command that the log's own dispatcher has sent."""
        self._logged.note(self.aliases.in_model_ids(command), _USUAL_TRAVEL_S)
        self._note_for_judging(command)

    def _note_for_judging(self, command: Command) -> None:
        has_appeared = getattr(command, "train_id", None) in self.traffic.latest
        self.traffic.plan_changes.note(self.aliases.in_model_ids(command), has_appeared=has_appeared)

    def note_lag(self, lag_s: float) -> None:
        """How far the simulation had run on by the time that commands were sent."""
        self._lag_s = max(self._lag_s, lag_s)
        if not self.runner.labels:
            return
        if lag_s <= _TOO_LATE_S:
            self.assumption_log.confirm(assumptions.IN_TIME)
        elif assumptions.IN_TIME not in self.assumption_log.refuted:
            self.assumption_log.refute(
                assumptions.IN_TIME, f"The simulation is {lag_s:.0f} s ahead of the bridge's commands."
            )
            self._suspend_unsupported_policies()

    def undoing(self) -> list[Command]:
        return self._writer.undoing()

    def result(self, ended: Ending) -> Run:
        traffic = self.traffic
        traffic.take_planned_times()
        trains, overtakings = outcomes(traffic), find_overtakings(traffic.all_trains)
        figures = delay_metrics(trains) | {"overtakings": len(overtakings)}
        if (regularity := headway_regularity_percent(traffic.all_trains)) is not None:
            figures["headway_regularity_percent"] = regularity
        unplanned = sum(not has_plan(train.course) for train in traffic.all_trains if train.visits)
        changes = traffic.plan_changes
        if unplanned and changes.are_known:
            figures["plan_changes"] = changes.retimings
        figures |= self.runner.metrics()
        self._groups.check_at_the_end()
        self.model_check.check_at_the_end()
        self._warn_of_the_outcome([each.train for each in trains if each.stuck])
        return Run(
            start=traffic.start_time,
            end=traffic.time,
            ended=ended,
            metrics=figures,
            by_category=by_category(trains),
            trains=trains,
            visits=[visit for train in traffic.all_trains for visit in train.visits],
            overtakings=overtakings,
            decisions=self.intents.decisions,
            warnings=self.warnings.texts,
            failed_policies=self.runner.failed,
            assumptions=self.findings(),
            model_fit=self.model_check.findings(at_the_end=True),
            corrections=self.model_check.corrections(),
            reported_delays=unplanned,
            plan_changed=bool(changes.retimings) if changes.are_known else None,
        )

    def findings(self) -> list[assumptions.AssumptionFinding]:
        return [] if self._conformance is None else self.assumption_log.findings()

    def _warn_of_the_outcome(self, stuck: list[str]) -> None:
        for label, error in self.runner.failed.items():
            self.warnings.warn(
                f"Policy {label} failed, so the run went on without it: {error}", is_grave=True, policy=label
            )
        if not stuck:
            return
        named = ", ".join(stuck[:_MOST_NAMED]) + (", ..." if len(stuck) > _MOST_NAMED else "")
        text = f"The run ended with {len(stuck)} stuck {'train' if len(stuck) == 1 else 'trains'}: {named}."
        if not any(train.route or train.visits for train in self.traffic.all_trains):
            text += f" No train was seen to start. Check that --route-mode and {assumptions.MODE_SETTING} agree."
        self.warnings.warn(text, is_grave=True, train=stuck[0])
