"""When a train waits for a late feeder: the Czech Railways rules of 2009 as Honzák (2010) gives them.

Times are in seconds. A train that waits leaves at the feeder's arrival plus the transfer time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

UNLIMITED = math.inf
WAIT_MIN_BY_CATEGORY: dict[str, float] = {"EC": 0, "IC": 0, "SC": 0, "EN": 0, "Ex": 0, "R": 5, "Sp": 5, "Os": 5}
_CATEGORY_BELOW_NUMBER = {200: "Ex", 500: "R", 600: "Ex", 1000: "R", 1600: None, 2000: "Sp", 30000: "Os"}


class Feeder(NamedTuple):
    """A train whose passengers change to the waiting train."""

    train: str
    arrival: float
    """The actual or forecast arrival."""
    wait_s: float
    transfer_s: float
    at_entry_signal: float = math.inf
    """When it passes the station's entry signal."""
    is_late: bool = True


class Waiting(NamedTuple):
    departure: float
    feeders: list[Feeder]
    """The feeders that the train waits for."""


def is_connection(planned_arrival: float, planned_departure: float, transfer_s: float, longest_s: float = 3600) -> bool:
    return transfer_s <= planned_departure - planned_arrival <= longest_s


def by_written_rule(planned_departure: float, ready: float, feeders: Sequence[Feeder]) -> Waiting:
    """The deadline counts from the planned departure. A feeder that has passed the entry signal by then is awaited."""
    awaited = [
        feeder
        for feeder in feeders
        if min(feeder.arrival, feeder.at_entry_signal) <= planned_departure + feeder.wait_s
        and feeder.arrival + feeder.transfer_s > ready
    ]
    return Waiting(max((feeder.arrival + feeder.transfer_s for feeder in awaited), default=ready), awaited)


def by_sliding_window(ready: float, feeders: Sequence[Feeder]) -> Waiting:
    """The rule of the thesis's program: the window starts at the delayed departure, and moves on with every hold."""
    departure = ready
    awaited: list[Feeder] = []
    while True:
        late = [feeder for feeder in feeders if feeder.is_late and feeder not in awaited]
        coming = [feeder.arrival for feeder in late if 0 < feeder.arrival - departure < feeder.wait_s]
        if coming:
            departure = max(coming)
            continue
        arrived = [
            feeder for feeder in late if feeder.arrival <= departure and feeder.arrival + feeder.transfer_s > ready
        ]
        if not arrived:
            return Waiting(departure, awaited)
        awaited += arrived
        departure = max(departure, *(feeder.arrival + feeder.transfer_s for feeder in arrived))


def wait_by_headway(next_service_s: float | None, steps_min: Sequence[tuple[float, float]]) -> float:
    """Our own rule: the longer until the next service, the longer the wait. The day's last service always waits.

    Each step is a pair of minutes: the least time until the next service for which it applies, and the wait.
    """
    if next_service_s is None:
        return UNLIMITED
    return 60 * max((wait for from_min, wait in steps_min if next_service_s >= 60 * from_min), default=0)


def category_of_number(number: int) -> str | None:
    """The class that a Czech train number implies."""
    return next((category for below, category in _CATEGORY_BELOW_NUMBER.items() if number < below), None)
