"""The 47 commands that OpenTrack takes."""

from typing import Annotated, Literal

from pydantic import Field

from otbridge.otd.message import Acceleration, Command, Kmh, Metres, Seconds, Time

_Speed = Annotated[Kmh, Field(ge=0)]
_Offset = Annotated[Metres, Field(ge=0)]
_Duration = Annotated[Seconds, Field(ge=0)]
_Rate = Annotated[Acceleration, Field(gt=0)]
_Factor = Annotated[float, Field(gt=0)]


class StartSimulation(Command):
    """Start a run, or resume a paused one."""

    repeatable = False
    time: Time | None = None


class PauseSimulation(Command):
    """Pause the run, now or at `time`."""

    time: Time | None = None


class EndSimulation(Command):
    """End the run, now or at `time`."""

    time: Time | None = None


class StepSimulation(Command):
    """Advance by one time step, then pause."""

    repeatable = False


class TerminateApplication(Command):
    """Quit OpenTrack."""


class InfoPanel(Command):
    """Open the info panel."""


class OpenSimulationPanel(Command):
    """Open the simulation panel."""

    mode: Literal["Simulation", "Controller", "Output"] | None = None


class SetSimulationStartTime(Command):
    """Set the time at which the next run starts."""

    time: Time


class SetSimulationEndTime(Command):
    """Set the time at which the run ends."""

    time: Time


class SetSimulationPauseTime(Command):
    """Pause at this time; simPaused follows then."""

    time: Time


class SetSimulationStep(Command):
    """Set the length of a time step."""

    time: Annotated[Seconds, Field(gt=0)]


class SetSimulationRate(Command):
    """Set simulated time against real time, such as `10:1`."""

    rate: str


class SetDelayScenario(Command):
    """Choose the next run's delays; 1 to 200 are repeatable random scenarios."""

    scenario_id: Annotated[int, Field(ge=0)]


class AddTrain(Command):
    """Add a train. During a run, add its timetable entries first."""

    repeatable = False
    train_id: str
    rolling_stock_id: str
    train_speed_type: str
    itinerary_name: str
    itinerary_name2: str | None = None
    itinerary_name3: str | None = None
    itinerary_name4: str | None = None
    itinerary_name5: str | None = None
    itinerary_name6: str | None = None
    itinerary_name7: str | None = None
    itinerary_name8: str | None = None
    itinerary_name9: str | None = None
    itinerary_name10: str | None = None
    creation_time: Time | None = None
    start_time: Time | None = None
    performance_factor_on_time: _Factor
    performance_factor_delayed: _Factor
    entering_speed: _Speed | None = None
    route_reservation_type: str | None = None
    turnround_train_id: str | None = None


class RemoveTrain(Command):
    """Take the train out of the run."""

    train_id: str


class ActivateTrain(Command):
    """Let a deactivated course run again."""

    train_id: str


class DeactivateTrain(Command):
    """Keep a course from starting."""

    train_id: str


class SetSendPositionReports(Command):
    """Switch position reports on or off. `time` is the interval; without it, one report comes."""

    train_id: str
    flag: bool
    time: _Duration | None = None


class SetRequestedSpeed(Command):
    """Cap the train's speed from `time` on; 0 stops it."""

    train_id: str
    speed: _Speed
    time: Time | None = None


class SetRequestedDeceleration(Command):
    """Set the rate at which the train brakes, as a positive number."""

    train_id: str
    deceleration: _Rate
    time: Time | None = None


class SetMaximumAcceleration(Command):
    """Cap the train's acceleration."""

    train_id: str
    acceleration: Annotated[Acceleration, Field(ge=0)]
    time: Time | None = None


class ResetRequestedSpeed(Command):
    """Lift the speed cap."""

    train_id: str
    time: Time | None = None


class ResetRequestedDeceleration(Command):
    """Brake at the usual rate again."""

    train_id: str
    time: Time | None = None


class ResetMaximumAcceleration(Command):
    """Lift the cap on acceleration."""

    train_id: str
    time: Time | None = None


