"""Says who waits for whom when all trains of a run are standing."""

from otbridge.simulator.kernel.records import ALLOWED, EPSILON, LEAVING, NEVER, OUTSIDE, RESERVED
from otbridge.simulator.state import State
from otbridge.support.jit.records import NONE, Record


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
        lines.append(f"{compiled.trains.listed[index]}, {place}, {_cause(simulation, train)}")
    return lines


def _cause(simulation: State, train: Record) -> str:
    world, names = simulation.world, simulation.compiled.trains.listed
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
    return "cannot start: a limit of zero, or too little effort"


def _route_cause(simulation: State, train: Record) -> str:
    compiled = simulation.compiled
    if train["blocked_section"] != NONE:
        section = simulation.world.sections[train["blocked_section"]]
        holder = section["owner"] if section["owner"] != NONE else section["safe_place_of"]
        who = compiled.trains.listed[holder] if holder != NONE else "an opposing train"
        return f"waits for {who}, which has section {compiled.sections.listed[train['blocked_section']]}"
    if simulation.settings["route_mode"] == ALLOWED:
        return "waits for its next route to be allowed (setRouteAllowed)"
    if simulation.settings["route_mode"] == RESERVED:
        return "waits for its next route to be reserved (setRouteReserve)"
    return "waits for a closed track to open, or for room in the next loop"
