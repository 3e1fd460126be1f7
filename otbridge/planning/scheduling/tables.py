"""Lays a problem out in the kernel's arrays, with an empty schedule."""

from itertools import accumulate
from typing import Any

import numpy as np

from otbridge.planning.scheduling.displib import MAX_TIME, Component, Operation, Problem
from otbridge.planning.scheduling.kernel.records import (
    COST,
    LABEL,
    NEVER,
    OPERATION,
    PUSH,
    RANKED,
    SEARCH,
    TRAIN,
    UNPLACED,
    USE,
    Schedule,
)
from otbridge.support.errors import InputError
from otbridge.support.jit.records import NONE, Records, rows

_LABELS_EACH, _FEWEST_LABELS = 100, 5000  # for each operation of the longest train


def empty_schedule(problem: Problem) -> Schedule:
    listed = [operation for train in problem["trains"] for operation in train]
    entries = [0, *accumulate(map(len, problem["trains"]))]
    operations = _operations(listed, entries)
    successors = [
        entries[train] + each for train, own in enumerate(problem["trains"]) for o in own for each in o["successors"]
    ]
    uses = _uses(listed, operations)
    costs = _costs(problem["objective"], operations, entries)
    trains = rows(TRAIN, len(entries) - 1, entry=entries[:-1], exit=np.array(entries[1:]) - 1)
    horizon = int(operations["earliest"].max()) + sum(operations["duration"].tolist()) + sum(uses["release"].tolist())
    if horizon > MAX_TIME:
        raise InputError(f"The problem's times add up to {horizon:,}; the limit is {MAX_TIME:,}.")
    _note_standers(problem, trains, operations, uses)
    _note_goals(problem, trains, operations)
    count = len(operations)
    return Schedule(
        search=_search(operations, uses, costs, trains, horizon),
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
        **_room_for_labels(operations, max(_LABELS_EACH * max(map(len, problem["trains"])), _FEWEST_LABELS)),
    )


def with_more_labels(schedule: Schedule) -> Schedule:
    return schedule._replace(**_room_for_labels(schedule.operations, 2 * len(schedule.labels)))


def _room_for_labels(operations: Records, count: int) -> dict[str, Records]:
    """A quarter of each array must hold whatever one label leads to."""
    widths = operations["end_use"] - operations["first_use"]
    widest_fork = 4 * (int((operations["end_successor"] - operations["first_successor"]).max()) + 2)
    places = max(count * (int(widths.mean()) + 1), widest_fork * (int(widths.max()) + 1))
    count = max(count, widest_fork)
    return {
        "labels": rows(LABEL, count),
        "places": np.zeros(places, np.int32),
        "pushes": rows(PUSH, places),
        "heap": rows(RANKED, max(count, len(operations)) + 1),
    }


def _slices(name: str, counts: Any) -> dict[str, Any]:
    ends = np.cumsum(counts)
    return {f"first_{name}": ends - counts, f"end_{name}": ends}


def _operations(listed: list[Operation], entries: list[int]) -> Records:
    return rows(
        OPERATION,
        len(listed),
        earliest=[each.get("start_lb", 0) for each in listed],
        latest=[min(each.get("start_ub", NEVER), NEVER - 1) for each in listed],
        duration=[each.get("min_duration", 0) for each in listed],
        train=np.repeat(np.arange(len(entries) - 1), np.diff(entries)),
        **_slices("successor", [len(each["successors"]) for each in listed]),
        **dict.fromkeys(("previous", "next"), NONE),
        **dict.fromkeys(("free_until", "to_goal", "goal_from"), NEVER),
        key=UNPLACED,
    )


def _uses(listed: list[Operation], operations: Records) -> Records:
    """Each resource's head follows the uses themselves."""
    numbers: dict[str, int] = {}
    resources, releases, counts = list[int](), list[int](), []
    for operation in listed:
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
        USE, len(heads), head=heads, before=heads, after=heads, hint=heads, operation=NONE, train=NONE, stander=NONE
    )
    uses["release"][:count], uses["is_linked"][count:] = releases, True
    uses["operation"][:count] = np.repeat(np.arange(len(listed)), counts)
    uses["train"][:count] = np.repeat(operations["train"], counts)
    return uses