class ResetMovementAuthority(Command):
    """Lift the movement authority."""

    train_id: str
    time: Time | None = None


class SetPositionSpeed(Command):
    """Limit a stretch, for one train or all. It never raises the line's limit, and only `endTime` lifts it."""

    train_id: str | None = None
    speed: _Speed
    start_route_id: str
    start_route_offset: _Offset
    end_route_id: str
    end_route_offset: _Offset
    start_time: Time | None = None
    end_time: Time | None = None
    head_only_flag: bool | None = None


class SetPositionCoasting(Command):
    """Use no traction over a stretch, unless slower than `speed`. Only `endTime` lifts it."""

    train_id: str
    start_route_id: str
    start_route_offset: _Offset
    end_route_id: str
    end_route_offset: _Offset
    speed: _Speed | None = None
    start_time: Time | None = None
    end_time: Time | None = None


class SetEngineSwitch(Command):
    """Switch the train's traction on or off."""

    train_id: str
    switch_on_off_flag: bool
    time: Time | None = None


class SetPerformance(Command):
    """Set the share of its performance that the train uses, such as 0.92."""

    train_id: str
    performance_factor_on_time: _Factor
    performance_factor_delayed: _Factor
    time: Time | None = None


class SetMovementAuthority(Command):
    """Stop the train at this point until it gets another authority."""

    train_id: str
    route_id: str
    route_offset: _Offset
    start_time: Time | None = None
    end_time: Time | None = None


class SetWaitForDepartureCommand(Command):
    """With the flag set, the train leaves no stop without a departure command."""

    train_id: str
    flag: bool


class SetDepartureCommand(Command):
    """Permit one departure, not before `time`."""

    repeatable = False
    train_id: str
    time: Time | None = None


class AddTimetableEntry(Command):
    """Add a station to the train's timetable."""

    repeatable = False
    train_id: str
    station_id: str
    arrival_time: Time | None = None
    departure_time: Time | None = None
    dwell_time: _Duration | None = None
    stop_flag: bool | None = None


class SetArrivalTime(Command):
    """Change a planned arrival."""

    train_id: str
    station_id: str
    time: Time


class SetDepartureTime(Command):
    """Change a planned departure."""

    train_id: str
    station_id: str
    time: Time


class SetPassingTime(Command):
    """Change a planned passing time."""

    train_id: str
    station_id: str
    time: Time


class SetDwellTime(Command):
    """Change a minimum dwell."""

    train_id: str
    station_id: str
    time: _Duration


class SetStop(Command):
    """Add or drop a stop."""

    train_id: str
    station_id: str
    stop_flag: bool


class SetTerminalStation(Command):
    """End the course early, at this station."""

    train_id: str
    station_id: str


class ResetTimetable(Command):
    """Undo all changes to the timetable."""


class SetConnection(Command):
    """Make `trainID` wait for `connTrainID`, and for `connectionTime` after its arrival."""

    train_id: str
    conn_train_id: str
    station_id: str
    connection_time: _Duration
    max_connection_time: _Duration | None = None
    join_flag: bool | None = None
    split_flag: bool | None = None


class CancelConnection(Command):
    """Drop a connection."""

    train_id: str
    conn_train_id: str
    station_id: str


class SetPriorityOfStartItinerary(Command):
    """Choose the itinerary on which the train starts, counted from 1."""

    train_id: str
    priority: Annotated[int, Field(ge=1)]


class SetRouteAllowed(Command):
    """Let the train reserve this route (allowed route mode)."""

    train_id: str
    route_id: str
    time: Time | None = None


class SetRouteDisallowed(Command):
    """Keep the train from reserving this route. One that it has stays reserved."""

    train_id: str
    route_id: str
    time: Time | None = None


class SetRouteReserve(Command):
    """Reserve this route for the train (reserved route mode)."""

    train_id: str
    route_id: str
    time: Time | None = None


class CancelRoute(Command):
    """Drop a request for a route that is not yet reserved."""

    train_id: str
    route_id: str
