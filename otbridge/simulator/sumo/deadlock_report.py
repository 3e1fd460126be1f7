"""Says who waits for whom when all trains on SUMO are standing."""

from otbridge.simulator.sumo import timetable
from otbridge.simulator.sumo.motion import AT_SIGNAL_M
from otbridge.simulator.sumo.train import Railway, Stage, Train


def describe(railway: Railway, train: Train) -> str:
    if train.stage is Stage.OUTSIDE:
        return f"{train.id}, before entering at {train.calls[0].station}, waits for a track"
    is_at_station = train.at_stop
    place = f"at {train.calls[train.next_call].station}" if is_at_station else f"in route {train.route}"
    if is_at_station and timetable.leaving_time(train) > railway.time:
        return f"{train.id}, {place}, waits for a departure command or a connection"
    if train.waits_for:
        return f"{train.id}, {place}, waits for {train.waits_for.id}"
    if train.authority_m <= train.position_m + AT_SIGNAL_M:
        return f"{train.id}, {place}, waits for its next route to be permitted or opened"
    for signal, link, _, state in railway.sumo.vehicle.getNextTLS(train.vehicle)[:1]:
        blocking = railway.sumo.trafficlight.getBlockingVehicles(signal, link)
        if state == "r" and (names := [other.id for other in railway.active if other.vehicle in blocking]):
            return f"{train.id}, {place}, waits at a signal for {' and '.join(names)}"
    return f"{train.id}, {place}, cannot move"