def _costs(objective: list[Component], operations: Records, entries: list[int]) -> Records:
    paid = [each for each in objective if each.get("coeff") or each.get("increment")]
    paid.sort(key=lambda each: (each["train"], each["operation"]))
    owners = np.array([entries[each["train"]] + each["operation"] for each in paid], np.int64)
    for name, column in _slices("cost", np.bincount(owners, minlength=len(operations))).items():
        operations[name] = column
    costs = rows(
        COST,
        len(paid),
        threshold=[each.get("threshold", 0) for each in paid],
        rate=[each.get("coeff", 0) for each in paid],
        increment=[each.get("increment", 0) for each in paid],
    )
    np.minimum.at(operations["free_until"], owners, np.maximum(costs["threshold"] - 1, UNPLACED))
    return costs


def _note_standers(problem: Problem, trains: Records, operations: Records, uses: Records) -> None:
    """Whoever cannot be through a resource before a train must enter on it has to wait until that could have left."""
    owners = operations[uses["operation"]]
    could_be_through = owners["earliest"] + owners["duration"] + uses["release"]
    for train, own in enumerate(problem["trains"]):
        entry = operations[trains["entry"][train]]
        if entry["latest"] == NEVER - 1 or entry["first_use"] == entry["end_use"] or len(own) == 1:
            continue
        trains["stands"][train] = True
        onward = min(own[each].get("start_lb", 0) for each in own[0]["successors"])
        leaves = max(entry["earliest"] + entry["duration"], onward)
        for use in uses[entry["first_use"] : entry["end_use"]]:
            others = (uses["head"] == use["head"]) & (uses["train"] != train) & (uses["train"] != NONE)
            uses["stander"][others] = train
            behind = uses["operation"][others & (could_be_through > entry["latest"])]
            operations["earliest"][behind] = np.maximum(operations["earliest"][behind], leaves + use["release"])


def _note_goals(problem: Problem, trains: Records, operations: Records) -> None:
    """The cost at a train's goal guides its insertion, so it must be one that no path avoids."""
    earliest, has_cost = operations["earliest"].tolist(), (operations["free_until"] < NEVER).tolist()
    to_goal, goal_from, goals = [NEVER] * len(operations), [NEVER] * len(operations), []
    for own, entry in zip(problem["trains"], trains["entry"].tolist(), strict=True):
        goal, furthest = 0, 0
        for number, operation in enumerate(own):
            goal = number if furthest <= number and has_cost[entry + number] else goal
            furthest = max(furthest, *operation["successors"], 0)
        goals.append(entry + goal)
        to_goal[entry + goal], goal_from[entry + goal] = 0, earliest[entry + goal]
        for number in range(goal - 1, -1, -1):
            onward = [entry + each for each in own[number]["successors"]]
            to_goal[entry + number] = own[number].get("min_duration", 0) + min([to_goal[each] for each in onward])
            goal_from[entry + number] = min([max(goal_from[each], earliest[each] + to_goal[each]) for each in onward])
        to_goal[entry + goal] = NEVER
    trains["goal"], operations["to_goal"], operations["goal_from"] = goals, to_goal, goal_from


def _search(operations: Records, uses: Records, costs: Records, trains: Records, horizon: int) -> Records:
    real = uses[uses["train"] != NONE]
    kept = operations["duration"][real["operation"]] + real["release"]
    usual_time = max(float(kept[kept > 0].mean()), 1.0) if kept.any() else 1.0
    owners = np.repeat(operations["train"], operations["end_cost"] - operations["first_cost"])
    np.maximum.at(trains["rate"], owners, costs["rate"])
    rates = trains["rate"][trains["rate"] > 0]
    usual_rate = float(rates.mean()) if len(rates) else max(costs["increment"].max(initial=0), 1) / usual_time
    trains["rate"][trains["rate"] == 0] = usual_rate
    return rows(
        SEARCH,
        1,
        usual_time=usual_time,
        usual_rate=usual_rate,
        tie_break=0.4 / (horizon + 1),
        move=1,
    )
