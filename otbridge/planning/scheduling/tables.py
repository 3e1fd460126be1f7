"""Converts a problem into the kernel's arrays, with an empty schedule."""

from itertools import accumulate
from typing import Any

import numpy as np

from otbridge.planning.scheduling.displib import MAX_TIME, Component, Operation, Problem
from otbridge.planning.scheduling.kernel.records import (
    COST,
    HEAP_ENTRY,
    LABEL,
    NEVER,
    OPERATION,
    PUSH,
    SEARCH,
    TRAIN,
    UNPLACED,
    USE,
    Schedule,
)
from otbridge.support.errors import InputError
from otbridge.support.jit.records import NONE, Records, rows

_LABELS_PER_OPERATION, _FEWEST_LABELS = 100, 5000  # counted on the longest train


def empty_schedule(problem: Problem) -> Schedule:
    all_operations = [operation for train in problem["trains"] for operation in train]
    entries = [0, *accumulate(map(len, problem["trains"]))]
    operations = _operations(all_operations, entries)
    successors = [
        entry + successor
        for entry, train in zip(entries, problem["trains"], strict=False)
        for operation in train
        for successor in operation["successors"]
    ]
    uses = _uses(all_operations, operations)
    costs = _costs(problem["objective"], operations, entries)
    trains = rows(TRAIN, len(entries) - 1, entry=entries[:-1], exit=np.array(entries[1:]) - 1)
    horizon = int(operations["earliest"].max()) + sum(operations["duration"].tolist()) + sum(uses["release"].tolist())
    if horizon > MAX_TIME:
        raise InputError(f"The problem's times add up to {horizon:,}; the limit is {MAX_TIME:,}.")
    _mark_initial_holders(problem, trains, operations, uses)
    _mark_goals(problem, trains, operations)
    count = len(operations)
    return Schedule(
        search=_search_state(operations, uses, costs, trains, horizon),
        operations=operations,
        uses=uses,
        trains=trains,
        successors=np.array(successors, np.int32),
        costs=costs,
        best_keys=np.full(count, UNPLACED, np.int64),
        saved=np.zeros(count, np.int32),
        relinked=np.zeros((2 * len(uses), 2), np.int32),
        stack=np.zeros(count + 1, np.int32),
        chosen=np.zeros(len(trains), np.int32),
        **_label_arrays(operations, max(_LABELS_PER_OPERATION * max(map(len, problem["trains"])), _FEWEST_LABELS)),
    )


def with_more_labels(schedule: Schedule) -> Schedule:
    return schedule._replace(**_label_arrays(schedule.operations, 2 * len(schedule.labels)))


def _label_arrays(operations: Records, count: int) -> dict[str, Records]:
    """A quarter of each array must be enough for expanding any one label."""
    widths = operations["end_use"] - operations["first_use"]
    widest_fork = 4 * (int((operations["end_successor"] - operations["first_successor"]).max()) + 2)
    places = max(count * (int(widths.mean()) + 1), widest_fork * (int(widths.max()) + 1))
    count = max(count, widest_fork)
    return {
        "labels": rows(LABEL, count),
        "places": np.zeros(places, np.int32),
        "pushes": rows(PUSH, places),
        "heap": rows(HEAP_ENTRY, max(count, len(operations)) + 1),
    }


def _slices(name: str, counts: Any) -> dict[str, Any]:
    """The columns `first_name` and `end_name`, for consecutive slices of these lengths."""
    ends = np.cumsum(counts)
    return {f"first_{name}": ends - counts, f"end_{name}": ends}


def _operations(all_operations: list[Operation], entries: list[int]) -> Records:
    return rows(
        OPERATION,
        len(all_operations),
        earliest=[operation.get("start_lb", 0) for operation in all_operations],
        latest=[min(operation.get("start_ub", NEVER), NEVER - 1) for operation in all_operations],
        duration=[operation.get("min_duration", 0) for operation in all_operations],
        train=np.repeat(np.arange(len(entries) - 1), np.diff(entries)),
        **_slices("successor", [len(operation["successors"]) for operation in all_operations]),
        **dict.fromkeys(("previous", "next"), NONE),
        **dict.fromkeys(("free_until", "to_goal", "goal_from"), NEVER),
        key=UNPLACED,
    )


