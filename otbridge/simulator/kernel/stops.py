"""When a train may leave a stop, and how late it is."""

import math

from otbridge.simulator.kernel.records import LEAVING, NEVER, World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def ready_time(world: World, train: Record) -> float:
    """The latest of the planned departure, the end of the dwell, reversal or turnround, and the last connection."""
    call = world.calls[train.next_call]
    ready: float = call.arrived_at + call.dwell_s + call.extra_dwell_s
    if call.terminal:
        return ready
    ready = max(ready, call.arrived_at + call.turn_s, train.vehicle_ready)
    if not (math.isnan(call.departure) or call.leaves_early):
        ready = max(ready, call.departure + (train.entry_delay_s if train.next_call == train.first_call else 0.0))
    due = ready if math.isnan(call.departure) else call.departure
    number = call.first_connection
    while number != NONE:
        connection = world.connections[number]
        feeder, at_feeder = world.trains[connection.feeder], world.calls[connection.feeder_call]
        since = at_feeder.left_at if connection.until_it_leaves else at_feeder.arrived_at
        if since < NEVER or not (feeder.state >= LEAVING or feeder.inactive):
            # Assumed: maxConnectionTime is the longest wait beyond the planned departure.
            ready = max(ready, min(since + connection.transfer_s, due + connection.max_wait_s))
        number = connection.next
    return ready


@compiled
def exit_wanted_time(world: World, train: Record) -> float:
    """When a train at a stop wants its exit route to be set. Assumed: when it is ready to leave."""
    quirks, call, ready = world.quirks[0], world.calls[train.next_call], ready_time(world, train)
    if quirks.asks_on_arrival and train.next_call > train.first_call:
        return -NEVER
    if quirks.asks_as_booked:
        booked: float = call.arrived_at + call.booked_dwell_s + call.extra_dwell_s
        if not (math.isnan(call.booked_departure) or call.leaves_early):
            booked = max(booked, call.booked_departure)
        return min(ready, max(booked, call.arrived_at + call.turn_s, train.vehicle_ready))
    return ready


@compiled
def delay_at_call(world: World, train: Record, call: Record, time: float, arrives: bool) -> float:
    """At a station with no planned time, the train keeps the delay that it had."""
    as_booked = world.quirks[0].delays_as_booked
    arrival: float = call.booked_arrival if as_booked else call.arrival
    departure: float = call.booked_departure if as_booked else call.departure
    counts_arrival = math.isnan(departure) or (arrives and not math.isnan(arrival))
    planned = arrival if counts_arrival else departure
    return float(train.delay_s) if math.isnan(planned) else time - planned


@compiled
def running_delay(world: World, train: Record, time: float) -> float:
    """Assumed: a position report gives the delay at the last station, or more once the next is overdue."""
    delay: float = train.delay_s
    if train.next_call < train.end_call:
        call = world.calls[train.next_call]
        due = call.departure if train.at_stop or math.isnan(call.arrival) else call.arrival
        if time > due:
            delay = max(delay, time - due)
    return delay


@compiled
def next_stop_m(world: World, train: Record, not_before_m: float) -> float:
    """The position of the first stop on the reserved path that the train can still make."""
    for number in range(train.next_call, train.next_to_locate):
        call = world.calls[number]
        if call.stops and call.arrived_at == NEVER and call.position_m >= not_before_m:
            return float(call.position_m)
    return NEVER
