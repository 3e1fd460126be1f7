"""Finds and breaks circles of trains that stand and wait for one another."""

from otbridge.engine.intents import Hold, Intents
from otbridge.engine.traffic import Traffic
from otbridge.engine.train import Train
from otbridge.engine.way_ahead import is_open

PATIENCE_S = 30.0
"""How long a train must have stood before it counts: policies get the first chance to sort things out."""


def break_circles(traffic: Traffic, intents: Intents) -> None:
    """Withdraw the youngest hold in a circle, and keep its policy from stating it again."""
    standing = {
        train.id: train
        for train in traffic.trains.values()
        if train.stands and traffic.time - train.last_moved >= PATIENCE_S
    }
    holds = [
        hold
        for train in standing.values()
        for hold in intents.of(train.id, Hold)
        if hold.until is None and train.stands_at(hold.call) and hold.waits_for in standing
    ]
    if not holds:
        return
    waits = _lasting_waits(holds, {name: _blockers_by_route(traffic, train) for name, train in standing.items()})
    for hold in sorted(holds, key=lambda each: -each.since):
        if circle := _way_back(waits, hold):
            intents.forbid(hold, traffic.time, f"it closed a circle: {' waits for '.join(circle)}")
            return


def trains_in_deadlock(traffic: Traffic, standing: list[Train]) -> list[str]:
    """Those of the trains that bar one another's every route, with no hold among the causes."""
    return list(_lasting_waits([], {train.id: _blockers_by_route(traffic, train) for train in standing}))


def _blockers_by_route(traffic: Traffic, train: Train) -> list[list[str]]:
    if train.routes and train.routes[-1] != train.route:
        return []
    routes = [route for route in traffic.next_routes(train) if is_open(traffic, route)]
    return [[other.id for other in traffic.in_the_way(train, route)] for route in routes]


def _lasting_waits(holds: list[Hold], blockers: dict[str, list[list[str]]]) -> dict[str, list[str]]:
    """Who waits for whom, among the trains that will never move by themselves.

    One hold is enough to keep a train, while other trains keep it only if they bar every route that it could take.
    """
    waits: dict[str, list[str]] = {train: [] for train in blockers}
    while True:
        remaining = {}
        for train in waits:
            awaited = [hold.waits_for or "" for hold in holds if hold.train == train and hold.waits_for in waits]
            barring = [[other for other in others if other in waits] for others in blockers[train]]
            awaited += [other for others in barring for other in others] if all(barring) else []
            if awaited:
                remaining[train] = awaited
        if len(remaining) == len(waits):
            return remaining
        waits = remaining


def _way_back(waits: dict[str, list[str]], hold: Hold) -> list[str] | None:
    """A chain of waiting that leads from the hold's train, through the one that it waits for, back to itself."""
    chains, seen = [[hold.train or "", hold.waits_for or ""]], set()
    for chain in chains:
        if chain[-1] == hold.train:
            return chain
        if chain[-1] not in seen:
            seen.add(chain[-1])
            chains += [[*chain, other] for other in waits.get(chain[-1], ())]
    return None
