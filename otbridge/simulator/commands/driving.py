"""Commands that change how a train is driven."""

from typing import Any

from otbridge.otd import commands as otd
from otbridge.simulator.commands.target import Target, handles
from otbridge.simulator.ignored_commands import NoEffect
from otbridge.simulator.kernel.records import COASTING, NEVER
from otbridge.simulator.stretches import commanded_pieces
from otbridge.simulator.zones import add_zone
from otbridge.support.jit.records import NONE


@handles(otd.SetSendPositionReports)
def _position_reports(target: Target, command: otd.SetSendPositionReports) -> None:
    commands = target.commands
    commands["next_report"] = target.simulation.time if command.flag else NEVER
    commands["report_interval_s"] = NEVER if command.time is None else command.time


@handles(otd.SetRequestedSpeed, from_time="time")
def _requested_speed(target: Target, command: otd.SetRequestedSpeed) -> None:
    target.commands["requested_speed_ms"] = command.speed / 3.6


@handles(otd.SetRequestedDeceleration, from_time="time")
def _requested_deceleration(target: Target, command: otd.SetRequestedDeceleration) -> None:
    target.commands["requested_braking"] = command.deceleration


@handles(otd.SetMaximumAcceleration, from_time="time")
def _maximum_acceleration(target: Target, command: otd.SetMaximumAcceleration) -> None:
    target.commands["max_acceleration"] = command.acceleration


@handles(otd.ResetRequestedSpeed, from_time="time")
def _reset_speed(target: Target, _: otd.ResetRequestedSpeed) -> None:
    target.commands["requested_speed_ms"] = NEVER


@handles(otd.ResetRequestedDeceleration, from_time="time")
def _reset_deceleration(target: Target, _: otd.ResetRequestedDeceleration) -> None:
    target.commands["requested_braking"] = NEVER


@handles(otd.ResetMaximumAcceleration, from_time="time")
def _reset_acceleration(target: Target, _: otd.ResetMaximumAcceleration) -> None:
    target.commands["max_acceleration"] = NEVER


@handles(otd.SetEngineSwitch, from_time="time")
def _engine_switch(target: Target, command: otd.SetEngineSwitch) -> None:
    target.commands["engine_off"] = not command.switch_on_off_flag


def checked_factor(value: float) -> float:
    if value > 1:
        raise NoEffect(f"a performance factor is a fraction up to 1, such as 0.92, not {value:g}.")
    return value


@handles(otd.SetPerformance, from_time="time")
def _performance(target: Target, command: otd.SetPerformance) -> None:
    commands = target.commands
    factors = checked_factor(command.performance_factor_on_time), checked_factor(command.performance_factor_delayed)
    commands["performance"], commands["performance_delayed"] = factors


@handles(otd.SetMovementAuthority, from_time="start_time")
def _movement_authority(target: Target, command: otd.SetMovementAuthority) -> None:
    simulation, commands, path = target.simulation, target.commands, target.train["path"]
    route_use, route = target.route_use(command.route_id), target.route(command.route_id)
    offset_m = min(command.route_offset, simulation.world.routes["length_m"][route])
    commands["stop_at_route"], commands["stop_at_offset_m"], commands["stop_at_m"] = route, offset_m, NEVER
    for step in simulation.world.steps[path["first_step"] : path["end_step"]]:
        if step["route_use"] == route_use:
            commands["stop_at_m"] = step["start_m"] + offset_m
    simulation.cancel_timed(lambda later: isinstance(later, _AuthorityLapses) and later.train_id == command.train_id)
    if command.end_time is not None:
        simulation.apply_at(command.end_time, _AuthorityLapses(train_id=command.train_id))


class _AuthorityLapses(otd.ResetMovementAuthority):
    """An authority's own end time, which a newer authority replaces."""


@handles(_AuthorityLapses)
@handles(otd.ResetMovementAuthority, from_time="time")
def _reset_authority(target: Target, _: otd.ResetMovementAuthority) -> None:
    commands = target.commands
    commands["stop_at_route"], commands["stop_at_m"] = NONE, NEVER


@handles(otd.SetWaitForDepartureCommand)
def _wait_for_command(target: Target, command: otd.SetWaitForDepartureCommand) -> None:
    target.commands["waits_for_command"] = command.flag


@handles(otd.SetDepartureCommand)
def _departure_command(target: Target, command: otd.SetDepartureCommand) -> None:
    # Assumed: a newer command replaces one that is not used yet, and any departure uses it up.
    target.commands["departure_permit"] = command.time or 0.0


@handles(otd.SetPositionSpeed)
def _position_speed(target: Target, command: otd.SetPositionSpeed) -> None:
    _add_stretch(target, command, speed_ms=command.speed / 3.6, head_only=bool(command.head_only_flag))


@handles(otd.SetPositionCoasting)
def _position_coasting(target: Target, command: otd.SetPositionCoasting) -> None:
    # Assumed: `speed` is the floor, at which the train pulls again.
    _add_stretch(target, command, kind=COASTING, speed_ms=(command.speed or 0) / 3.6, head_only=True)


def _add_stretch(target: Target, command: otd.SetPositionSpeed | otd.SetPositionCoasting, **values: Any) -> None:
    simulation, model = target.simulation, target.simulation.model
    courses = model.courses
    if command.train_id is not None:
        target.require_created()
        values["train"], courses = target.index, (model.courses[target.index],)
    pieces = commanded_pieces(model, courses, command)
    window = {"start": command.start_time, "end": command.end_time}
    for piece in pieces:
        add_zone(simulation, *piece, **values, **{key: time for key, time in window.items() if time is not None})
