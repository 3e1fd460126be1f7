"""Puts trains into SUMO and takes them out: at their origins, as they change ends, and between courses."""

from otbridge.model.paths.route_graph import RouteUse
from otbridge.otd import events
from otbridge.simulator.sumo import loops, reporting, routing
from otbridge.simulator.sumo.network import OUTSIDE_THE_MODEL, Edge, with_starts
from otbridge.simulator.sumo.train import STOPPING_GAP_M, Railway, Stage, Step, Train

_SPEED_MODE = 0b11011  # obey signals, limits and the effort; `driving.py` itself keeps within the brakes


def create(railway: Railway, train: Train, time: float) -> None:
    train.stage, train.at_stop = Stage.OUTSIDE, True
    train.calls[0].arrived_at = min(time, train.creation_time)
    railway.active.append(train)
    reporting.emit(railway, events.TrainCreated, train, time)


def _add_vehicle(railway: Railway, train: Train, step: Step) -> None:
    """A vehicle that stands where the train starts on this step."""
    sumo, (edges, platform, offset_m) = railway.sumo, step.passage
    railway.vehicle_count += 1
    train.vehicle = f"v{railway.vehicle_count}"
    if platform:
        edge, start_m = platform, -platform.length_m
        offset_m = max(min(offset_m, -STOPPING_GAP_M), start_m)
    else:
        offset_m = min(offset_m, step.use.length_m - STOPPING_GAP_M)
        edge, start_m = [(edge, start_m) for edge, start_m in with_starts(edges) if start_m < offset_m][-1]
    train.edges, train.edges_start_m = [edge] if platform else list(edges[edges.index(edge) :]), step.start_m + start_m
    train.position_m = train.inserted_m = step.start_m + offset_m
    sumo.route.add(train.vehicle, [each.id for each in train.edges])
    type_id = railway.files.type_id(train.course, train.performance)
    sumo.vehicle.add(train.vehicle, train.vehicle, type_id, departPos=str(offset_m - start_m), departSpeed="0")
    sumo.vehicle.setSpeedMode(train.vehicle, _SPEED_MODE)
    sumo.vehicle.setSpeed(train.vehicle, 0)
    train.speed_cap_ms = 0.0
    sumo.vehicle.moveTo(train.vehicle, f"{edge.id}_0", offset_m - start_m)  # this inserts the vehicle at once
    train.look_again()


def _remove_vehicle(railway: Railway, train: Train) -> None:
    if train.vehicle:
        railway.sumo.vehicle.remove(train.vehicle)
        train.vehicle = ""


def _start_on(railway: Railway, train: Train, use: RouteUse, time: float) -> None:
    train.steps = [Step(use, railway.network.passages[use], 0.0)]
    train.platform, train.given = _track_of(railway, use), 0
    _add_vehicle(railway, train, train.steps[0])
    train.stage = Stage.WAITING
    reporting.report_platform(railway, events.InfraPartEntry, train, time)


def _track_of(railway: Railway, use: RouteUse) -> Edge:
    """The edge on which a train stands that is to start by this route use."""
    edges, platform, offset_m = railway.network.passages[use]
    return platform or [edge for edge, start_m in with_starts(edges) if start_m < offset_m][-1]


def _is_usable(railway: Railway, train: Train, use: RouteUse) -> bool:
    """A train that stands on the line appears only together with its route, or it would block that line."""
    track = _track_of(railway, use)
    if track.section in railway.closed or not loops.may_appear(railway, train, track):
        return False
    is_on_line = not (train.graph.platform(use) or track.section.startswith(OUTSIDE_THE_MODEL))
    return not (is_on_line and routing.obstacle(railway, train, use))


def seek_room(railway: Railway, train: Train) -> None:
    """Put the train on the first free track. Where the origin has no tracks, that waits until the start."""
    starts = train.graph.first_route_uses
    permitted = [use for use in starts if routing.may_take(railway, train, use, None)]
    if not routing.is_about_to_leave(railway, train) or not permitted:
        permitted = [use for use in permitted or starts if train.graph.platform(use)]
    if use := next((use for use in permitted if _is_usable(railway, train, use)), None):
        _start_on(railway, train, use, railway.time)


def leave_barred_platform(railway: Railway, train: Train) -> None:
    """A train moves to another track if it may take no route from its own, unless its vehicle has arrived there."""
    may_take = [use for use in train.graph.first_route_uses if routing.may_take(railway, train, use, None)]
    if train.has_inherited or any(_track_of(railway, use) is train.platform for use in may_take):
        return
    if not any(_is_usable(railway, train, use) for use in may_take):
        return
    for event_class in (events.InfraPartExit, events.InfraPartReleased):
        reporting.report_platform(railway, event_class, train, railway.time)
    _remove_vehicle(railway, train)
    train.stage, train.platform = Stage.OUTSIDE, None


def change_ends(railway: Railway, train: Train) -> None:
    """For a train that has just arrived at the place of a reversal."""
    last = train.steps[train.head_step]
    use = last.use.next[0]
    train.steps[train.head_step + 1 :] = [Step(use, railway.network.passages[use], last.end_m)]
    train.first_step = train.given = train.head_step + 1
    _remove_vehicle(railway, train)
    _add_vehicle(railway, train, train.steps[-1])


def delete(railway: Railway, train: Train, time: float) -> None:
    """End the train, and give its vehicle to its next course."""
    has_started = train.stage is Stage.RUNNING
    _remove_vehicle(railway, train)
    train.stage = Stage.GONE
    railway.active.remove(train)
    reporting.emit(railway, events.TrainDeleted, train, time)
    if train.steps:
        reporting.move_tail(railway, train, time, has_ended=True)
    following = railway.next_train(train)
    if following is None or following.stage is not Stage.PENDING or not has_started:
        return
    arrived_at = train.calls[min(train.next_call, len(train.calls) - 1)].arrived_at
    following.vehicle_ready = min(arrived_at, time) + railway.model.turnround_s(following.course)
    if start := routing.start_from(following, train.graph.final_track(train.steps[train.head_step].use)):
        create(railway, following, time)
        following.has_inherited = True
        _start_on(railway, following, start, time)


def is_due(railway: Railway, train: Train) -> bool:
    """Whether a pending train appears now. One whose previous course does not run finds another vehicle."""
    previous = railway.model.previous_course(train.course)
    has_vehicle = previous is None or railway.trains[previous.id].stage is Stage.GONE
    return has_vehicle and train.creation_time <= railway.time + 1e-6
