"""Says who waits for whom when all trains of a run are standing."""

from otbridge.model.stalling import Climbing, Stall
from otbridge.simulator.kernel.records import ALLOWED, EPSILON, LEAVING, NEVER, OUTSIDE, RESERVED
from otbridge.simulator.state import State
from otbridge.support.jit.records import NONE, Record

_NEARLY = 0.999


def describe_deadlock(simulation: State) -> list[str]:
    """One line for each train that is left."""
    world, compiled = simulation.world, simulation.compiled
    lines = []
    for index in world.active[: simulation.clock["active_count"]].tolist():
        train = world.trains[index]
        if train["state"] >= LEAVING:
            continue
        if train["at_stop"]:
            station = compiled.stations.listed[world.calls["station"][train["next_call"]]]
            place = f"{'before entering ' if train['state'] == OUTSIDE else ''}at {station}"
        else:
            place = f"in route {compiled.routes.listed[world.steps['route'][train['path']['head']]]}"
        lines.append(f"{compiled.trains.listed[index]}, {place}, {_cause(simulation, index)}")
    return lines


def _cause(simulation: State, index: int) -> str:
    world, names, train = simulation.world, simulation.compiled.trains.listed, simulation.world.trains[index]
    path, commands = train["path"], train["commands"]
    if train["speed_ms"] > 0:
        return "is still running"
    if train["state"] == OUTSIDE and train["platform"] == NONE and train["blocked_section"] != NONE:
        return _route_cause(simulation, train)
    if train["at_stop"]:
        if commands["waits_for_command"] and commands["departure_permit"] == NEVER:
            has_exit = path["reserved_m"] > train["position_m"] + EPSILON and path["head"] + 1 < path["end_step"]
            return "waits for a departure command" + (", with its exit route reserved" if has_exit else "")
        link = world.calls["first_connection"][train["next_call"]]
        while link != NONE:
            connection = world.connections[link]
            if world.calls["arrived_at"][connection["feeder_call"]] == NEVER:
                return f"waits for its connection with {names[connection['feeder']]}"
            link = connection["next"]
    if train["asked_at"] < NEVER and (train["at_stop"] or train["position_m"] >= path["authority_m"] - EPSILON):
        return _route_cause(simulation, train)
    if train["position_m"] >= commands["stop_at_m"] - EPSILON:
        return "waits for a movement authority"
    if commands["requested_speed_ms"] == 0:
        return "was told to stand (setRequestedSpeed 0)"
    if train["at_stop"]:
        return "waits for its departure time"
    if commands["engine_off"]:
        return "has its engine switched off"
    if (stall := _stall_of(simulation, index)) is not None:
        return f"cannot start: {stall}"
    return "stands behind another train, or under a limit of zero"


def _stall_of(simulation: State, index: int) -> Stall | None:
    """For a train that stands on the track: the figures, if the gradient there keeps it from starting."""
    model, train = simulation.model, simulation.world.trains[index]
    course = model.courses[index]
    path = simulation.world.steps[min(train["path"]["rear"], train["path"]["head"]) : train["path"]["end_step"]]
    numbers = (path["route_use"] - train["spec"]["first_route_use"]).tolist()
    route_uses = [simulation.compiled.route_graphs[index].route_uses[number] for number in numbers]
    stall = Climbing(model, course).standing_at(route_uses, float(train["position_m"] - path["start_m"][0]))
    return stall if stall.needed_kn >= _NEARLY * stall.available_kn else None


def _route_cause(simulation: State, train: Record) -> str:
    compiled = simulation.compiled
    if train["blocked_section"] != NONE:
        section = simulation.world.sections[train["blocked_section"]]
        holder = section["owner"] if section["owner"] != NONE else train["blocked_by"]
        who = compiled.trains.listed[holder] if holder != NONE else "another train"
        return f"waits for {who}, which has section {compiled.sections.listed[train['blocked_section']]}"
    if simulation.settings["route_mode"] == ALLOWED:
        return "waits for its next route to be allowed (setRouteAllowed)"
    if simulation.settings["route_mode"] == RESERVED:
        return "waits for its next route to be reserved (setRouteReserve)"
    return "waits for a closed track to open"


def describe_stall(simulation: State, index: int) -> str | None:
    """Where a train has stalled, with the figures; None if the train has not."""
    train = simulation.world.trains[index]
    if train["path"]["end_step"] == train["path"]["first_step"] or (stall := _stall_of(simulation, index)) is None:
        return None
    step = simulation.world.steps[train["path"]["head"]]
    route_id, offset_m = simulation.compiled.routes.listed[step["route"]], float(train["position_m"] - step["start_m"])
    route = simulation.model.routes[route_id]
    place = f"{offset_m:.0f} m into route {route_id}"
    if route.km is not None:
        place = f"km {route.km[0] + (route.km[1] - route.km[0]) * offset_m / route.length:.2f}, {place}"
    return f"it stalls at {place}: {stall}"
