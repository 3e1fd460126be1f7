"""Small problems in DISPLIB's form, and their optimum by trying every order of events."""

import math
from functools import cache


def operation(successors, duration=0, resources="", release=0, **bounds):
    used = [{"resource": name, "release_time": release} for name in resources.split()]
    return {"successors": successors, "min_duration": duration, "resources": used, **bounds}


def delay(train, number, threshold=0, coeff=1, increment=0):
    given = {"train": train, "operation": number, "threshold": threshold, "coeff": coeff, "increment": increment}
    return {"type": "op_delay", **given}


def over(*resources, duration=10, stands=False):
    """A train with no choice of routes. If it `stands`, it starts on its first resource, and otherwise outside."""
    train = [] if stands else [operation([1])]
    for resource in resources:
        train.append(operation([len(train) + 1], duration, resource))
    train.append(operation([]))
    train[0]["start_ub"] = 0
    return train


def random_problem(rng):
    trains, objective = [], []
    for number in range(rng.randint(2, 3)):
        last, train = rng.randint(2, 4), []
        for place in range(last + 1):
            successors = [place + 1] if place < last else []
            if place + 2 <= last and rng.random() < 0.35:
                successors.append(place + 2)
            count = rng.choice([1, 1, 1, 2, 0])
            has_resources = 0 < place < last or rng.random() < (0.1 if place else 0.4)
            names = " ".join(rng.sample("abcd", count if has_resources else 0))
            train.append(operation(successors, rng.choice([0, 1, 3, 8]), names, rng.choice([0, 0, 2, 5])))
            if rng.random() < 0.3:
                train[-1]["start_lb"] = rng.randrange(12)
            if rng.random() < (0.05 if place else 0.4):
                train[-1]["start_ub"] = train[-1].get("start_lb", 0) + rng.choice([0, 0, 15] if not place else [10, 25])
            if place == last or rng.random() < 0.2:
                objective.append(delay(number, place, rng.randrange(20), rng.randint(0, 3), rng.choice([0, 0, 7])))
        trains.append(train)
    return {"trains": trains, "objective": objective}


def optimum(problem):
    """The least cost, or infinity if there is no solution. Each event is as early as the events before it allow."""
    trains, costs = problem["trains"], {(each["train"], each["operation"]): each for each in problem["objective"]}

    def names(train, number):
        return {usage["resource"] for usage in trains[train][number]["resources"]} if number >= 0 else set()

    @cache
    def rest(now, places, releases):
        options = []
        for train, (at, ready) in enumerate(places):
            held = {name for other, (there, _) in enumerate(places) if other != train for name in names(other, there)}
            for number in trains[train][at]["successors"] if at >= 0 else [0]:
                step, wanted = trains[train][number], names(train, number)
                waits = [free for name, owner, free in releases if name in wanted and owner != train]
                time = max(now, ready, step.get("start_lb", 0), *waits)
                if wanted & held or time > step.get("start_ub", time):
                    options.append(math.inf)
                    continue
                left = trains[train][at]["resources"] if at >= 0 else []
                freed = releases | {(usage["resource"], train, time + usage["release_time"]) for usage in left}
                cost = costs.get((train, number), {"threshold": math.inf})
                own = cost["coeff"] * (time - cost["threshold"]) + cost["increment"] if time >= cost["threshold"] else 0
                moved = (*places[:train], (number, time + step["min_duration"]), *places[train + 1 :])
                options.append(own + rest(time, moved, frozenset(each for each in freed if each[2] > time)))
        return min(options, default=0)

    return rest(0, ((-1, 0),) * len(trains), frozenset())