def _uses(all_operations: list[Operation], operations: Records) -> Records:
    """The rows of the uses come first, and then the head of each resource's ring."""
    numbers: dict[str, int] = {}
    resources, releases, counts = list[int](), list[int](), []
    for operation in all_operations:
        own: dict[int, int] = {}
        for usage in operation.get("resources", ()):
            number = numbers.setdefault(usage["resource"], len(numbers))
            own[number] = max(usage.get("release_time", 0), own.get(number, 0))
        resources += own
        releases += own.values()
        counts.append(len(own))
    for name, column in _slices("use", counts).items():
        operations[name] = column
    count = len(resources)
    heads = count + np.array([*resources, *range(len(numbers))], np.int32)
    uses = rows(
        USE,
        len(heads),
        head=heads,
        before=heads,
        after=heads,
        hint=heads,
        operation=NONE,
        train=NONE,
        initial_holder=NONE,
    )
    uses["release"][:count], uses["is_linked"][count:] = releases, True
    uses["operation"][:count] = np.repeat(np.arange(len(all_operations)), counts)
    uses["train"][:count] = np.repeat(operations["train"], counts)
    return uses


def _costs(objective: list[Component], operations: Records, entries: list[int]) -> Records:
    paid = [component for component in objective if component.get("coeff") or component.get("increment")]
    paid.sort(key=lambda component: (component["train"], component["operation"]))
    owners = np.array([entries[component["train"]] + component["operation"] for component in paid], np.int64)
    for name, column in _slices("cost", np.bincount(owners, minlength=len(operations))).items():
        operations[name] = column
    costs = rows(
        COST,
        len(paid),
        threshold=[component.get("threshold", 0) for component in paid],
        rate=[component.get("coeff", 0) for component in paid],
        increment=[component.get("increment", 0) for component in paid],
    )
    np.minimum.at(operations["free_until"], owners, np.maximum(costs["threshold"] - 1, UNPLACED))
    return costs


def _mark_initial_holders(problem: Problem, trains: Records, operations: Records, uses: Records) -> None:
    """Finds the trains that start on the track: those whose entry has resources and a latest time.

    An operation of another train that cannot leave such a resource by that time must wait until the holder could leave.
    """
    owners = operations[uses["operation"]]
    could_be_through = owners["earliest"] + owners["duration"] + uses["release"]
    for train, own in enumerate(problem["trains"]):
        entry = operations[trains["entry"][train]]
        if entry["latest"] == NEVER - 1 or entry["first_use"] == entry["end_use"] or len(own) == 1:
            continue
        trains["starts_on_track"][train] = True
        onward = min(own[successor].get("start_lb", 0) for successor in own[0]["successors"])
        leaves = max(entry["earliest"] + entry["duration"], onward)
        for use in uses[entry["first_use"] : entry["end_use"]]:
            others = (uses["head"] == use["head"]) & (uses["train"] != train) & (uses["train"] != NONE)
            uses["initial_holder"][others] = train
            behind = uses["operation"][others & (could_be_through > entry["latest"])]
            operations["earliest"][behind] = np.maximum(operations["earliest"][behind], leaves + use["release"])


def _mark_goals(problem: Problem, trains: Records, operations: Records) -> None:
    """The cost at a train's goal guides the train's insertion, so the goal must be an operation on every path."""
    earliest, has_cost = operations["earliest"].tolist(), (operations["free_until"] < NEVER).tolist()
    to_goal, goal_from, goals = [NEVER] * len(operations), [NEVER] * len(operations), []
    for own, entry in zip(problem["trains"], trains["entry"].tolist(), strict=True):
        goal, furthest = 0, 0
        for number, operation in enumerate(own):
            is_on_every_path = furthest <= number
            if is_on_every_path and has_cost[entry + number]:
                goal = number
            furthest = max(furthest, *operation["successors"], 0)
        goals.append(entry + goal)
        to_goal[entry + goal], goal_from[entry + goal] = 0, earliest[entry + goal]
        for number in range(goal - 1, -1, -1):
            onward = [entry + later for later in own[number]["successors"]]
            to_goal[entry + number] = own[number].get("min_duration", 0) + min([to_goal[later] for later in onward])
            goal_from[entry + number] = min(
                [max(goal_from[later], earliest[later] + to_goal[later]) for later in onward]
            )
        to_goal[entry + goal] = NEVER
    trains["goal"], operations["to_goal"], operations["goal_from"] = goals, to_goal, goal_from


def _search_state(operations: Records, uses: Records, costs: Records, trains: Records, horizon: int) -> Records:
    real_uses = uses[uses["train"] != NONE]
    held = operations["duration"][real_uses["operation"]] + real_uses["release"]
    usual_time = max(float(held[held > 0].mean()), 1.0) if held.any() else 1.0
    owners = np.repeat(operations["train"], operations["end_cost"] - operations["first_cost"])
    np.maximum.at(trains["rate"], owners, costs["rate"])
    rates = trains["rate"][trains["rate"] > 0]
    usual_rate = float(rates.mean()) if len(rates) else max(costs["increment"].max(initial=0), 1) / usual_time
    trains["rate"][trains["rate"] == 0] = usual_rate
    return rows(SEARCH, 1, usual_time=usual_time, usual_rate=usual_rate, tie_break=0.4 / (horizon + 1), move=1)
