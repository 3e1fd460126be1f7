"""The 25 events that OpenTrack sends."""

from otbridge.otd.message import Acceleration, Event, Group, Kmh, Metres, Seconds, Time


class _ServerEvent(Event):
    group = Group.SERVER


class _SimulationEvent(Event):
    group = Group.SIMULATION
    time: Time


class _TrainEvent(Event):
    group = Group.TRAIN
    train_id: str
    time: Time


class _TimetableEvent(Event):
    group = Group.TIMETABLE
    train_id: str
    station_id: str
    time: Time
    delay: Seconds
    route_id: str | None = None


class _RouteEvent(Event):
    group = Group.ROUTE
    route_id: str
    train_id: str
    time: Time


class _InfraPartEvent(Event):
    group = Group.INFRA_PART
    infra_part_id: str
    train_id: str
    time: Time


class SimReadyForSimulation(_ServerEvent):
    """OpenTrack has loaded its model. It refuses commands for another two or three seconds."""


class SimServerStarted(_ServerEvent):
    """OpenTrack now takes commands."""


class SimServerStartFailed(_ServerEvent):
    """OpenTrack could not open its command port."""


class SimStarted(_SimulationEvent):
    """A run begins, and the clock restarts."""


class SimPaused(_SimulationEvent):
    """The run is paused. Commands still work."""


class SimContinued(_SimulationEvent):
    """The run goes on after a pause."""


class SimStopped(_SimulationEvent):
    """The run is over."""


class Ping(_SimulationEvent):
    """A sign of life with the simulation time."""


class TrainCreated(_TrainEvent):
    """The train exists, and takes commands from now on."""


class TrainDeleted(_TrainEvent):
    """The train is gone: it has finished, or was removed, or the run was stopped."""


class TrainArrival(_TimetableEvent):
    """The train has stopped at a station."""


class TrainDeparture(_TimetableEvent):
    """The train leaves a stop."""


class TrainPass(_TimetableEvent):
    """The train passes a station's timing point. Also sent about a second after a departure."""


class TrainPositionReport(Event):
    """Where the train's head was a moment ago. Asked for with setSendPositionReports."""

    group = Group.POSITION
    train_id: str
    route_id: str
    route_offset: Metres
    time: Time
    delay: Seconds
    speed: Kmh
    acceleration: Acceleration


class TrainStopped(Event):
    """The train has come to a stand, other than at a booked stop."""

    group = Group.TRAIN
    train_id: str
    route_id: str
    route_offset: Metres
    stop_type: str
    time: Time


class RouteReserved(_RouteEvent):
    """The route is reserved for the train."""


class RouteEntry(_RouteEvent):
    """The train's head enters the route."""


class RouteExit(_RouteEvent):
    """The train's tail leaves the route. Not sent for its last route."""


class RouteReleased(_RouteEvent):
    """The route is free again, about five seconds after the exit."""


class RoutePartReleased(Event):
    """One part of the route is free again. `partID` is a number."""

    group = Group.ROUTE
    route_id: str
    part_id: str
    train_id: str
    time: Time


class InfraPartReserved(_InfraPartEvent):
    """A track section is reserved for the train."""


class InfraPartEntry(_InfraPartEvent):
    """The train's head enters a track section."""


class InfraPartExit(_InfraPartEvent):
    """The train's tail leaves a track section."""


class InfraPartReleased(_InfraPartEvent):
    """A track section is free again."""


class SignalPassed(Event):
    """The train's head passes a signal. May come after an event with a later time."""

    group = Group.SIGNAL
    train_id: str
    signal_id: str
    signal_type: str
    route_id: str | None = None
    signal_aspect_main: str | None = None
    signal_aspect_distant: str | None = None
    time: Time
