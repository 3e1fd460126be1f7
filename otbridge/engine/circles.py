"""Finds and breaks circles of trains that stand and wait for one another."""

from otbridge.engine.intents import Hold, Intents
from otbridge.engine.traffic import Traffic
from otbridge.engine.train import Train

PATIENCE_S = 30.0
"""How long a train must have stood before it counts: policies get the first chance to sort things out."""


def break_circles(traffic: Traffic, intents: Intents) -> None:
    """Withdraw the youngest hold in a circle, and keep its policy from stating it again."""
    holds = [
        hold
        for train_id in intents.by_train
        if (train := traffic.trains.get(train_id or "")) and train.station and _has_stood(traffic, train)
        for hold in intents.of(train_id, Hold)
        if hold.until is None
        and hold.station == train.station
        and _has_stood(traffic, traffic.trains.get(hold.waits_for or ""))
    ]
    for hold in sorted(holds, key=lambda each: -each.since):
        circle = _way_back(traffic, holds, hold)
        if circle:
            intents.forbidden.add(hold.key())
            intents.withdraw(hold, traffic.time, f"it closed a circle: {' waits for '.join(circle)}")


def _has_stood(traffic: Traffic, train: Train | None) -> bool:
    return train is not None and train.stands and traffic.time - train.last_moved >= PATIENCE_S


def _way_back(traffic: Traffic, holds: list[Hold], start: Hold) -> list[str] | None:
    """A chain of waiting from the hold's train back to itself."""
    chains = [[start.train or "", start.waits_for or ""]]
    seen = set()
    for chain in chains:
        if chain[-1] == start.train:
            return chain
        if chain[-1] not in seen:
            seen.add(chain[-1])
            held_for = [hold.waits_for or "" for hold in holds if hold.train == chain[-1] and hold.active]
            chains += [[*chain, other] for other in held_for + _blockers(traffic, traffic.trains[chain[-1]])]
    return None


def _blockers(traffic: Traffic, train: Train) -> list[str]:
    """The standing trains in its way, if they bar every route that it could take next."""
    if train.routes and train.routes[-1] != train.route:
        return []
    blockers = [
        [other.id for other in traffic.in_the_way(train, route) if _has_stood(traffic, other)]
        for route in traffic.next_routes(train)
    ]
    return [other for others in blockers for other in others] if all(blockers) else []
