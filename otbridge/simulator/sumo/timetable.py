"""When a train on SUMO may leave a stop, and how late it is. These are the rules that we assume of OpenTrack."""

import math
from collections import Counter

from otbridge.model import calls as named
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.simulator.build.rows import call_rows
from otbridge.simulator.delays import entry_delay_s, extra_dwell_s
from otbridge.simulator.sumo.train import Call, Stage, Train


def train_of(model: Model, course: Course, seed: int) -> Train:
    """With the random delays of this seed."""
    graph, reversal_s = model.route_graph(course), model.rolling_stock[course.rolling_stock or ""].reversal_s
    rows = call_rows(model.timetable(course), graph, reversal_s, stays=model.next_course(course) is not None)
    calls = [Call(waypoint, **row) for waypoint, row in zip(graph.waypoints, rows, strict=True)]
    stops_at = Counter[str]()
    for call in calls:
        if call.stops and not call.terminal:
            stops_at[call.station] += 1
            call.extra_dwell_s = extra_dwell_s(model, course, named.Call(call.station, stops_at[call.station]), seed)
    return Train(model, course, calls, course.entry_delay_s + entry_delay_s(model, course, seed))


def ready_time(train: Train) -> float:
    """The latest of the planned departure, the end of the dwell, reversal or turnround, and the last connection."""
    call = train.calls[train.next_call]
    ready = call.arrived_at + call.dwell_s + call.extra_dwell_s
    if call.terminal:
        return ready
    ready = max(ready, call.arrived_at + call.turn_s, train.vehicle_ready)
    if not (math.isnan(call.departure) or call.leaves_early):
        ready = max(ready, call.departure + (train.entry_delay_s if train.next_call == 0 else 0.0))
    due = ready if math.isnan(call.departure) else call.departure
    for feeder, connection in call.connections.items():
        if connection.call.arrived_at < math.inf or feeder.stage is not Stage.GONE:
            ready = max(ready, min(connection.call.arrived_at + connection.transfer_s, due + connection.longest_wait_s))
    return ready


def leaving_time(train: Train) -> float:
    """The ready time, or the time of the departure command for which the train waits."""
    enters_at_speed = train.stage is not Stage.RUNNING and train.course.entry_speed_kmh > 0
    needs_command = train.waits_for_command and not train.calls[train.next_call].terminal and not enters_at_speed
    return max(ready_time(train), train.departure_permit if needs_command else -math.inf)


def note_delay(train: Train, call: Call, time: float, *, arrives: bool) -> None:
    """At a station with no planned time, the train keeps the delay that it had."""
    counts_arrival = math.isnan(call.departure) or (arrives and not math.isnan(call.arrival))
    planned = call.arrival if counts_arrival else call.departure
    if not math.isnan(planned):
        train.delay_s = time - planned


def running_delay_s(train: Train, time: float) -> float:
    """The delay at the last station, or more once the next station is overdue."""
    if train.next_call == len(train.calls):
        return train.delay_s
    call = train.calls[train.next_call]
    due = call.departure if train.at_stop or math.isnan(call.arrival) else call.arrival
    return max(train.delay_s, time - due) if time > due else train.delay_s


def next_stop(train: Train) -> Call | None:
    """The first stop on its path that the train has not reached."""
    ahead = train.calls[train.next_call :]
    return next((call for call in ahead if call.stops and call.arrived_at == math.inf and call.position_m >= 0), None)
