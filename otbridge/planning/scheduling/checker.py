"""Checks a solution by DISPLIB's rules. It shares no code with the solver, so that it can catch the solver's faults."""

from typing import NamedTuple

from otbridge.planning.scheduling.displib import Operation, Problem, Solution, SolutionEvent
from otbridge.support.errors import OtbridgeError


class Infeasible(OtbridgeError):
    """A solution that breaks a rule of its problem."""


class _Release(NamedTuple):
    time: int
    train: int
    operation: int


class _EventChecker:
    """Follows the events in their order. A method returns the rule that an event breaks, in words, or None."""

    def __init__(self, problem: Problem) -> None:
        self._trains, self._time = problem["trains"], 0
        self.latest: dict[int, SolutionEvent] = {}
        self._holders: dict[str, SolutionEvent] = {}
        self._releases: dict[str, _Release] = {}

    def fault_of(self, event: SolutionEvent) -> str | None:
        time, train, number = event["time"], event["train"], event["operation"]
        if train >= len(self._trains) or number >= len(self._trains[train]):
            return "does not exist"
        if time < self._time:
            return f"comes after an event at time {self._time}"
        self._time, operation = time, self._trains[train][number]
        if time < operation.get("start_lb", 0):
            return f"starts before its start_lb of {operation['start_lb']}"
        if time > operation.get("start_ub", time):
            return f"starts after its start_ub of {operation['start_ub']}"
        return self._end_previous(event) or self._take_resources(event, operation)

    def _end_previous(self, event: SolutionEvent) -> str | None:
        time, train = event["time"], event["train"]
        before = self.latest.get(train)
        self.latest[train] = event
        if before is None:
            return "is the train's first event, but not its entry" if event["operation"] else None
        ended = self._trains[train][before["operation"]]
        if event["operation"] not in ended["successors"]:
            return f"is no successor of operation {before['operation']}"
        if time < before["time"] + ended.get("min_duration", 0):
            return f"ends operation {before['operation']} before its min_duration of {ended['min_duration']} is over"
        for usage in ended.get("resources", ()):
            name, release = usage["resource"], _Release(time + usage.get("release_time", 0), train, before["operation"])
            self._holders.pop(name, None)
            self._releases[name] = max(release, self._releases.get(name, release), key=lambda release: release.time)
        return None

    def _take_resources(self, event: SolutionEvent, operation: Operation) -> str | None:
        for usage in operation.get("resources", ()):
            name = usage["resource"]
            holder, release = self._holders.setdefault(name, event), self._releases.get(name)
            if holder is not event:
                return f"takes '{name}', which train {holder['train']} still holds in operation {holder['operation']}"
            if release and release.train != event["train"] and release.time > event["time"]:
                return f"takes '{name}', which train {release.train} releases at time {release.time}"
        return None


def check_solution(problem: Problem, solution: Solution) -> int:
    """Return the objective value that the events give, or raise Infeasible with the first rule that they break."""
    checker = _EventChecker(problem)
    for number, event in enumerate(solution["events"]):
        if fault := checker.fault_of(event):
            which = f"train {event['train']}, operation {event['operation']}, time {event['time']}"
            raise Infeasible(f"Event {number} ({which}) {fault}.")
    for train, operations in enumerate(problem["trains"]):
        if train not in checker.latest:
            raise Infeasible(f"Train {train} has no events.")
        if (last := checker.latest[train]["operation"]) != len(operations) - 1:
            raise Infeasible(f"Train {train} ends in operation {last}, which is not its exit.")
    starts = {(event["train"], event["operation"]): event["time"] for event in solution["events"]}
    value = 0
    for component in problem["objective"]:
        start = starts.get((component["train"], component["operation"]))
        threshold = component.get("threshold", 0)
        if start is not None and start >= threshold:
            value += component.get("coeff", 0) * (start - threshold) + component.get("increment", 0)
    return value
