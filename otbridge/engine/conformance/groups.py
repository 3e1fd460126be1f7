"""Notices a message group that is switched off, once its messages are sure to have been due."""

from collections.abc import Collection, Mapping

from otbridge.engine import assumptions
from otbridge.engine.assumptions import AssumptionLog
from otbridge.engine.run_warnings import RunWarnings
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.otd.message import Group
from otbridge.support.log import log

PATIENCE_S = 300.0
_LATEST_FIRST_TRAIN_S = 1800.0
_TRAINS_FOR_A_HINT = 3  # one or two may be cancelled


def tick_advice(group: Group) -> str:
    return f"Tick '{group} Messages' in OpenTrack's OTD settings."


class GroupCheck:
    def __init__(
        self,
        traffic: Traffic,
        assumption_log: AssumptionLog,
        warnings: RunWarnings,
        needs: Mapping[str, Collection[Group]],
    ) -> None:
        """`needs` gives the groups that each policy, or other user of messages, cannot do without."""
        self._traffic, self._assumption_log, self._warnings, self._needs = traffic, assumption_log, warnings, needs
        starts = [course.start for course in traffic.model.courses if course.start is not None]
        first_starts = sorted(start for start in starts if start >= traffic.start_time)[:_TRAINS_FOR_A_HINT]
        self._first_start = min(first_starts, default=float("inf"))
        self._hint_at = max(first_starts, default=float("inf")) + _LATEST_FIRST_TRAIN_S
        self.is_complete = not needs
        self.missing: set[Group] = set()

    def check(self, seen: Collection[Group | None], asked_for_reports: Collection[Train], interval_s: float) -> None:
        unseen = {group for groups in self._needs.values() for group in groups if group not in seen}
        self.missing &= unseen
        if not unseen:
            self.is_complete = True
            self._assumption_log.confirm(assumptions.GROUPS)
            return
        if not self._traffic.all_trains and self._traffic.time >= self._hint_at:
            self._hint_at = float("inf")  # only a hint, since the first trains may all be late
            text = f"No train has appeared, though the first are half an hour overdue. {tick_advice(Group.TRAIN)}"
            log.warning(text, time=self._traffic.time)
        for group in [each for each in Group if each in unseen - self.missing]:
            if self._was_due(group, asked_for_reports, interval_s):
                self.missing.add(group)
                self._tell(group, asked_for_reports)

    def check_at_the_end(self) -> None:
        if not self._traffic.all_trains and self._traffic.time >= self._first_start + _LATEST_FIRST_TRAIN_S / 2:
            self._tell(Group.TRAIN, ())

    def _was_due(self, group: Group, asked_for_reports: Collection[Train], interval_s: float) -> bool:
        traffic = self._traffic
        if not traffic.all_trains or traffic.time < traffic.all_trains[0].first_seen + PATIENCE_S:
            return False
        if group is Group.POSITION:
            if assumptions.IN_TIME in self._assumption_log.refuted:
                return False
            if any(name.isascii() for name in traffic.model.course_by_id):  # the others may not have been understood
                asked_for_reports = [train for train in asked_for_reports if train.id.isascii()]
            return any(
                train.route is not None and traffic.time >= (train.route_entered or 0) + 3 * interval_s
                for train in asked_for_reports
            )
        return any(self._has_run_from_its_start(train) for train in traffic.all_trains)

    def _has_run_from_its_start(self, train: Train) -> bool:
        traffic, appears = self._traffic, train.course.appears if train.course else None
        is_ours = (
            train.was_created or not traffic.joined_late or (appears is not None and appears >= traffic.start_time)
        )
        has_moved = train.route is not None or bool(train.visits) or train.deleted is not None
        return is_ours and has_moved and traffic.time >= train.first_seen + PATIENCE_S

    def _tell(self, group: Group, asked_for_reports: Collection[Train]) -> None:
        advice = tick_advice(group)
        if group is Group.POSITION and not any(train.id.isascii() for train in asked_for_reports):
            advice += " If it is ticked, OpenTrack does not understand train IDs that are not ASCII."
        for user, groups in self._needs.items():
            if group in groups:
                text = f"{user} needs {group} messages, and none have come. {advice}"
                self._assumption_log.refute(assumptions.GROUPS, text)
                self._warnings.warn(text)
