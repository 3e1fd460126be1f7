"""The table `[simulation]` of a model."""

from enum import StrEnum
from typing import Annotated, Literal

from pydantic import Field

from otbridge.model.dynamics import Mass
from otbridge.model.schema import Clock, Duration, NotNegative, Schema
from otbridge.model.signalling_keys import Distance, DistantDistance, Sighting, SignallingKind

DeadlockGuard = Literal["full", "direction", "none"]


class RouteMode(StrEnum):
    """Who reserves routes. The mode must match OpenTrack's setting."""

    AUTOMATIC = "automatic"
    ALLOWED = "allowed"
    RESERVED = "reserved"


class SimulationSettings(Schema):
    """The settings of a run: the table `[simulation]`."""

    start: Clock | None = None
    """When the run begins. Default: when the first train appears."""
    end: Clock | None = None
    """The run lasts at least until then. Default: until the last train has ended."""
    run_out_s: Duration = 4 * 3600
    """How long late trains may go on after the last planned time."""
    step_s: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """The simulator's time step."""
    route_mode: RouteMode = RouteMode.AUTOMATIC
    """Who reserves routes. The mode should match OpenTrack's setting."""
    route_request_s: Annotated[float, Field(ge=0, le=600)] = 15.0
    """How early a train asks for a route: this long before the setting of the route would have to begin."""
    route_setting_s: Duration = 6.0
    """From a route's reservation until its signal clears."""
    route_release_s: Duration = 5.0
    """From when the tail leaves a route until the route is free."""
    throat_release_s: Duration | None = None
    """The release time of the sections before a route's last, such as a throat. Default: `route_release_s`."""
    supplement_percent: NotNegative | None = None
    """If set, missing times are those of an undisturbed run plus this much."""
    signalling: SignallingKind = "cab"
    """How a driver learns how far the train may go. See [Signalling](signalling.md)."""
    distant_m: DistantDistance | None = None
    """Lineside: from a distant signal to its main signal. Default: the longest braking distance on the line."""
    sighting_s: Sighting = 12.0
    """Lineside: for how long a driver sees a signal before the train passes the signal."""
    overlap_m: Distance = 0.0
    """The track beyond a signal that must be free before a train may approach the signal."""
    safety_margin_m: Distance = 100.0
    """Moving block: the least distance to the tail of the train ahead."""
    deadlock_guard: DeadlockGuard = "full"
    """What keeps the simulator's trains out of deadlocks. Forecasts assume no guard unless the model states one."""
    mass: Mass = "spread"
    """Whether a train's mass is spread along the train, or is a point at its head that brakes alike on any gradient."""

    @property
    def known_guard(self) -> DeadlockGuard:
        """The guard on which a forecast may rely. The default is our simulator's, which OpenTrack does not have."""
        return self.deadlock_guard if "deadlock_guard" in self.model_fields_set else "none"
